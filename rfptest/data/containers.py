"""Takes columns out of NumPy arrays and pandas, polars and Arrow tables."""

import math
import sys
from collections.abc import Hashable, Mapping
from typing import Any

import numpy as np
from numpy.typing import NDArray

from rfptest.data.sources import Coded, Source, code_cells, code_few_labels
from rfptest.support.limits import check_memory

# What a cell may need besides, as a float or a rank.
_WORKING_BYTES = 8


def table_sources(X: Any, role: str) -> tuple[list[Hashable] | None, list[Source]]:
    """Return a table's column names, if it has them, and its columns."""
    pandas = sys.modules.get("pandas")
    if pandas and isinstance(X, pandas.DataFrame):
        return X.columns.tolist(), _frame_sources(X)
    if isinstance(X, Mapping):
        return list(X), [vector_source(X[name], f"column {name!r}") for name in X]
    if callable(getattr(X, "fit", None)) and callable(getattr(X, "predict", None)):
        raise TypeError(
            f"{role} must be the table of features, not a {type(X).__name__}: the tests fit their "
            "own models. Pass yours as learner=, or two fitted forests to compare_ensembles"
        )
    if _is_dask(X):
        return table_sources(X.compute(), role)
    if (arrow := sys.modules.get("pyarrow")) and isinstance(X, arrow.RecordBatch):
        X = arrow.Table.from_batches([X])
    if hasattr(X, "toarray"):
        X = made_dense(X, role)
    if not isinstance(X, np.ndarray | list | tuple):
        import narwhals as nw

        frame = nw.from_native(X, pass_through=True)
        if isinstance(frame, nw.LazyFrame):
            frame = frame.collect()
        if isinstance(frame, nw.DataFrame):
            return list(frame.columns), [_from_narwhals(column) for column in frame.iter_columns()]
    array = _as_array(X, role)
    if array.ndim != 2:
        kind = ValueError if array.ndim else TypeError
        raise kind(
            f"{role} must be a table of rows by columns, not a {array.ndim}-dimensional "
            f"{type(X).__name__}. Reshape your data: one feature is {role}.reshape(-1, 1)"
        )
    if type(array) is np.ndarray and array.dtype.kind in "fiub":
        return None, list(array.T)
    return None, [_from_numpy(column) for column in array.T]


def made_dense(X: Any, role: str) -> Any:
    """Return a SciPy sparse matrix as an array, if that fits. A cell that is not stored is 0."""
    needed = math.prod(X.shape) * (X.dtype.itemsize + _WORKING_BYTES)
    check_memory(needed, f"{role}, made dense,", "keep fewer columns, or a sample of the rows")
    return X.toarray(order="F")


def vector_source(values: Any, role: str) -> Source:
    """Return one column: a series, a sequence, or a table with a single column."""
    if isinstance(values, Coded):
        return values
    if _is_dask(values):
        values = values.compute()
    if hasattr(values, "toarray"):
        values = made_dense(values, role)
    pandas = sys.modules.get("pandas")
    if pandas and isinstance(values, pandas.MultiIndex):
        return code_cells(values.tolist())
    if pandas and isinstance(values, pandas.Series | pandas.Categorical | pandas.Index):
        return _from_pandas(pandas.Series(values, copy=False))
    if len(getattr(values, "shape", ())) == 2 and values.shape[1] == 1:
        return table_sources(values, role)[1][0]
    if not isinstance(values, np.ndarray | list | tuple):
        import narwhals as nw

        arrow = sys.modules.get("pyarrow")
        if arrow and isinstance(values, arrow.Array):
            values = arrow.chunked_array([values])
        series = nw.from_native(values, series_only=True, pass_through=True)
        if isinstance(series, nw.Series):
            return _from_narwhals(series)
    array = _as_array(values, role)
    if array.ndim == 2 and array.shape[1] == 1:
        array = array[:, 0]
    if array.ndim != 1:
        kind = ValueError if array.ndim else TypeError
        got = f"an array of shape {array.shape}" if array.ndim else repr(values)
        raise kind(f"{role} must hold one value for each row, not {got}")
    return _from_numpy(array)


def _as_array(values: Any, role: str) -> NDArray[Any]:
    try:
        array = values if _is_masked(values) else np.asarray(values)
    except ValueError:
        raise ValueError(f"the rows of {role} differ in length") from None
    if array.dtype.kind in "US" and not isinstance(values, np.ndarray):
        return np.asarray(values, dtype=object)  # NumPy would have made text of the numbers.
    return array


def _is_dask(values: Any) -> bool:
    return hasattr(type(values), "__dask_graph__")


def _is_masked(values: Any) -> bool:
    return "numpy.ma" in sys.modules and np.ma.isMaskedArray(values)  # It is slow to import.


def _from_numpy(array: NDArray[Any]) -> Source:
    if array.dtype.kind == "c":
        raise ValueError("Complex data not supported; pass the real and imaginary parts apart")
    if _is_masked(array):
        return code_cells(array.tolist())
    if array.dtype.kind == "U" and (coded := code_few_labels(array)):
        return coded
    return array if array.dtype.kind in "fiubMm" else code_cells(array.tolist())


def _frame_sources(frame: Any) -> list[Source]:
    """Making a series of each column can take longer than a test, so go without if pandas can."""
    if not hasattr(frame, "_iter_column_arrays"):
        return [_from_pandas(column) for _, column in frame.items()]
    return [
        array
        if type(array) is np.ndarray and array.dtype.kind in "fiub"
        else _from_arrow_text(array) or _from_pandas(frame.iloc[:, place])
        for place, array in enumerate(frame._iter_column_arrays())
    ]


def _from_arrow_text(array: Any) -> Coded | None:
    dtype = array.dtype
    if getattr(dtype, "storage", None) != "pyarrow" or dtype.name not in ("str", "string"):
        return None
    coded = array.__arrow_array__().combine_chunks().dictionary_encode()
    codes = coded.indices.fill_null(-1) if coded.null_count else coded.indices
    return Coded(coded.dictionary.to_pylist(), codes.to_numpy())


def _from_pandas(series: Any) -> Source:
    dtype = series.dtype
    if isinstance(dtype, np.dtype) and dtype.kind != "O":
        return _from_numpy(series.to_numpy())
    if dtype.name == "category":
        values = series.array
        return Coded(dtype.categories.tolist(), values.codes, True, bool(dtype.ordered))
    if dtype.name.startswith("Sparse["):
        dense = series.sparse.to_dense()  # Its filling may be of another type, as 0 among flags.
        return _from_pandas(dense if dense.hasnans else dense.astype(dtype.subtype))
    if dtype.name.startswith(("dictionary<", "duration[")):
        return vector_source(series.array.__arrow_array__(), "a column")
    if dtype.name.startswith("period"):
        return series.dt.to_timestamp().to_numpy()
    if coded := _from_arrow_text(series.array):
        return coded
    if dtype.kind in "fiu":
        return series.to_numpy(np.float64, na_value=np.nan) if series.hasnans else series.to_numpy()
    try:
        codes, cells = series.factorize()
    except (TypeError, NotImplementedError):
        return code_cells(series.tolist())
    return Coded(cells.tolist(), codes)


def _from_narwhals(series: Any) -> Source:
    import narwhals as nw

    dtype = series.dtype
    if dtype == nw.Categorical or dtype == nw.Enum:
        coded = code_cells(series.to_list())
        if dtype == nw.Enum:
            order, ordered = list(dtype.categories), True
        elif series.implementation.is_pyarrow():  # narwhals loses a dictionary's order.
            order = code_cells(series.to_arrow().dictionary.to_pylist()).cells
            ordered = series.to_native().type.ordered
        else:
            return Coded(coded.cells, coded.codes, declared=True)
        places = {cell: place for place, cell in enumerate(order)}
        codes = np.array([*(places[cell] for cell in coded.cells), -1])[coded.codes]
        return Coded(order, codes, declared=True, ordered=ordered)
    if dtype in (nw.Int128, nw.UInt128):  # NumPy has no such type.
        cells = series.to_list()
        fits = all(cell is not None and abs(cell) < 2**63 for cell in cells)
        return np.array(cells, np.int64) if fits else code_cells(cells)
    if dtype.is_integer() or dtype.is_float() or dtype == nw.Datetime or dtype == nw.Duration:
        return _from_numpy(series.to_numpy())
    return code_cells(series.to_list())
