"""Finds the names of the columns among a table's first rows, and where its data begins."""

import datetime as dt
import re
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from rfptest.data.cells import GAP_WORDS
from rfptest.data.numerals import read_number
from rfptest.files.notes import Notes
from rfptest.files.options import Request
from rfptest.files.raw import Row, as_name

SAMPLE_ROWS = 300
_HEADER_WITHIN, _MAX_EXTRA_ROWS = 200, 4
_JUDGED_ROWS, _JUDGED_COLUMNS = 40, 60
_MEASURED = re.compile(r"[-+<>\u2264\u2265]\s*[\w.,]|\d[\d.,]*\s*\S{0,8}$")


class Header(NamedTuple):
    names: list[str]
    """Empty where a column has none."""
    n_rows: int
    """How many of the rows come before the data."""


def number_in(cell: Any) -> float | None:
    if isinstance(cell, str):
        number = read_number(cell, ".")
        return read_number(cell, ",") if number is None else number
    return float(cell) if isinstance(cell, int | float) else None


def count_filled(cells: list[Any]) -> int:
    return len(cells) - cells.count("")


def names_target(cells: list[Any], target: str | None) -> bool:
    return target is not None and target in map(as_name, cells)


def header_place(rows: Sequence[Row], target: str | None) -> int:
    """The header is the fullest early row that names the target, or else the first full one."""
    filled = [count_filled(cells) for _, cells in rows[:_HEADER_WITHIN]]
    full = [place for place, count in enumerate(filled) if 2 * count > max(filled)]
    named = [place for place in full if names_target(rows[place][1], target)]
    if named:
        # The target's name may be a level too, and R's header leaves the row labels unnamed.
        first = rows[named[0]][1]
        filled[named[0]] += first[0] == "" or len(first) == len(rows[named[-1]][1]) - 1
        return max(named, key=filled.__getitem__)
    # Under lines that begin with #, words that stand over numbers are the header.
    plain = [place for place in full if not str(rows[place][1][0]).startswith("#")][:2]
    numbered = [any(number_in(cell) is not None for cell in rows[place][1]) for place in plain]
    if numbered == [False, True] and plain[0] > full[0] + 1:
        return plain[0]
    # A remark above the header can have a few commas. The header is as wide as the data.
    usual = len(rows[full[len(full) // 2]][1])
    for place in full[:20]:
        cells = rows[place][1]
        if len(cells) == usual or (len(cells) >= usual - 1 and not _is_remark(cells)):
            return place
    return full[0]


def find_header(rows: Sequence[Row], request: Request, notes: Notes) -> Header:
    """`rows` are a table's first that are not empty."""
    if not rows:
        raise ValueError("the file is empty; it needs a header and some rows")
    place = _chosen_place(rows, request)
    line, cells = rows[place]
    if place and request.header_line is None:
        role, cure = (
            ("first row", "skip_lines=") if request.no_header else ("header", "header_line=")
        )
        notes.add(
            f"took line {line} as the {role}, and left out {place} above; {cure} overrides that"
        )
    if request.no_header:
        return Header([f"column {number + 1}" for number in range(len(cells))], place)
    names, end = list(map(as_name, cells)), place + 1
    if request.transpose:
        return Header(names, end)
    columns = _Columns(rows[end:])
    if request.header_line is None and columns.fit(cells):
        raise ValueError(
            f"the file seems to have no header: line {line} looks like data. Pass no_header=True "
            f"to number the columns, or header_line={line} if those are their names"
        )
    above = rows[place - 1] if place and request.header_line is None else (0, [])
    is_upper = above[0] == line - 1 and count_filled(above[1]) > 1 and not _is_remark(above[1])
    if is_upper and _completes(above[1][: len(names)], names):
        notes.add(
            f"joined lines {line - 1} and {line} into one header; header_line={line} undoes that"
        )
        names = _joined(list(map(as_name, above[1])), names)
    for line, cells in [] if request.keep_rows else rows[end : end + columns.count_extra_rows()]:
        end += 1
        if _completes(cells, names):
            notes.add(f"joined line {line} to the header; keep_rows=True undoes that")
            names = _joined(names, list(map(as_name, cells)))
        else:
            notes.add(
                f"left out line {line}, which looks like units or more of the header: "
                f"{str(next(filter(None, cells)))[:40]!r}; keep_rows=True keeps it"
            )
    return Header(names, end)


def _chosen_place(rows: Sequence[Row], request: Request) -> int:
    if request.header_line is None:
        return header_place(
            rows, None if request.no_header or request.transpose else request.target
        )
    for place, (line, _) in enumerate(rows):
        if line == request.header_line:
            return place
    raise ValueError(f"header_line={request.header_line} is empty, or past the end of the file")


def _is_remark(cells: list[Any]) -> bool:
    return str(cells[0]).startswith("#") or any(len(str(cell).split()) > 3 for cell in cells[:3])


def _completes(cells: list[Any], names: list[str]) -> bool:
    """Tell whether a row has words where a header, past its first cell, has a gap or a repeat."""
    return any(
        isinstance(cell, str)
        and cell
        and (not name or (name in names[:place] and cell != cells[place - 1]))
        for place, (cell, name) in enumerate(zip(cells[:_JUDGED_COLUMNS], names, strict=False))
        if place
    ) or any(isinstance(cell, str) and cell for cell in cells[len(names) : len(names) + 1])


def _joined(upper: list[str], lower: list[str]) -> list[str]:
    """A name in the upper row also covers the gaps to its right."""
    width, names, over = max(len(upper), len(lower)), [], ""
    for top, bottom in zip(
        *(row + [""] * (width - len(row)) for row in (upper, lower)), strict=True
    ):
        names.append(f"{top or over} {bottom}".strip() if bottom and bottom != top else top)
        over = (top or over) if bottom else ""
    return names


class _Columns:
    """What the first rows under a header hold."""

    def __init__(self, rows: Sequence[Row]) -> None:
        self._rows = [cells[:_JUDGED_COLUMNS] for _, cells in rows[:_JUDGED_ROWS]]
        width = max(map(len, self._rows), default=0)
        self._cells = [[row[j] for row in self._rows if j < len(row)] for j in range(width)]
        self._numbers: dict[int, list[float]] = {}
        for place, cells in enumerate(self._cells):
            filled = [cell for cell in cells if not _is_gap(cell)]
            numbers = [
                x for cell in filled if (x := number_in(cell)) is not None and abs(x) < np.inf
            ]
            if len(numbers) > max(len(filled) / 2, 1):
                self._numbers[place] = numbers

    def fit(self, cells: list[Any]) -> bool:
        """Tell whether a would-be header is like the rows under it."""
        own = {j: cells[j] for j in self._numbers if j < len(cells) and not _is_gap(cells[j])}
        if not own:
            pairs = zip(cells, self._cells, strict=False)
            recur = [cell in column for cell, column in pairs if cell != ""]
            return (
                len(recur) > 2
                and sum(recur) > 0.7 * len(recur)
                and cells[:_JUDGED_COLUMNS] not in self._rows
            )
        numbers = [x for cell in own.values() if (x := number_in(cell)) is not None]
        if len(numbers) < len(own):
            return False
        steps = np.diff(numbers)
        if (
            len(steps) and steps[0] and np.allclose(steps, steps[0] if steps[1:].any() else 1)
        ):  # years, or 0, 1, 2
            return False
        spans = [(min(self._numbers[j]), max(self._numbers[j])) for j in own]
        near = [2 * a - b <= x <= 2 * b - a for x, (a, b) in zip(numbers, spans, strict=True)]
        return bool(np.mean(near) >= 0.5)

    def count_extra_rows(self) -> int:
        """Count the first rows that are units, questions or further names."""
        for place, cells in enumerate(self._rows[:2]):
            if all(str(cell).startswith('{"ImportId"') for cell in cells):  # from Qualtrics
                return place + 1
        count = 0
        for cells in self._rows[:_MAX_EXTRA_ROWS]:
            words = [cells[j] for j in self._numbers if j < len(cells) and not _is_gap(cells[j])]
            if self._numbers:
                # A word that recurs lower down is data, such as a stand-in for a number.
                extra = bool(words) and all(map(self._is_heading, words))
            else:
                extra = len(cells) > 2 and all(map(_is_question, cells, self._cells))
            if not (extra or (not words and self._names_answers(cells))):
                break
            count += 1
        return count

    def _names_answers(self, cells: list[Any]) -> bool:
        """Tell whether a row repeats a word, as "Response", over columns that never hold it."""
        filled = [pair for pair in zip(cells, self._cells, strict=False) if pair[0] != ""]
        is_new = all(column.count(cell) == 1 for cell, column in filled)
        words = [cell for cell, column in filled if len(set(column)) <= len(column) / 2]
        return is_new and len(words) - len(set(words)) > 1

    def _is_heading(self, cell: Any) -> bool:
        if isinstance(cell, dt.date) or number_in(cell) is not None or _MEASURED.match(str(cell)):
            return False
        return not any(cell in row and row != self._rows[0] for row in self._rows[_MAX_EXTRA_ROWS:])


def _is_gap(cell: Any) -> bool:
    return isinstance(cell, str) and cell.casefold() in GAP_WORDS


def _is_question(cell: Any, column: list[Any]) -> bool:
    """Tell whether a sentence heads a column of a few short answers."""
    others = [other for other in column if other != cell]
    return (
        len(others) == len(column) - 1
        and len(set(others)) <= len(others) / 2
        and len(str(cell).split()) > max(2, *(len(str(other).split()) for other in others), 0)
    )
