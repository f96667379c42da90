"""Opens a CSV, TSV, Parquet or xlsx file, telling them apart by content and not by name."""

import io
import sys
import warnings
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from rfptest.data.sources import Source, code_cells, vector_source
from rfptest.files.layout import (
    RawTable,
    Row,
    as_name,
    find_table,
    is_row_labels,
    names_target,
)
from rfptest.files.text import decode, split_cells
from rfptest.support.checks import DataWarning, listing, suggest, warn

_OTHER_FORMATS = {
    b"\xd0\xcf\x11\xe0": "an old or encrypted Excel file; save it as xlsx or CSV",
    b"\x1f\x8b": "compressed; unpack it, or pipe it to standard input unpacked",
    b"%PDF": "a PDF; give a CSV, TSV, Parquet or xlsx file",
}


@dataclass(frozen=True)
class FileOptions:
    """What the user has said about a file. None leaves it to be worked out."""

    encoding: str | None = None
    delimiter: str | None = None
    sheet: str | None = None
    header_line: int | None = None


def read_table(path: str, target: str, options: FileOptions) -> RawTable:
    """Read a file, or standard input for "-". The target's name helps to find the header."""
    if path == "-" and (sys.stdin is None or sys.stdin.isatty()):
        raise ValueError("nothing is piped to standard input; give a file's name in place of -")
    content = sys.stdin.buffer.read() if path == "-" else Path(path).read_bytes()
    if content.startswith(b"PK\x03\x04"):
        return find_table(_sheet(content, target, options.sheet), target, options.header_line, None)
    if options.sheet is not None:
        raise ValueError("--sheet applies to xlsx files, and this is not one; leave it out")
    if content.startswith(b"PAR1\x15") or content[:4] == content[-4:] == b"PAR1":
        return _parquet(content)
    for start, what in _OTHER_FORMATS.items():
        if content.startswith(start):
            raise ValueError(f"the file is {what}")
    delimiter, rows = split_cells(decode(content, options.encoding), options.delimiter)
    return find_table(rows, target, options.header_line, delimiter)


def _parquet(content: bytes) -> RawTable:
    import pyarrow as pa
    import pyarrow.parquet as pq

    def source(column: Any) -> Source:
        if pa.types.is_nested(column.type):  # Harmless as text, so that it can be dropped.
            return code_cells(None if cell is None else str(cell) for cell in column.to_pylist())
        return vector_source(column, "a column")

    try:
        table = pq.ParquetFile(pa.BufferReader(content)).read()
    except (pa.ArrowException, OSError) as error:
        raise ValueError(f"the Parquet file is damaged ({error}); save it again") from None
    kept = [i for i, name in enumerate(table.column_names) if not is_row_labels(name)]
    names = [as_name(table.column_names[i]) for i in kept]
    return RawTable(names, [source(table.column(i)) for i in kept], range(1, len(table) + 1))


def _sheet(content: bytes, target: str, wanted: str | None) -> list[Row]:
    """Return the rows of the sheet asked for, or of the only one that names the target."""
    sheets = _sheets(content)
    if wanted is not None:
        if wanted in sheets:
            return sheets[wanted]
        if wanted.isdecimal() and 1 <= int(wanted) <= len(sheets):
            return list(sheets.values())[int(wanted) - 1]
        raise ValueError(f"--sheet: there is no sheet {wanted!r}; {suggest(wanted, sheets)}")
    filled = [name for name, rows in sheets.items() if rows]
    likely = [name for name in filled if names_target(sheets[name], target)] or filled
    if len(likely) > 1:
        raise ValueError(f"the workbook has the sheets {listing(likely)}; choose one with --sheet")
    if len(filled) > 1:
        warn(f"read the sheet {likely[0]!r}, the only one that names the target", DataWarning)
    return sheets[likely[0]] if likely else []


def _sheets(content: bytes) -> dict[str, list[Row]]:
    import openpyxl

    def rows(sheet: Any) -> list[Row]:
        sheet.reset_dimensions()  # Some programs write a wrong size, which would cut rows off.
        numbered = enumerate(sheet.iter_rows(values_only=True), 1)
        return [
            (line, list(cells)) for line, cells in numbered if any(c is not None for c in cells)
        ]

    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")  # They are about styles and extensions.
            book = openpyxl.load_workbook(io.BytesIO(content), read_only=True, data_only=True)
            return {sheet.title: rows(sheet) for sheet in book.worksheets}
    except MemoryError:
        raise
    except Exception as error:  # A damaged archive fails in many ways, in several libraries.
        raise ValueError(
            f"the file is not a readable xlsx workbook ({error}); save it as xlsx or CSV"
        ) from None
