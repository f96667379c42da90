"""Predicts one column from others: an additive model, then out-of-bag forests."""
