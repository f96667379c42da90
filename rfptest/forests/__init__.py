"""Bagging, and the forest as an estimator."""
