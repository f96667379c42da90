"""Interprets a file's columns, one at a time, so that an unused one cannot get in the way."""

import datetime as dt
from collections import Counter
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import replace
from operator import length_hint
from typing import Any

import numpy as np

from rfptest.data.cells import GAP_WORDS, MISSING_WORDS, Spelling
from rfptest.data.numerals import evident_marks
from rfptest.data.sources import Coded, Source, code_array, is_missing
from rfptest.files.codes import suspect_codes
from rfptest.files.notes import Notes
from rfptest.files.options import Request
from rfptest.files.raw import Cells, Unreadable, as_name, as_text, keep, tidied
from rfptest.files.read import read_raw
from rfptest.files.words import (
    AS_LABELS,
    AS_NUMBERS,
    Tell,
    as_labels,
    as_moments,
    read_words,
    tell_missing,
)
from rfptest.support.arrays import Flags, Floats, Indices
from rfptest.support.cached import cached_property
from rfptest.support.checks import listing, suggest

_FEW_CODES, _MANY_LEVELS = 20, 1000
_SERIAL_DAYS = (3000, 80_000)  # 1908 to 2119


class FileColumns:
    """A file's columns by name, the rows of it that are in use, and the notes on reading them."""

    def __init__(self, path: Any, request: Request) -> None:
        self.notes, self._request = Notes(), request
        self._raw = raw = read_raw(path, request, self.notes)
        self.names = raw.names
        self._places, self._counts = {n: j for j, n in enumerate(raw.names)}, Counter(raw.names)
        self._kept: Flags | None = None
        self._responses: set[str] = set()
        self._not_na = frozenset(word.strip().casefold() for word in request.not_na)
        self._given_words = {word.strip().casefold() for word in request.na}
        self._given_numbers = [x for word in request.na if (x := _number(word)) is not None]
        self._has_numbers = raw.origin == "workbook" and any(
            np.isfinite(column.numbers).any() for column in raw.columns
        )
        self.categorical: set[str] = set()
        self.numeric: set[str] = set()

    @property
    def lines(self) -> Indices:
        return self._raw.lines if self._kept is None else self._raw.lines[self._kept]

    def place(self, row: int) -> str:
        return f"{self._raw.line_word} {self.lines[row]}"

    def match(self, words: Sequence[str], role: str) -> list[str]:
        """Return the columns that some words name. A word may list several, between commas."""
        found = []
        for word in words:
            for name in map(as_name, [word] if as_name(word) in self._places else word.split(",")):
                known = [one for one in (name, f"column {name}") if one in self._places]
                if not known:
                    raise ValueError(
                        f"{role}: there is no column {name!r}; {suggest(name, self.names)}"
                    )
                found.append(known[0])
        return found

    def set_types(self) -> None:
        """Take the user's word on which columns are labels, and which numbers."""
        self.categorical = set(self.match(self._request.categorical, "categorical="))
        self.numeric = set(self.match(self._request.numeric, "numeric="))
        if both := self.categorical & self.numeric:
            raise ValueError(f"{listing(both)} is in both categorical= and numeric=; choose one")

    def require(self, names: Sequence[str], which: str = "rows", as_labels: bool = False) -> None:
        """Leave out the rows in which any of some columns is missing."""
        self._responses.update(names)
        gaps = {name: is_missing(self.read(name, as_labels)) for name in names}
        if empty := [name for name in gaps if gaps[name].all()]:
            raise ValueError(f"the target {empty[0]!r} has no values; choose another column")
        absent = np.logical_or.reduce(list(gaps.values()))
        if absent.any():
            self.notes.add(
                f"left out {absent.sum():,} of {len(absent):,} {which}, "
                f"which have no {listing(name for name in gaps if gaps[name].any())}"
            )
            self._kept = ~absent

    def read(self, name: str, labels: bool = False) -> Source:
        """Return a column as numbers, dates, durations or labels."""
        if name not in self._places:
            raise ValueError(f"there is no column {name!r}; {suggest(name, self.names)}")
        if self._counts[name] > 1:
            raise ValueError(f"more than one column is named {name!r}; rename one, or pass drop=")
        column = self._raw.columns[self._places[name]]
        if isinstance(column, Unreadable):
            raise ValueError(f"column {name!r} holds {column.holds}; leave it out with drop=")
        column = column if self._kept is None else keep(column, self._kept)
        if n_unsaved := self._raw.unsaved.get(name):
            cure = "open the workbook in a spreadsheet program, and save it again"
            if not column.filled().any():
                raise ValueError(
                    f"the formulas in column {name!r} have no saved values; {cure}, or pass drop="
                )
            self.notes.about(name, n_unsaved, "formulas have no saved values", cure)
        forced = labels or name in self.categorical
        source = (self._untyped if isinstance(column, Cells) else self._typed)(name, column, forced)
        if isinstance(source, Coded):
            self._tell_spacing(name, source)
            if not (source.ordered or (isinstance(column, Coded) and column.declared)):
                source = _arranged(source, name in self._responses)
            return _as_codes(source) if forced and not labels else source
        if source.dtype.kind in "fiu":
            source = self._without_codes(name, source)
        return source

    def _tell_spacing(self, name: str, coded: Coded) -> None:
        if len(coded.cells) <= _MANY_LEVELS:
            plain = [" ".join(str(cell).split()) for cell in coded.cells]
            counts = Counter(plain)
            if odd := [
                i for i, one in enumerate(plain) if counts[one] > 1 and one != coded.cells[i]
            ]:
                what = "kept labels apart that differ only in spacing"
                self._teller(name, coded)(odd, what, "correct them if they are one")

    def _teller(self, name: str, coded: Coded) -> Tell:
        def tell(codes: Any, what: str, cure: str) -> None:
            if n_cells := np.count_nonzero(np.isin(coded.codes, list(codes))):
                self.notes.about(name, n_cells, what, cure)

        return tell

    @cached_property
    def _likely_decimal(self) -> str | None:
        """In a workbook, numbers that were typed as text show their mark to each other."""
        if self._raw.origin != "workbook":
            return self._raw.decimal
        cells = (cell for column in self._raw.columns[:100] for cell in column.words.cells[:100])
        marks = evident_marks(cell for cell in cells if isinstance(cell, str))
        return marks.pop() if len(marks) == 1 else None

    def _spelling(self, decimal: str | None = None) -> Spelling:
        raw, request = self._raw, self._request
        return Spelling(
            decimal=request.decimal or decimal,
            likely_decimal=self._likely_decimal,
            points_are_decimal=raw.delimiter != ";",
            date_order=request.date_order,
            last_year=request.last_year,
            gap_words=GAP_WORDS - self._not_na,
            stray_cure="correct it, or pass na= for a missing value, or categorical= or drop=",
            decimal_cure="pass decimal='.' or decimal=','",
            date_cure="pass date_order='dmy', 'mdy' or 'ymd'",
            place=self.place,
        )

    def _without_words(self, name: str, coded: Coded, usual: frozenset[str]) -> Coded:
        """Make missing the cells that the user named, and the `usual` words."""
        words = (usual - self._not_na) | self._given_words
        lengths = np.fromiter(map(length_hint, coded.cells), np.intp, len(coded.cells))
        short = np.flatnonzero(lengths <= max(map(len, words), default=-1)).tolist()
        gone = [code for code in short if str(coded.cells[code]).casefold() in words]
        if self._given_numbers:
            gone += [
                i for i, cell in enumerate(coded.cells) if _number(cell) in self._given_numbers
            ]
        if not gone:
            return coded
        kept = np.ones(len(coded.cells) + 1, np.bool_)
        kept[[*gone, -1]] = False
        for code in gone:
            if str(coded.cells[code]).casefold() in usual - self._given_words:
                tell_missing(self._teller(name, coded), code, coded.cells[code])
        cells = [cell for cell, flag in zip(coded.cells, kept, strict=False) if flag]
        return replace(
            coded, cells=cells, codes=np.where(kept, np.cumsum(kept) - 1, -1)[coded.codes]
        )

    def _untyped(self, name: str, column: Cells, labels: bool) -> Source:
        numbers: Any = column.numbers
        if column.is_timed:
            numbers = as_moments(numbers, "M8[us]")
            if self._given_words:  # A date such as 9999-12-31 may stand for none.
                numbers[np.isin(numbers, _dates(self._given_words))] = "NaT"
        if not len(column.rows):
            return as_labels(code_array(self._without_codes(name, numbers))) if labels else numbers
        has_numbers = not np.isnan(column.numbers).all()
        is_text = self._has_numbers and not has_numbers  # A workbook's writer chose text for it.
        usual = GAP_WORDS if has_numbers and not labels else MISSING_WORDS
        if is_text and all(len(str(c)) == 2 and str(c).isupper() for c in column.words.cells):
            usual = frozenset()  # NA is then a code like the others.
        words = self._without_words(name, column.words, usual)
        if not words.cells and not labels:
            return numbers
        numbers = (
            self._without_codes(name, numbers) if has_numbers and not column.is_timed else numbers
        )
        coded = _with_numbers(numbers, column.rows, words)
        if labels:
            return as_labels(coded)
        tell = self._teller(name, coded)
        if (
            is_text
            and name not in self.numeric
            and _are_digits(coded)
            and (
                len(coded.cells) <= _FEW_CODES
                or len(set(map(len, coded.cells))) == 1 < len(coded.cells[0]) - 3
            )
        ):
            tell(
                range(len(coded.cells)), "kept digits that are stored as text as labels", AS_NUMBERS
            )
            return as_labels(coded)
        if has_numbers and any(isinstance(cell, dt.date) for cell in words.cells):
            coded = self._with_serial_dates(coded, tell)
        # The plain numbers were read with this mark, so the rest must be too.
        fractional = (
            has_numbers
            and self._raw.origin == "text"
            and np.any(np.abs(np.modf(column.numbers)[0]) > 0)
        )
        how = self._spelling((self._raw.decimal or ".") if fractional else None)
        source = read_words(name, coded, how, tell, name in self.numeric, name in self._responses)
        if is_text and not isinstance(source, Coded) and source.dtype.kind == "f" and words.cells:
            texts = [i for i, cell in enumerate(coded.cells) if isinstance(cell, str)]
            tell(texts, "read text as numbers", AS_LABELS)
        return source

    def _typed(self, name: str, source: Source, labels: bool) -> Source:
        """Text stays text, unless it is all dates or decimals, which could not serve as labels."""
        if not isinstance(source, Coded):
            return source
        coded = self._without_words(name, tidied(source), frozenset())
        numeric = name in self.numeric
        if not numeric and (labels or coded.declared or _are_digits(coded)):
            return replace(coded, declared=True)
        tell = self._teller(name, coded)
        with suppress(*([] if numeric else [ValueError])):
            found = read_words(name, coded, self._spelling(), tell, numeric)
            if not isinstance(found, Coded) and not numeric:
                texts = [i for i, cell in enumerate(coded.cells) if isinstance(cell, str)]
                tell(texts, "read text as numbers or dates", AS_LABELS)
            return found
        return as_labels(coded)

    def _with_serial_dates(self, coded: Coded, tell: Tell) -> Coded:
        """A workbook stores a date as a count of days, which shows where its format is lost."""
        low, high = _SERIAL_DAYS
        serials = {i: c for i, c in enumerate(coded.cells) if type(c) is float and low < c < high}
        tell(serials, "read counts of days among dates as dates", AS_LABELS)
        cells, zero = list(coded.cells), dt.datetime.fromisoformat(self._raw.day_zero)
        for place, days in serials.items():
            cells[place] = zero + dt.timedelta(days)
        return replace(coded, cells=cells)

    def _without_codes(self, name: str, numbers: Floats) -> Floats:
        if self._given_numbers and (absent := np.isin(numbers, self._given_numbers)).any():
            numbers = np.where(absent, np.nan, numbers)
        for code in suspect_codes(numbers):
            what = f"{as_text(code)} may stand for a missing value, but was kept as a number"
            cure = f"na=[{as_text(code)}] makes it missing"
            self.notes.about(name, np.count_nonzero(numbers == code), what, cure)
        return numbers


def _with_numbers(numbers: Floats, rows: Indices, words: Coded) -> Coded:
    """Return a whole column as its distinct cells."""
    coded = code_array(numbers)
    coded.codes[rows] = np.where(words.codes < 0, -1, words.codes + len(coded.cells))
    return Coded(coded.cells + words.cells, coded.codes)


def _are_digits(coded: Coded) -> bool:
    return any(str(cell).isdecimal() for cell in coded.cells[:5]) and all(
        isinstance(cell, str) and (cell.isdecimal() or cell.casefold() in GAP_WORDS)
        for cell in coded.cells
    )


def _arranged(coded: Coded, is_response: bool) -> Coded:
    """Put first the level that estimates compare with, whatever the order of the rows.

    That is the commonest, as for text in Python; a response's classes are sorted.
    """
    if len(coded.cells) > _MANY_LEVELS:
        return coded
    counts = np.bincount(coded.codes + 1, minlength=len(coded.cells) + 1)[1:] * (not is_response)
    is_text = any(isinstance(cell, str) for cell in coded.cells)
    keys = list(zip(-counts, map(str, coded.cells) if is_text else coded.cells, strict=True))
    order = sorted(range(len(keys)), key=keys.__getitem__)
    codes = np.append(np.argsort(order), -1)[coded.codes]
    return replace(coded, cells=[coded.cells[place] for place in order], codes=codes)


def _as_codes(labels: Coded) -> Source:
    """Labels that are all distinct numbers go by their values, so that 10 sorts after 9."""
    numbers = [_number(cell) for cell in labels.cells if str(cell).casefold() not in GAP_WORDS]
    if None not in numbers and len(set(numbers)) == len(numbers) and not labels.ordered:
        return np.array([*map(_number, labels.cells), None], dtype=float)[labels.codes]
    return labels


def _dates(words: set[str]) -> Any:
    found = []
    for word in words:
        with suppress(ValueError):
            found += [np.datetime64(word.upper(), "us")] * (word.count("-") == 2)
    return np.array(found, "M8[us]")


def _number(cell: Any) -> float | None:
    try:
        number = float(cell) if "_" not in str(cell) else None
    except (TypeError, ValueError):
        return None
    return number if number == number else None
