"""Rows that depend on each other: the covariance of their errors, and maps that whiten them."""
