"""Permute: from arrays of predictions to a statistic and its null distribution."""
