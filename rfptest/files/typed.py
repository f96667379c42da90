"""Reads files that state their types: Parquet, Feather, SPSS, Stata, SAS and R."""

import io
from collections.abc import Callable, Iterable, Mapping
from functools import partial
from typing import Any

import numpy as np

from rfptest.data.containers import vector_source
from rfptest.data.sources import Coded, Source, code_cells, length
from rfptest.files.notes import Notes
from rfptest.files.options import Request
from rfptest.files.raw import RawTable, as_name, check_size
from rfptest.files.rows import is_row_labels
from rfptest.files.streams import as_damage, chosen

Reader = Callable[[bytes, Request, Notes], RawTable]


def typed_reader(head: bytes) -> Reader | None:
    """Return the reader of a file that begins so."""
    is_old_stata = len(head) > 100 and 104 <= head[0] <= 115 and head[1:3] in (b"\1\1", b"\2\1")
    for matches, reader in (
        (
            head.startswith(b"PAR1") and not head[4:5].isupper() and head[4:5] not in b",;\t _",
            _parquet,
        ),
        (head.startswith((b"ARROW1\0", b"FEA1", b"\xff\xff\xff\xff")), _feather),
        (head.startswith((b"$FL2", b"$FL3")), partial(_statistical, "SPSS", "read_sav")),
        (b"SPSS PORT FILE" in head[:200], partial(_statistical, "SPSS", "read_por")),
        (
            head.startswith(b"<stata_dta>") or is_old_stata,
            partial(_statistical, "Stata", "read_dta"),
        ),
        (head[12:16] == b"\xc2\xea\x81\x60", partial(_statistical, "SAS", "read_sas7bdat")),
        (head.startswith(b"HEADER RECORD*******LIB"), partial(_statistical, "SAS", "read_xport")),
        (head.startswith((b"X\n\0\0", b"RDX2\n", b"RDX3\n", b"RDA2\n", b"RDA3\n")), _r),
    ):
        if matches:
            return reader
    return None


def _table(columns: Iterable[tuple[Any, Source]], notes: Notes) -> RawTable:
    pairs = [(as_name(name), source) for name, source in columns]
    if any(is_row_labels(name) for name, _ in pairs):
        notes.add("left out the unnamed column that holds row labels")
    pairs = [(name, source) for name, source in pairs if not is_row_labels(name)]
    if not pairs or not length(pairs[0][1]):
        raise ValueError("the file is empty; it needs some rows and columns")
    lines = np.arange(1, length(pairs[0][1]) + 1)
    return RawTable([name for name, _ in pairs], [one for _, one in pairs], lines, line_word="row")


def _from_arrow(table: Any, notes: Notes) -> RawTable:
    import pyarrow as pa

    def source(column: Any) -> Source:
        if pa.types.is_nested(column.type):  # Harmless as text, so that it can be dropped.
            return code_cells(None if cell is None else str(cell) for cell in column.to_pylist())
        if pa.types.is_string(column.type) or pa.types.is_large_string(column.type):
            encoded = column.combine_chunks().dictionary_encode()
            return Coded(encoded.dictionary.to_pylist(), encoded.indices.fill_null(-1).to_numpy())
        return vector_source(column, "a column")

    return _table(zip(table.column_names, map(source, table.columns), strict=True), notes)


def _parquet(content: bytes, request: Request, notes: Notes) -> RawTable:
    import pyarrow as pa
    import pyarrow.parquet as pq

    with as_damage("Parquet file"):
        file = pq.ParquetFile(pa.BufferReader(content))
        check_size(file.metadata.num_rows * file.metadata.num_columns)
        table = file.read()
        table.validate(full=True)
    return _from_arrow(table, notes)


def _feather(content: bytes, request: Request, notes: Notes) -> RawTable:
    import pyarrow as pa
    import pyarrow.feather

    with as_damage("Feather file"):
        if content.startswith(b"\xff"):
            table = pa.ipc.open_stream(content).read_all()
        else:
            table = pyarrow.feather.read_table(pa.BufferReader(content))
        table.validate(full=True)
    return _from_arrow(table, notes)


def _statistical(
    kind: str, function: str, content: bytes, request: Request, notes: Notes
) -> RawTable:
    import pyreadstat

    options = {} if function == "read_por" else {"encoding": request.encoding}
    read = partial(getattr(pyreadstat, function), **options)
    with as_damage(f"{kind} file"):
        about = read(io.BytesIO(content), metadataonly=True)[1]
        check_size((about.number_rows or 0) * about.number_columns, 40)
        frame, about = read(
            io.BytesIO(content), **({"user_missing": True} if function == "read_sav" else {})
        )
    columns = []
    for name, column in frame.items():
        declared = np.zeros(len(column), np.bool_)
        for one in about.missing_ranges.get(name, ()):
            declared |= column.between(one["lo"], one["hi"]).to_numpy()
        if declared.any():
            notes.about(name, declared.sum(), "took declared codes as missing", "the file says so")
        source = vector_source(column.mask(declared | (column == "")), "a column")
        if labels := about.variable_value_labels.get(name):
            ordered = about.variable_measure.get(name) == "ordinal"
            source = (
                source
                if name in request.numeric
                else _labelled(name, source, labels, ordered, notes)
            )
        columns.append((name, source))
    return _table(columns, notes)


def _labelled(
    name: str, source: Source, labels: Mapping[Any, str], ordered: bool, notes: Notes
) -> Source:
    """Use a column's value labels, if every value has one."""
    coded = source if isinstance(source, Coded) else code_cells(source.tolist())
    bare = [code for code, cell in enumerate(coded.cells) if cell not in labels]
    if bare and not isinstance(source, Coded):
        for code, cell in enumerate(coded.cells):
            if cell in labels:
                what = f"kept {as_name(cell)}, labelled {labels[cell]!r}, as a number"
                notes.about(
                    name,
                    np.sum(coded.codes == code),
                    what,
                    f"na=[{as_name(cell)}] makes it missing",
                )
        return source
    levels = list(dict.fromkeys(labels.get(cell, cell) for cell in sorted(coded.cells)))
    places = np.array([*(levels.index(labels.get(cell, cell)) for cell in coded.cells), -1])
    notes.about(name, np.sum(coded.codes >= 0), "used the value labels", "numeric= keeps the codes")
    return Coded(levels, places[coded.codes], declared=True, ordered=ordered)


def _r(content: bytes, request: Request, notes: Notes) -> RawTable:
    import pandas as pd
    import rdata

    def timed(unit: str, values: Any, _: Any) -> Any:
        return pd.to_datetime(
            np.ma.filled(np.ma.asarray(values, float), np.nan), unit=unit
        ).to_numpy()

    makers = {
        **rdata.conversion.DEFAULT_CLASS_MAP,
        "Date": partial(timed, "D"),
        "POSIXct": partial(timed, "s"),
    }
    is_one = content.startswith(b"X")
    with as_damage("R file"):
        parsed = rdata.parser.parse_data(content, extension=".rds" if is_one else ".rda")
        found = rdata.conversion.convert(
            parsed, makers, default_encoding=request.encoding or "utf8"
        )
    found = found if isinstance(found, dict) else {"table": found}
    tables = {str(name): one for name, one in found.items() if getattr(one, "ndim", 0) == 2}
    table = tables[chosen(list(tables), request.sheet, "data frame")]
    table = table.to_pandas() if hasattr(table, "to_pandas") else pd.DataFrame(table)
    return _table(((name, vector_source(one, "a column")) for name, one in table.items()), notes)
