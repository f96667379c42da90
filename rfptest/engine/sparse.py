"""Ranks the stored values of a sparse matrix, column by column."""

from typing import Any

import numpy as np

from rfptest.support.arrays import Indices


def stored_ranks(matrix: Any) -> tuple[Indices, Indices, Indices, Indices, Indices]:
    """Return the columns' starts; each stored value's row and rank; and by column, the rank of
    zero and the number of ranks. Ranks are from 1, and no zero may be stored."""
    by_column = matrix.tocsc()
    starts, n_columns = by_column.indptr.astype(np.int64), matrix.shape[1]
    # Each column gets one zero, after all the stored values.
    columns = np.append(np.repeat(np.arange(n_columns), np.diff(starts)), np.arange(n_columns))
    values = np.append(by_column.data, np.zeros(n_columns))
    distinct, places = np.unique(values, return_inverse=True)
    keys, places = np.unique(columns * len(distinct) + places, return_inverse=True)
    firsts = keys.searchsorted(np.arange(n_columns + 1) * len(distinct))
    ranks = (places - firsts[columns] + 1).astype(np.int32)
    counts = (np.diff(firsts) + 1).astype(np.int32)
    rows = by_column.indices.astype(np.int32)
    return starts, rows, ranks[:-n_columns], ranks[-n_columns:], counts
