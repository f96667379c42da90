"""Reads a sheet of an xlsx, xls, xlsb or ods workbook, with calamine."""

import datetime as dt
import io
import re
import zipfile
from collections.abc import Sequence
from itertools import islice
from typing import Any
from xml.etree import ElementTree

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
from rfptest.files.streams import check_unpacked, chosen, read_by_library
from rfptest.support.limits import check_memory

_BYTES_A_CELL, _FALSE_LEAP_DAY = 100, 60
_CELL = rb'<(?:\w+:)?c [^>]*?\br="([A-Z]+)(\d+)"'
_ERROR = re.compile(_CELL + rb'[^>]*\bt="e"[^>]*>(?:(?!</(?:\w+:)?c>).)*?v>(#[^<]*)<', re.DOTALL)
_UNSAVED = re.compile(
    _CELL + rb'(?![^>]*t="str")[^>]*><f(?:[^>]*/>|[^>]*>[^<]*</f>)(?:<v ?/>|<v></v>)?</c>'
)
_REPEATS = re.compile(
    rb'number-(rows|columns)-repeated="(\d{4,})"[^>]*>(?=<text:p|<table:table-cell [^>]*value)'
)


def read_workbook(content: bytes, request: Request, notes: Notes) -> RawTable:
    with read_by_library("workbook"):
        parts = _Parts(content)
        book = _opened(content)
    sheets: dict[str, Any] = {}
    for name in (
        book.sheet_names
        if request.sheet is None
        else [chosen(book.sheet_names, request.sheet, "sheet")]
    ):
        with read_by_library("workbook"):
            parts.check_extent(name)
            sheet = book.get_sheet_by_name(name)
            if sheet.end:
                check_size((sheet.end[0] + 1) * (sheet.end[1] + 1), _BYTES_A_CELL)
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
    for (top, left), (bottom, _) in sheets[name].merged_cell_ranges or ():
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
    columns = [Cells.of(_unwrapped(cells, parts)) for cells in zip(*grid[start:], strict=True)]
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


def _unwrapped(cells: tuple[Any, ...], parts: "_Parts") -> Sequence[Any]:
    """A time of 24 hours or more comes as a date in the calendar's first weeks."""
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

    return list(map(since, cells))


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


class _Parts:
    """What calamine does not tell of a zipped workbook: its size, errors and empty formulas."""

    def __init__(self, content: bytes) -> None:
        self.day_zero, self._paths = "1899-12-30", {}
        self._last: tuple[str | None, bytes] = (None, b"")
        if not content.startswith(b"PK"):
            return
        self._archive = archive = zipfile.ZipFile(io.BytesIO(content))
        size = sum(part.file_size for part in archive.infolist())
        check_unpacked(size)
        check_memory(4 * size, "the unpacked workbook", "save it as CSV")
        if "content.xml" in archive.namelist():
            repeats = {b"rows": 1, b"columns": 1}
            for axis, count in _REPEATS.findall(archive.read("content.xml")):
                repeats[axis] += int(count)
            check_size(repeats[b"rows"] * repeats[b"columns"], _BYTES_A_CELL)
        if "xl/workbook.xml" in archive.namelist():
            book = ElementTree.fromstring(archive.read("xl/workbook.xml"))
            links = ElementTree.fromstring(archive.read("xl/_rels/workbook.xml.rels"))
            targets = {link.get("Id"): link.get("Target", "") for link in links}
            for sheet in book.iterfind(".//{*}sheet"):
                target = next(targets[v] for key, v in sheet.items() if key.endswith("}id"))
                self._paths[sheet.get("name")] = target[1:] if target[0] == "/" else f"xl/{target}"
            if any(one.get("date1904") in ("1", "true") for one in book.iterfind("{*}workbookPr")):
                self.day_zero = "1904-01-01"

    def _xml(self, sheet: str) -> bytes:
        if self._last[0] != sheet and sheet in self._paths:
            self._last = (sheet, self._archive.read(self._paths[sheet]))
        return self._last[1]

    def check_extent(self, sheet: str) -> None:
        """One stray cell far away would have calamine fill all the space up to it, or abort."""
        xml = self._xml(sheet)
        if re.search(rb' r="(?:[A-Z]{3}|[A-Z]{2}\d{5}|[A-Z]\d{7})', xml):
            cells = re.findall(rb' r="([A-Z]+)(\d+)"[^>]*(?<!/)>', xml)
            height = max((int(row) for _, row in cells), default=0)
            width = max((_column(one) + 1 for one in {letters for letters, _ in cells}), default=0)
            check_size(height * width, _BYTES_A_CELL)

    def errors(self, sheet: str) -> list[tuple[int, int, str]]:
        xml = self._xml(sheet)
        found = _ERROR.findall(xml) if b't="e"' in xml else []
        return [(int(row) - 1, _column(letters), text.decode()) for letters, row, text in found]

    def unsaved(self, sheet: str) -> list[tuple[int, int]]:
        xml = self._xml(sheet)
        found = _UNSAVED.findall(xml) if b"<f" in xml else []
        return [(int(row) - 1, _column(letters)) for letters, row in found]


def _column(letters: bytes) -> int:
    return (
        sum((letter - ord("A") + 1) * 26**place for place, letter in enumerate(letters[::-1])) - 1
    )
