"""Swaps versions of whole blocks of rows, for both exact tests. Begin with `steps.py`."""
