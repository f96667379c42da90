"""Tests of models that are already fitted, on rows that they have not seen."""
