"""scikit-learn's random forests, on our own trees."""
