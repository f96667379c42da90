"""A file's cells, found but not yet interpreted."""

import unicodedata
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Any, Literal

import numpy as np

from rfptest.data.sources import Coded, Source, code_cells, take
from rfptest.support.arrays import Flags, Floats, Indices
from rfptest.support.limits import MAX_CELLS, TooLargeError, check_memory

# A row's line in the file, and its cells.
Row = tuple[int, list[Any]]

_NO_ROWS = np.zeros(0, np.intp)
_NO_WORDS = Coded([], _NO_ROWS)
_UNSEEN = dict.fromkeys(map(ord, "\u200b\u2060\ufeff\u00ad"))
_SPACES = dict.fromkeys([0xA0, 0x202F, 0x3000, *range(0x2000, 0x200B)], " ")
_BYTES_A_CELL = 20


@dataclass(frozen=True)
class Cells:
    """A column: its plain numbers, NaN elsewhere; and its other filled cells, with their rows."""

    numbers: Floats
    rows: Indices = field(default_factory=lambda: _NO_ROWS)
    words: Coded = _NO_WORDS
    is_timed: bool = False
    """Its numbers are dates, in seconds since 1970."""

    @classmethod
    def of_words(cls, words: Coded) -> "Cells":
        words = tidied(words)
        filled = words.codes >= 0
        rows = np.flatnonzero(filled).astype(np.int32)
        return cls(
            np.broadcast_to(np.nan, len(filled)), rows, replace(words, codes=words.codes[rows])
        )

    @classmethod
    def of(cls, cells: Sequence[Any]) -> "Cells":
        """Sort cells that have types of their own."""
        if set(map(type, cells)) <= {float, int}:
            return cls(np.array(cells, float))
        plain = [type(cell) in (float, int) for cell in cells]
        others = cls.of_words(code_cells("" if p else c for c, p in zip(cells, plain, strict=True)))
        numbers = [cell if p else np.nan for cell, p in zip(cells, plain, strict=True)]
        return replace(others, numbers=np.array(numbers, float))

    def __getitem__(self, row: int) -> Any:
        place = np.searchsorted(self.rows, row)
        if place < len(self.rows) and self.rows[place] == row:
            return self.words.cells[self.words.codes[place]]
        return "" if np.isnan(self.numbers[row]) else float(self.numbers[row])

    def filled(self) -> Flags:
        flags = self.numbers == self.numbers
        flags[self.rows] = True
        return flags

    def rows_with(self, codes: Sequence[int]) -> Indices:
        return self.rows[np.isin(self.words.codes, codes)] if len(codes) else _NO_ROWS

    def keep(self, flags: Flags) -> "Cells":
        if not len(self.rows):
            return replace(self, numbers=self.numbers[flags])
        kept = np.flatnonzero(flags[self.rows])
        rows = (np.cumsum(flags) - 1)[self.rows[kept]]
        return Cells(self.numbers[flags], rows, take(self.words, kept), self.is_timed)  # type: ignore[arg-type]


@dataclass(frozen=True)
class Unreadable:
    """A typed file's column that has no single value in a row. It is refused only if it is used."""

    holds: str


@dataclass(frozen=True)
class RawTable:
    """Named columns. A name may be repeated. One that is not `Cells` has its type already."""

    names: list[str]
    columns: list[Any]
    lines: Indices
    origin: Literal["text", "workbook", "typed"] = "typed"
    delimiter: str | None = None
    decimal: str | None = None
    """The mark that a text file's numbers show, if they show just one."""
    day_zero: str = "1899-12-30"
    """The date from which a workbook counts days."""
    line_word: str = "line"
    short: Sequence[int] = ()
    """The lines with fewer cells than the header."""
    unsaved: Mapping[str, int] = field(default_factory=dict)
    """By column, how many of a workbook's formulas have no saved value."""

    def keep(self, flags: Flags) -> "RawTable":
        if flags.all():
            return self
        columns = [keep(column, flags) for column in self.columns]
        return replace(self, columns=columns, lines=self.lines[flags])


def keep(column: Cells | Source | Unreadable, flags: Flags) -> Any:
    if isinstance(column, Unreadable):
        return column
    return column.keep(flags) if isinstance(column, Cells) else take(column, np.flatnonzero(flags))


def tidy(cell: Any) -> Any:
    """Trim text, and give accents and spaces one spelling. An empty cell becomes ""."""
    if isinstance(cell, str):
        if cell.isascii():
            return cell.strip()
        return unicodedata.normalize("NFC", cell.translate(_UNSEEN | _SPACES)).strip()
    return "" if cell is None else cell


def tidied(words: Coded) -> Coded:
    """Tidy each cell, join those that are then alike, and make empty ones missing."""
    plain = set(map(type, words.cells)) == {str} and all(map(str.isascii, words.cells))
    cells = list(map(str.strip if plain else tidy, words.cells))
    if cells == words.cells and "" not in cells:
        return words
    again = code_cells(None if cell == "" else cell for cell in cells)
    return replace(words, cells=again.cells, codes=np.append(again.codes, -1)[words.codes])


def as_text(cell: Any) -> str:
    if isinstance(cell, float):
        return str(int(cell)) if cell.is_integer() else f"{cell:.15g}"
    return str(cell)


def as_name(cell: Any) -> str:
    return " ".join(as_text(tidy(cell)).split())


def check_size(n_cells: float, bytes_a_cell: float = _BYTES_A_CELL) -> None:
    """Refuse a table before it is read."""
    cure = "save a sample of its rows or columns"
    if n_cells > MAX_CELLS:
        raise TooLargeError(
            f"the table has about {n_cells:,.0f} cells, and the limit is {MAX_CELLS:,}; {cure}"
        )
    check_memory(n_cells * bytes_a_cell, f"a table of about {n_cells:,.0f} cells", cure)
