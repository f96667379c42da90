"""Reads from the XML of an xlsx or ods workbook what calamine does not tell."""

import io
import re
import zipfile
from collections.abc import Iterator
from xml.etree import ElementTree

from rfptest.files.raw import check_size
from rfptest.files.streams import check_unpacked
from rfptest.support.limits import check_memory

BYTES_A_CELL = 100
_TABLE = "{urn:oasis:names:tc:opendocument:xmlns:table:1.0}"
_CELL = rb'<(?:\w+:)?c [^>]*?\br="([A-Z]+)(\d+)"'
_ERROR = re.compile(_CELL + rb'[^>]*\bt="e"[^>]*>(?:(?!</(?:\w+:)?c>).)*?v>(#[^<]*)<', re.DOTALL)
_UNSAVED = re.compile(
    _CELL + rb'(?![^>]*t="str")[^>]*><f(?:[^>]*/>|[^>]*>[^<]*</f>)(?:<v ?/>|<v></v>)?</c>'
)
_REPEATS = re.compile(
    rb'number-(rows|columns)-repeated="(\d{4,})"[^>]*>(?=<text:p|<table:table-cell [^>]*value)'
)


class Parts:
    """A workbook's size, errors, empty formulas and merged cells. An xls file gives none."""

    def __init__(self, content: bytes) -> None:
        self.day_zero, self.is_ods, self._paths = "1899-12-30", False, {}
        self._n_cells = 0
        self._last: tuple[str | None, bytes] = (None, b"")
        if not content.startswith(b"PK"):
            return
        self._archive = archive = zipfile.ZipFile(io.BytesIO(content))
        size = sum(part.file_size for part in archive.infolist())
        check_unpacked(size)
        check_memory(4 * size, "the unpacked workbook", "save it as CSV")
        if "content.xml" in archive.namelist():
            self.is_ods, repeats = True, {b"rows": 1, b"columns": 1}
            for axis, count in _REPEATS.findall(archive.read("content.xml")):
                repeats[axis] += int(count)
            check_size(repeats[b"rows"] * repeats[b"columns"], BYTES_A_CELL)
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
        """calamine aborts the process when memory runs out, so a sheet is measured first.

        It keeps the earlier sheets, and fills all the space up to a stray cell far away.
        """
        xml = self._xml(sheet)
        self._n_cells += xml.count(b"</c>") + xml.count(b":c>")
        check_size(self._n_cells, BYTES_A_CELL)
        if b' r="A' not in xml:  # Cells need not state their places.
            rows = xml.partition(b"sheetData")[2].split(b"row>")
            check_size(len(rows) / 2 * max(row.count(b"<c") for row in rows), BYTES_A_CELL)
        if re.search(rb' r="(?:[A-Z]{3}|[A-Z]{2}\d{5}|[A-Z]\d{7})', xml):
            cells = re.findall(rb' r="([A-Z]+)(\d+)"[^>]*(?<!/)>', xml)
            height = max((int(row) for _, row in cells), default=0)
            width = max((_column(one) + 1 for one in {letters for letters, _ in cells}), default=0)
            check_size(height * width, BYTES_A_CELL)

    def errors(self, sheet: str) -> list[tuple[int, int, str]]:
        xml = self._xml(sheet)
        found = _ERROR.findall(xml) if b't="e"' in xml else []
        return [(int(row) - 1, _column(letters), text.decode()) for letters, row, text in found]

    def unsaved(self, sheet: str) -> list[tuple[int, int]]:
        xml = self._xml(sheet)
        found = _UNSAVED.findall(xml) if b"<f" in xml else []
        return [(int(row) - 1, _column(letters)) for letters, row in found]

    def ods_merges(self, sheet: str) -> Iterator[tuple[tuple[int, int], tuple[int, int]]]:
        """Yield the top and bottom cell, as row and column, of each merge down a sheet."""
        xml = self._archive.read("content.xml")
        if b"number-rows-spanned" not in xml:
            return
        tables = ElementTree.fromstring(xml).iter(f"{_TABLE}table")
        top = 0
        for row in next(t for t in tables if t.get(f"{_TABLE}name") == sheet).iter(
            f"{_TABLE}table-row"
        ):
            left = 0
            for cell in row:
                if (height := _count(cell, "rows-spanned")) > 1:
                    yield (top, left), (top + height - 1, left)
                left += _count(cell, "columns-repeated")
            top += _count(row, "rows-repeated")


def _count(element: ElementTree.Element, of: str) -> int:
    return int(element.get(f"{_TABLE}number-{of}", 1))


def _column(letters: bytes) -> int:
    return (
        sum((letter - ord("A") + 1) * 26**place for place, letter in enumerate(letters[::-1])) - 1
    )
