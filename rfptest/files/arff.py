"""Reads Weka's ARFF. SciPy's reader takes no text attributes and no sparse rows."""

import re
from typing import Any

import numpy as np

from rfptest.data.sources import Coded
from rfptest.files.batches import Gatherer
from rfptest.files.raw import Cells, RawTable, as_name, check_size
from rfptest.files.text import Text, split_lines

_QUOTED = r"""'(?:[^'\\]|\\.)*'|"(?:[^"\\]|\\.)*\""""
_OPENING = re.compile(
    rb"(?:\xef\xbb\xbf)?(?:[ \t]*(?:%[^\r\n]*)?(?:\r\n|\r|\n))*+[ \t]*@relation\s", re.I
)
_ATTRIBUTE = re.compile(rf"@attribute\s+({_QUOTED}|[^\s{{]+)\s*(\S.*)", re.I)
_CELL = re.compile(rf"(?:^|,)\s*((?:\d+\s+)?(?:{_QUOTED})|[^,]*)")
_BLOCK = 1 << 20


def is_arff(head: bytes) -> bool:
    comments = all(line.startswith(b"%") for line in head.splitlines() if line.strip())
    return bool(_OPENING.match(head)) or (comments and head.count(b"\n%") > 10)


def read_arff(text: Text) -> RawTable:
    names, kinds, number = _attributes(text)
    numeric = [kind.lower().startswith(("numeric", "real", "integer")) for kind in kinds]
    blank = [_cells(kind.strip("{} "))[0] if kind[0] == "{" else "0" for kind in kinds]
    gatherer, lines = Gatherer([not flag for flag in numeric], "."), list[int]()
    while block := text.block(_BLOCK):
        rows = []
        for line in map(str.strip, split_lines(block)):
            number += 1
            if line and line[0] != "%":
                check_size((len(lines) + 1) * len(names), 60)
                rows.append(_row(line, number, blank))
                lines.append(number)
        if rows:
            gatherer.add_rows(rows)
    if not lines:
        raise ValueError("the file has a header but no rows")
    columns: list[Any] = gatherer.columns()
    for place, kind in enumerate(kinds):
        if not numeric[place] and not kind.lower().startswith("date"):
            columns[place] = _labels(columns[place])
    return RawTable(names, columns, np.array(lines), "text", ",", ".")


def _attributes(text: Text) -> tuple[list[str], list[str], int]:
    names, kinds = list[str](), list[str]()
    for number, line in enumerate(map(str.strip, text.lines()), 1):
        if line.lower().startswith("@data") and names:
            return names, kinds, number
        if (found := _ATTRIBUTE.match(line)) and not found[2].lower().startswith("relational"):
            names.append(as_name(_unquoted(found[1])))
            kinds.append(found[2])
        elif line and not line.lower().startswith(("%", "@relation")):
            raise ValueError(
                f"line {number} of the ARFF file is no plain attribute; save it as CSV"
            )
    raise ValueError("the ARFF file has no @data line; copy or save it again")


def _row(line: str, number: int, blank: list[str]) -> list[str]:
    if line[0] != "{":
        cells = _cells(line)
    else:
        cells = list(blank)
        for entry in filter(None, map(str.strip, _CELL.findall(line.strip("{} ")))):
            place, _, value = entry.partition(" ")
            if not place.isdecimal() or int(place[:12]) >= len(cells):
                raise ValueError(f"line {number} names no attribute in {entry[:40]!r}; correct it")
            cells[int(place)] = _unquoted(value)
    if len(cells) != len(blank):
        raise ValueError(
            f"line {number} has {len(cells)} cells, but the header has {len(blank)}; correct it"
        )
    return cells


def _cells(line: str) -> list[str]:
    return list(
        map(_unquoted, _CELL.findall(line) if "'" in line or '"' in line else line.split(","))
    )


def _unquoted(cell: str) -> str:
    cell = cell.strip()
    if len(cell) > 1 and cell[0] == cell[-1] and cell[0] in "'\"":
        return re.sub(r"\\(.)", r"\1", cell[1:-1])
    return "" if cell == "?" else cell


def _labels(column: Cells) -> Coded:
    codes = np.full(len(column.numbers), -1)
    codes[column.rows] = column.words.codes
    return Coded(column.words.cells, codes, declared=True)
