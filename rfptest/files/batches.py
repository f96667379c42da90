"""Gathers batches of text cells into columns, converting plain numbers a whole batch at a time."""

from collections.abc import Sequence
from dataclasses import replace
from itertools import chain, pairwise
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from rfptest.data.sources import Coded, take
from rfptest.files.raw import Cells, tidied
from rfptest.support.arrays import Flags, Floats, Indices

_PLAIN = r"^[+-]?(\d+\.?\d*|\.\d+)([eE][+-]?\d+)?$"
# With each decimal mark, or none, the other marks make a cell no plain number.
_MARKS = {",": bytes.maketrans(b",.", b".x"), None: bytes.maketrans(b".", b"x")}
_ZERO, _SPACE = ord("0"), ord(" ")


def plain_numbers(cells: Any, decimal: str | None) -> tuple[Floats, Flags]:
    """Return the numbers in an Arrow array of text, NaN elsewhere, and which others are filled.

    A cell with a leading zero, such as 01001, may be a code, and so is not plain. Nor is 1E1.
    """
    ends = np.frombuffer(cells.buffers()[1], np.int32, len(cells) + 1)
    data = cells.buffers()[2]
    if not ends[-1]:
        return np.full(len(cells), np.nan), np.zeros(len(cells), np.bool_)
    text, lengths = np.frombuffer(data, np.uint8), np.diff(ends)
    first, last = text.take(ends[:-1], mode="clip"), text.take(ends[1:] - 1, mode="clip")
    filled = lengths > 0
    if (((first == _SPACE) | (last == _SPACE)) & filled).any():
        return plain_numbers(pc.ascii_trim(cells, " "), decimal)
    second = text.take(ends[:-1] + 1, mode="clip")
    plain = (
        filled & (last - _ZERO < 10) & ~((first == _ZERO) & (second - _ZERO < 10) & (lengths > 1))
    )
    if len(marks := np.flatnonzero(text[: ends[-1] - 1] == ord("E"))):
        owners = ends.searchsorted(marks[text[marks + 1] - _ZERO < 10], "right") - 1
        plain[owners[second[owners] != ord(".")]] = False
    if decimal != ".":
        data = pa.py_buffer(data.to_pybytes().translate(_MARKS[decimal]))

    def only(flags: Flags) -> Any:
        mask = None if flags.all() else pa.py_buffer(np.packbits(flags, bitorder="little"))
        return pa.Array.from_buffers(pa.string(), len(cells), [mask, cells.buffers()[1], data])

    try:
        numbers = only(plain).cast(pa.float64())
    except pa.ArrowInvalid:
        plain &= (
            _array(pc.match_substring_regex(only(filled | True), _PLAIN).cast("u1"), np.uint8) > 0
        )
        numbers = only(plain).cast(pa.float64())
    values = _array(numbers, np.float64)
    return values if plain.all() else np.where(plain, values, np.nan), filled & ~plain


class Gatherer:
    """Columns that are `textual` keep every cell as it is spelled. `timed` ones may hold dates."""

    def __init__(
        self, textual: Sequence[bool], decimal: str | None, timed: Sequence[int] = ()
    ) -> None:
        self._numeric = np.flatnonzero(np.logical_not(textual))
        self._timed = np.isin(self._numeric, timed)
        self._texts: dict[int, list[Any]] = {j: [] for j, is_text in enumerate(textual) if is_text}
        self._decimal, self.n_rows = decimal, 0
        self._numbers = np.empty((len(self._numeric), 0))
        self._words: list[tuple[Indices, Indices, Any]] = []

    def reserve(self, n_rows: int) -> None:
        """Make room for so many rows in all. Room that is never used costs no memory."""
        if n_rows > self._numbers.shape[1]:
            filled = self._numbers[:, : self.n_rows]
            self._numbers = np.empty((len(filled), max(n_rows, 2 * self.n_rows)))
            self._numbers[:, : self.n_rows] = filled

    def add_columns(self, columns: Sequence[Any]) -> None:
        """Take the next rows, as an Arrow array for each column: of text, numbers or dates."""
        self.reserve(end := self.n_rows + len(columns[0]))
        for place, parts in self._texts.items():
            parts.append(columns[place])
        spelled = []
        for owner, column in enumerate(columns[place] for place in self._numeric.tolist()):
            if column.type == pa.string():
                spelled.append(owner)
                continue
            self._numbers[owner, self.n_rows : end] = _array(
                column, np.int64 if self._timed[owner] else np.float64
            )
            if column.null_count:
                gaps = _array(column.is_null().cast("u1"), np.bool_)
                self._numbers[owner, self.n_rows : end][gaps] = np.nan
        if spelled:
            self._convert(
                pa.concat_arrays([columns[j] for j in self._numeric[spelled]]), np.array(spelled)
            )
        self.n_rows = end

    def add_rows(self, rows: Sequence[Sequence[str]]) -> None:
        self.reserve(self.n_rows + len(rows))
        for place, parts in self._texts.items():
            parts.append(text_array([row[place] for row in rows]))
        if len(self._numeric):
            places = self._numeric[:, None] + len(rows[0]) * np.arange(len(rows))
            cells = _taken(text_array(list(chain.from_iterable(rows))), places.ravel())
            self._convert(cells, np.arange(len(self._numeric)))
        self.n_rows += len(rows)

    def columns(self) -> list[Cells]:
        found = {j: Cells.of_words(_coded(self._texts.pop(j))) for j in list(self._texts)}
        numbers = self._numbers[:, : self.n_rows]
        found.update(zip(self._numeric.tolist(), map(Cells, numbers), strict=True))
        if self._words:
            owners, rows = (np.concatenate([one[k] for one in self._words]) for k in (0, 1))
            words = tidied(_coded([one[2] for one in self._words]))
            order = np.flatnonzero(words.codes >= 0)
            order = order[np.argsort(owners[order], kind="stable")]
            ends = np.searchsorted(owners[order], np.arange(len(numbers) + 1)).tolist()
            for owner, (start, stop) in enumerate(pairwise(ends)):
                if stop > start:
                    own: Any = take(words, order[start:stop])
                    found[self._numeric[owner]] = Cells(
                        numbers[owner], rows[order[start:stop]], own
                    )
        for place in self._numeric[self._timed].tolist():
            found[place] = replace(found[place], is_timed=True)
        return [found[place] for place in range(len(found))]

    def _convert(self, cells: Any, owners: Indices) -> None:
        """`cells` are the next rows of these of the numeric columns, a column after another."""
        numbers, others = plain_numbers(cells, self._decimal)
        n_rows = len(cells) // len(owners)
        if self._timed[owners].any():  # A plain number is no date.
            timed = np.repeat(self._timed[owners], n_rows)
            numbers, others = (
                np.where(timed, np.nan, numbers),
                others | (timed & ~np.isnan(numbers)),
            )
        self._numbers[owners, self.n_rows : self.n_rows + n_rows] = numbers.reshape(-1, n_rows)
        if len(places := np.flatnonzero(others)):
            which, rows = np.divmod(places.astype(np.int32), n_rows)
            self._words.append(
                (owners.astype(np.int32)[which], rows + self.n_rows, _taken(cells, places))
            )


def spells_nan(column: Any) -> bool:
    """Tell whether Arrow took the word NaN for a number, which would leave it without a note."""
    return column.type == pa.float64() and bool(np.isnan(_array(column, np.float64)).any())


def _taken(cells: Any, places: Indices) -> Any:
    buffer = pa.py_buffer(places.astype(np.int64, copy=False))
    return cells.take(pa.Array.from_buffers(pa.int64(), len(places), [None, buffer]))


def _coded(parts: list[Any]) -> Coded:
    if not parts:
        return Coded([], np.zeros(0, np.int32))
    encoded = pa.chunked_array(parts).dictionary_encode()
    codes = np.concatenate([_array(chunk.indices, np.int32) for chunk in encoded.chunks])
    distinct = encoded.chunks[-1].dictionary
    del encoded, parts[:]
    pa.default_memory_pool().release_unused()
    return Coded(distinct.to_pylist(), codes)


def _array(array: Any, dtype: Any) -> Any:
    """View an Arrow array's values. Its own way to would load pandas."""
    return np.frombuffer(array.buffers()[1], dtype, len(array), array.offset * dtype().itemsize)


def text_array(cells: Sequence[str]) -> Any:
    """Make an Arrow array, likewise."""
    joined = "\0".join([*cells, ""]).encode()
    ends = np.flatnonzero(np.frombuffer(joined, np.uint8) == 0) - np.arange(len(cells))
    ends = np.append(0, ends).astype(np.int32)
    buffers = [None, pa.py_buffer(ends), pa.py_buffer(joined.replace(b"\0", b""))]
    return pa.Array.from_buffers(pa.string(), len(cells), buffers)
