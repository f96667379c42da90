"""Table in, and encode: a user's data, checked and turned into numbers."""
