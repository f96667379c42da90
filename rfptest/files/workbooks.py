"""Reads a sheet of an xlsx, xls, xlsb or ods workbook, with calamine."""

import datetime as dt
import inspect
import io
import zipfile
from collections.abc import Sequence
from itertools import islice
from typing import Any

import numpy as np

from rfptest.files.header import (
    SAMPLE_ROWS,
    count_filled,
    find_header,
    header_place,
    names_target,
)
from rfptest.files.notes import Notes
from rfptest.files.options import Request
from rfptest.files.raw import Cells, RawTable, Row, as_name, check_size, tidy
from rfptest.files.streams import chosen, read_by_library
from rfptest.files.workbook_parts import BYTES_A_CELL, Parts

_FALSE_LEAP_DAY = 60


def read_workbook(content: bytes, request: Request, notes: Notes) -> RawTable:
    with read_by_library("workbook"):
        parts = Parts(content)
        book = _opened(content)
    sheets: dict[str, Any] = {}
    for name in (
        book.sheet_names
        if request.sheet is None
        else [chosen(book.sheet_names, request.sheet, "sheet")]
    ):
        with read_by_library("workbook"):
            parts.check_extent(name)
            sheet = _sheet(book, name, parts)
            if sheet.end:
                check_size((sheet.end[0] + 1) * (sheet.end[1] + 1), BYTES_A_CELL)
                sheets[name] = sheet
    name = _likeliest(sheets, request, notes)
    grid = sheets[name].to_python(skip_empty_area=False)
    for row, column, error in parts.errors(name):
        if row < len(grid) and column < len(grid[row]):
            grid[row][column] = error
    rows = _first_rows(grid, request)
    header = find_header(rows, request, notes)
    start = rows[header.n_rows][0] - 1 if header.n_rows < len(rows) else len(grid)
    names = header.names + [""] * (len(grid[0]) - len(header.names))
    with read_by_library("workbook"):
        merged = list(parts.ods_merges(name)) if parts.is_ods else sheets[name].merged_cell_ranges
    for (top, left), (bottom, _) in merged or ():
        if start <= top < bottom < len(grid) and left < len(names):
            for cells in grid[top + 1 : bottom + 1]:
                cells[left] = grid[top][left]
            notes.about(
                names[left],
                bottom - top,
                "filled merged cells",
                "unmerge them to undo that",
                add=True,
            )
    columns = [
        Cells.of(_unwrapped(label, cells, parts, notes))
        for label, cells in zip(names, zip(*grid[start:], strict=True), strict=False)
    ]
    unsaved: dict[str, int] = {}
    for row, column in parts.unsaved(name):
        if row >= start:
            label = as_name(names[column]) if column < len(names) else f"column {column + 1}"
            unsaved[label] = unsaved.get(label, 0) + 1
    lines = np.arange(start + 1, len(grid) + 1)
    names = names if columns else []
    return RawTable(names, columns, lines, "workbook", day_zero=parts.day_zero, unsaved=unsaved)


def _opened(content: bytes) -> Any:
    """calamine refuses harmless flaws in a zip archive, so one that it refuses is packed again."""
    from python_calamine import CalamineError, CalamineWorkbook

    try:
        return CalamineWorkbook.from_filelike(io.BytesIO(content))
    except CalamineError:
        if "EncryptedPackage".encode("utf-16-le") in content:
            raise ValueError("it is encrypted") from None
        if not content.startswith(b"PK"):
            raise
    again = io.BytesIO()
    with zipfile.ZipFile(io.BytesIO(content)) as old, zipfile.ZipFile(again, "w") as new:
        if any(name.startswith(("word/", "ppt/")) for name in old.namelist()):
            raise NotImplementedError("it is a document or slides, and has no sheets")
        for name in old.namelist():
            new.writestr(name, old.read(name))
    return CalamineWorkbook.from_filelike(io.BytesIO(again.getvalue()))


def _sheet(book: Any, name: str, parts: Parts) -> Any:
    """Newer releases of calamine must be asked for merged cells, and have none of an ods file."""
    if "load_merged_cells" in inspect.signature(book.get_sheet_by_name).parameters:
        return book.get_sheet_by_name(name, load_merged_cells=not parts.is_ods)
    return book.get_sheet_by_name(name)


def _unwrapped(name: str, cells: tuple[Any, ...], parts: Parts, notes: Notes) -> Sequence[Any]:
    """A time of 24 hours or more comes as a date in the calendar's first weeks.

    The date zero, which a formula gives for an empty cell, comes as a time.
    """
    kinds = set(map(type, cells))
    if dt.time not in kinds or not kinds & {dt.date, dt.datetime}:
        return cells
    # Excel counts a 29 February 1900, so before it the days start one later.
    zero = max(dt.datetime.fromisoformat(parts.day_zero), dt.datetime(1899, 12, 31))

    def since(cell: Any) -> Any:
        if isinstance(cell, dt.time):
            return dt.datetime.combine(zero, cell) - zero
        if isinstance(cell, dt.date):
            elapsed = dt.datetime.fromisoformat(cell.isoformat()) - zero
            return elapsed if elapsed.days < _FALSE_LEAP_DAY else cell
        return cell

    if any(type(since(cell)) is dt.timedelta for cell in cells if isinstance(cell, dt.date)):
        return list(map(since, cells))
    count = sum(isinstance(cell, dt.time) for cell in cells)
    notes.about(name, count, "took the date zero as missing", "fill in the date if there is one")
    return ["" if isinstance(cell, dt.time) else cell for cell in cells]


def _first_rows(grid: list[list[Any]], request: Request) -> list[Row]:
    count = (request.header_line or 0) + (SAMPLE_ROWS if len(grid[0]) < 500 else 12)
    rows = ((line, list(map(tidy, cells))) for line, cells in enumerate(grid, 1))
    return list(islice((r for r in rows if count_filled(r[1]) and not request.skips(r[0])), count))


def _likeliest(sheets: dict[str, Any], request: Request, notes: Notes) -> str:
    """Choose the sheet with the target in its header, or else anywhere near its top."""
    names = list(sheets)
    if len(names) > 1:
        tops = {n: _first_rows(sheets[n].to_python(nrows=SAMPLE_ROWS), request) for n in names}
        tops = {name: rows for name, rows in tops.items() if rows}
        heads = {name: rows[header_place(rows, None)][1] for name, rows in tops.items()}
        names = (
            [name for name in tops if names_target(heads[name], request.target)]
            or [n for n in tops if any(names_target(cells, request.target) for _, cells in tops[n])]
            # With no target to go by, a sheet of data has numbers and notes have none.
            or [n for n in tops if any(float in map(type, cells) for _, cells in tops[n][1:])]
            or list(tops)
        )
        if len(names) == 1:
            notes.add(f"read the sheet {names[0]!r}, of {len(sheets)}; sheet= chooses another")
    return chosen(names, None, "sheet")
