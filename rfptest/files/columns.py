"""Interprets a file's columns, one at a time, so that an unused one cannot get in the way."""

from collections.abc import Collection, Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from rfptest.data.cells import GAP_WORDS, MISSING_WORDS, Spelling, interpret
from rfptest.data.encode import encode
from rfptest.data.numerals import evident_marks
from rfptest.data.sources import Coded, Source, code_cells, take
from rfptest.files.layout import RawTable, as_name, tidy
from rfptest.support.arrays import Flags
from rfptest.support.checks import suggest

_TRUTHS = {"true": True, "false": False}
_EVIDENCE_CELLS = 500


class FileColumns:
    """A file's columns by name, and the rows of it that are in use."""

    def __init__(
        self,
        raw: RawTable,
        dropped: Collection[str],
        missing_words: Sequence[str],
        decimal: str | None,
        date_order: str | None,
    ) -> None:
        self._raw, self._rows = raw, np.arange(len(raw.lines))
        self._given_words = {word.strip().casefold() for word in missing_words}
        self._given_numbers = {x for word in missing_words if (x := _number(word)) is not None}
        self._spelling = Spelling(
            decimal=decimal,
            likely_decimal=None if decimal else _likely_decimal(raw, dropped),
            points_are_decimal=raw.delimiter != ";",
            date_order=date_order,
            stray_cure="correct it, or pass --na for a missing value, or --categorical or --drop",
            decimal_cure="pass --decimal . or --decimal ,",
            date_cure="pass --date-order dmy, mdy or ymd",
        )

    @property
    def lines(self) -> list[int]:
        return [self._raw.lines[row] for row in self._rows.tolist()]

    def keep(self, flags: Flags) -> None:
        self._rows = self._rows[flags]

    def read(self, name: str, as_labels: bool = False) -> Source:
        """Return a column as numbers or as labels. Dates are numbers."""
        if name not in self._raw.names:
            raise ValueError(f"there is no column {name!r}; {suggest(name, self._raw.names)}")
        if self._raw.names.count(name) > 1:
            raise ValueError(f"more than one column is named {name!r}; rename one, or --drop them")
        source = take(self._raw.columns[self._raw.names.index(name)], self._rows)
        if not isinstance(source, Coded):
            if source.dtype.kind in "Mm":
                return encode(name, source, False)[1]
            absent = source.dtype.kind in "fiu" and np.isin(source, list(self._given_numbers))
            return np.where(absent, np.nan, source) if np.any(absent) else source
        tidied = code_cells(map(self._cell, source.cells))
        coded = replace(source, cells=tidied.cells, codes=np.append(tidied.codes, -1)[source.codes])
        if coded.declared or as_labels:
            return replace(coded, declared=True)
        reading = interpret(
            name, coded.cells, coded.codes, replace(self._spelling, row_numbers=self.lines)
        )
        if reading is not None:
            return np.append(reading.values, np.nan)[coded.codes]
        if all(str(cell).casefold() in _TRUTHS for cell in coded.cells):
            return np.array([*(_TRUTHS[str(cell).casefold()] for cell in coded.cells), np.nan])[
                coded.codes
            ]
        return replace(coded, declared=True)

    def read_categories(self, name: str) -> Source:
        """Return a column that the user calls categorical. Codes are numbers where they all are."""
        labels = self.read(name, as_labels=True)
        if isinstance(labels, Coded):
            numbers = [
                _number(cell) for cell in labels.cells if str(cell).casefold() not in GAP_WORDS
            ]
            if None not in numbers and len(set(numbers)) == len(numbers):
                return np.array([*map(_number, labels.cells), None], dtype=float)[labels.codes]
        return labels

    def _cell(self, cell: Any) -> Any:
        cell = tidy(cell)
        word = cell.casefold() if isinstance(cell, str) else None
        if word in MISSING_WORDS or word in self._given_words:
            return None
        return None if self._given_numbers and _number(cell) in self._given_numbers else cell


def match_names(words: Sequence[str], names: Sequence[str], flag: str) -> list[str]:
    """Return the columns that a flag names. A word may list several, between commas."""
    found = []
    for word in words:
        for name in [as_name(word)] if as_name(word) in names else map(as_name, word.split(",")):
            if name not in names:
                raise ValueError(f"{flag}: there is no column {name!r}; {suggest(name, names)}")
            found.append(name)
    return found


def _number(cell: Any) -> float | None:
    try:
        return float(cell) if "_" not in str(cell) else None
    except (TypeError, ValueError):
        return None


def _likely_decimal(raw: RawTable, dropped: Collection[str]) -> str | None:
    """Return the one decimal mark that the numeric columns show, asking those in use first."""
    for in_use in (True, False):
        marks: set[str] = set()
        for name, column in zip(raw.names, raw.columns, strict=True):
            if isinstance(column, Coded) and (name not in dropped) == in_use:
                texts = [cell for cell in column.cells[:_EVIDENCE_CELLS] if isinstance(cell, str)]
                if 2 * sum(text[-1:].isdigit() for text in texts) > len(texts):
                    marks |= evident_marks(texts)
        if marks:
            return marks.pop() if len(marks) == 1 else None
    return None
