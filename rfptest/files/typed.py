"""Reads files that state their types: Parquet, Feather, SPSS, Stata, SAS and R."""

import re
from collections.abc import Callable, Iterable
from contextlib import suppress
from functools import partial
from typing import Any

import numpy as np

from rfptest.data.containers import vector_source
from rfptest.data.sources import Coded, Source, code_cells, length
from rfptest.files.notes import Notes
from rfptest.files.options import Request
from rfptest.files.r_objects import r_columns
from rfptest.files.raw import RawTable, Unreadable, as_name, check_size
from rfptest.files.rows import is_row_labels
from rfptest.files.statistical import statistical_columns
from rfptest.files.streams import read_by_library

Reader = Callable[[bytes, Request, Notes], RawTable]

# A header of text may begin with the same letters, but goes on as a name or a delimiter does.
_PARQUET_OPENING = re.compile(rb"PAR1(?![A-Z0-9,;|._\s-])")
# A workspace; or one object, in binary or in ASCII with the versions of its format and writer.
_R_OPENING = re.compile(rb"RD[XA][23]\n|X\n\0\0|A\r?\n[23]\r?\n\d{6}\r?\n\d{6}\r?\n")


def typed_reader(head: bytes) -> Reader | None:
    """Return the reader of a file that begins so."""
    is_old_stata = len(head) > 100 and 104 <= head[0] <= 115 and head[1:3] in (b"\1\1", b"\2\1")
    for matches, reader in (
        (_PARQUET_OPENING.match(head) is not None, _parquet),
        (head.startswith((b"ARROW1\0", b"FEA1\0", b"\xff\xff\xff\xff")), _feather),
        (head.startswith((b"$FL2", b"$FL3")), partial(_statistical, "SPSS", "read_sav")),
        (b"SPSS PORT FILE" in head[:200], partial(_statistical, "SPSS", "read_por")),
        (
            head.startswith(b"<stata_dta>") or is_old_stata,
            partial(_statistical, "Stata", "read_dta"),
        ),
        (head[12:16] == b"\xc2\xea\x81\x60", partial(_statistical, "SAS", "read_sas7bdat")),
        (head.startswith(b"HEADER RECORD*******LIB"), partial(_statistical, "SAS", "read_xport")),
        (_R_OPENING.match(head) is not None, _r),
    ):
        if matches:
            return reader
    return None


def _table(columns: Iterable[tuple[Any, Source | Unreadable]], notes: Notes) -> RawTable:
    pairs = [(as_name(name), source) for name, source in columns]
    if any(is_row_labels(name) for name, _ in pairs):
        notes.add("left out the unnamed column that holds row labels")
    pairs = [(name, source) for name, source in pairs if not is_row_labels(name)]
    n_rows = next((length(one) for _, one in pairs if not isinstance(one, Unreadable)), 0)
    if not n_rows:
        raise ValueError("the file is empty; it needs some rows and columns")
    lines = np.arange(1, n_rows + 1)
    return RawTable([name for name, _ in pairs], [one for _, one in pairs], lines, line_word="row")


def _from_arrow(table: Any, notes: Notes) -> RawTable:
    import pyarrow as pa

    # pandas notes each column's type. Arrow knows periods only once pandas has registered them.
    dtypes: dict[str, str] = {}
    with suppress(KeyError, TypeError, ValueError):  # The note may be absent or damaged.
        noted = table.schema.pandas_metadata["columns"]
        dtypes = {one["field_name"]: str(one["numpy_type"]) for one in noted}

    def source(name: str, column: Any) -> Source | Unreadable:
        try:
            return converted(column, dtypes.get(name, ""))
        except (OverflowError, TypeError, ValueError, NotImplementedError):
            return Unreadable(f"values of the type {column.type} that cannot be converted")

    def converted(column: Any, dtype: str) -> Source:
        if dtype.startswith("period["):
            import pandas as pd

            ordinals = np.array([pd.NaT.value if n is None else n for n in column.to_pylist()])
            return vector_source(
                pd.Series(pd.arrays.PeriodArray(ordinals, pd.PeriodDtype(dtype))), "a column"
            )
        kind = column.type.value_type if pa.types.is_dictionary(column.type) else column.type
        kind = getattr(kind, "storage_type", kind)
        if pa.types.is_struct(kind) and [field.name for field in kind] == ["left", "right"]:
            ends = [cell and (cell["left"], cell["right"]) for cell in column.to_pylist()]
            places = {pair: place for place, pair in enumerate(sorted(set(filter(None, ends))))}
            codes = np.array([places.get(pair, -1) for pair in ends])
            return Coded([f"{low} to {high}" for low, high in places], codes, True, ordered=True)
        if pa.types.is_nested(kind):  # Harmless as text, so that it can be dropped.
            return code_cells(None if cell is None else str(cell) for cell in column.to_pylist())
        if pa.types.is_binary(column.type) or pa.types.is_large_binary(column.type):
            with suppress(pa.ArrowInvalid):  # Older writers of Parquet do not mark their text.
                column = column.cast(pa.large_string())
        if pa.types.is_string(column.type) or pa.types.is_large_string(column.type):
            encoded = column.combine_chunks().dictionary_encode()
            return Coded(encoded.dictionary.to_pylist(), encoded.indices.fill_null(-1).to_numpy())
        return vector_source(column, "a column")

    names = table.column_names
    return _table(zip(names, map(source, names, table.columns), strict=True), notes)


def _parquet(content: bytes, request: Request, notes: Notes) -> RawTable:
    import pyarrow as pa
    import pyarrow.parquet as pq

    with read_by_library("Parquet file"):
        file = pq.ParquetFile(pa.BufferReader(content), coerce_int96_timestamp_unit="us")
        check_size(file.metadata.num_rows * file.metadata.num_columns)
        table = file.read()
        table.validate(full=True)
    return _from_arrow(table, notes)


def _feather(content: bytes, request: Request, notes: Notes) -> RawTable:
    import pyarrow as pa
    import pyarrow.feather

    with read_by_library("Feather file"):
        if content.startswith(b"\xff"):
            table = pa.ipc.open_stream(content).read_all()
        else:
            table = pyarrow.feather.read_table(pa.BufferReader(content))
        table.validate(full=True)
    return _from_arrow(table, notes)


def _statistical(
    kind: str, function: str, content: bytes, request: Request, notes: Notes
) -> RawTable:
    return _table(statistical_columns(kind, function, content, request, notes), notes)


def _r(content: bytes, request: Request, notes: Notes) -> RawTable:
    return _table(r_columns(content, request, notes), notes)
