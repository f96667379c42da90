"""A user's table and response, checked and turned into numbers."""
