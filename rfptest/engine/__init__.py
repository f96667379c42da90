"""Grow and predict: what `_tree.pyx` is built from, and its Python drivers."""
