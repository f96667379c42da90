"""Reads Weka's ARFF. SciPy's reader takes no text attributes and no sparse rows."""

import datetime as dt
import re
from typing import Any

import numpy as np

from rfptest.data.sources import Coded
from rfptest.files.batches import Gatherer
from rfptest.files.notes import Notes
from rfptest.files.raw import Cells, RawTable, as_name, check_size
from rfptest.files.text import Text, split_lines

_QUOTED = r"""'(?:[^'\\]|\\.)*'|"(?:[^"\\]|\\.)*\""""
_OPENING = re.compile(
    rb"(?:\xef\xbb\xbf)?(?:[ \t]*(?:%[^\r\n]*)?(?:\r\n|\r|\n))*+[ \t]*@relation\s", re.I
)
_ATTRIBUTE = re.compile(rf"@attribute\s+({_QUOTED}|[^\s{{]+)\s*(\S.*)", re.I)
_CELL = re.compile(rf"(?:^|,)\s*((?:\d+\s+)?(?:{_QUOTED})|[^,]*)")
_TOKEN = re.compile(rf"{_QUOTED}|[^,\s]+")
# Outside quotes a percent sign opens a comment, unless it ends a cell, as in 10%.
_COMMENT = re.compile(rf"({_QUOTED}|(?<=\w)%(?=\s*(?:[,}}]|$)))|%.*")
_WEIGHT = re.compile(r",\s*\{\s*[\d.]+\s*\}$")
_JAVA_FIELDS = {
    "yyyy": "%Y",
    "MMM": "%b",
    "MM": "%m",
    "dd": "%d",
    "HH": "%H",
    "mm": "%M",
    "ss": "%S",
}
_BLOCK = 1 << 20


def is_arff(head: bytes) -> bool:
    comments = all(line.startswith(b"%") for line in head.splitlines() if line.strip())
    return bool(_OPENING.match(head)) or (comments and head.count(b"\n%") > 10)


def read_arff(text: Text, notes: Notes) -> RawTable:
    names, kinds, number = _attributes(text)
    numeric = [kind.lower().startswith(("numeric", "real", "integer")) for kind in kinds]
    blank = [_cells(kind.strip("{} "))[0] if kind[0] == "{" else "0" for kind in kinds]
    forms = {place: form for place, kind in enumerate(kinds) if (form := _date_format(kind))}
    gatherer, lines = Gatherer([not flag for flag in numeric], "."), list[int]()
    while block := text.block(_BLOCK):
        rows = []
        for line in map(_bare, split_lines(block)):
            number += 1
            if line:
                check_size((len(lines) + 1) * len(names), 60)
                if weight := line[-1] == "}" and _WEIGHT.search(line):
                    notes.add("left out the rows' weights in braces; give them as a column")
                    line = line[: weight.start()]
                rows.append(cells := _row(line, number, blank))
                for place, form in forms.items():
                    cells[place] = _in_iso(cells[place], form)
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


def _bare(line: str) -> str:
    return (_COMMENT.sub(r"\1", line) if "%" in line else line).strip()


def _attributes(text: Text) -> tuple[list[str], list[str], int]:
    names, kinds = list[str](), list[str]()
    for number, line in enumerate(map(_bare, text.lines()), 1):
        if line.lower().startswith("@data") and names:
            return names, kinds, number
        if (found := _ATTRIBUTE.match(line)) and not found[2].lower().startswith("relational"):
            names.append(as_name(_unquoted(found[1])))
            kinds.append(found[2])
        elif line and not line.lower().startswith("@relation"):
            raise ValueError(
                f"line {number} of the ARFF file is no plain attribute; save it as CSV"
            )
    raise ValueError("the ARFF file has no @data line; copy or save it again")


def _date_format(kind: str) -> str:
    """Turn a date attribute's Java pattern into strptime's; "" if it has none, or other fields."""
    pattern = _unquoted(kind[4:]) if kind.lower().startswith("date") else ""
    form = re.sub("|".join(_JAVA_FIELDS), lambda found: _JAVA_FIELDS[found[0]], pattern)
    is_known = not re.search("[A-Za-z]", re.sub("%.|'[^']*'", "", form))
    return form.replace("'", "") if is_known else ""


def _in_iso(cell: str, form: str) -> str:
    try:
        return dt.datetime.strptime(cell, form).isoformat()
    except (ValueError, re.error):
        return cell  # It is then read, or refused, as any other text is.


def _row(line: str, number: int, blank: list[str]) -> list[str]:
    if line[0] != "{":
        cells = _cells(line)
        if len(cells) < len(blank):  # Weka also takes tabs and spaces between cells.
            cells = list(map(_unquoted, _TOKEN.findall(line)))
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
