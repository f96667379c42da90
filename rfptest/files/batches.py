"""Gathers batches of text cells into columns, converting plain numbers a whole batch at a time."""

from collections.abc import Sequence
from itertools import pairwise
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

    A cell with a leading zero, such as 01001, may be a code, and so is not plain.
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
    """Columns that are `textual` keep every cell as it is spelled."""

    def __init__(self, textual: Sequence[bool], decimal: str | None) -> None:
        self._numeric = [place for place, is_text in enumerate(textual) if not is_text]
        self._texts: dict[int, list[Any]] = {j: [] for j, is_text in enumerate(textual) if is_text}
        self._decimal, self.n_rows = decimal, 0
        self._numbers: list[Floats] = []
        self._words: list[tuple[Indices, Indices, Any]] = []

    def add(self, columns: Sequence[Any]) -> None:
        """Take the next rows, as an Arrow array of text for each column."""
        n_rows = len(columns[0])
        for place, parts in self._texts.items():
            parts.append(columns[place])
        if self._numeric:
            cells = pa.concat_arrays([columns[place] for place in self._numeric])
            numbers, others = plain_numbers(cells, self._decimal)
            self._numbers.append(numbers.reshape(-1, n_rows))
            if len(places := np.flatnonzero(others)):
                taken = pa.Array.from_buffers(pa.int64(), len(places), [None, pa.py_buffer(places)])
                owners, rows = np.divmod(places.astype(np.int32), n_rows)
                self._words.append((owners, rows + self.n_rows, cells.take(taken)))
        self.n_rows += n_rows

    def columns(self) -> list[Cells]:
        found = {j: Cells.of_words(_coded(self._texts.pop(j))) for j in list(self._texts)}
        numbers, end = np.empty((len(self._numeric), self.n_rows)), self.n_rows
        while self._numbers:
            part = self._numbers.pop()
            numbers[:, end - part.shape[1] : end], end = part, end - part.shape[1]
            pa.default_memory_pool().release_unused()
        found.update(zip(self._numeric, map(Cells, numbers), strict=True))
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
        return [found[place] for place in range(len(found))]


def _coded(parts: list[Any]) -> Coded:
    if not parts:
        return Coded([], np.zeros(0, np.int32))
    encoded = pa.chunked_array(parts).dictionary_encode()
    codes = np.concatenate([_array(chunk.indices, np.int32) for chunk in encoded.chunks])
    return Coded(encoded.chunks[-1].dictionary.to_pylist(), codes)


def _array(array: Any, dtype: Any) -> Any:
    """View an Arrow array's values. Its own way to would load pandas."""
    return np.frombuffer(array.buffers()[1], dtype, len(array), array.offset * dtype().itemsize)


def text_array(cells: Sequence[str]) -> Any:
    """Make an Arrow array, likewise."""
    encoded = list(map(str.encode, cells))
    ends = np.cumsum([0, *map(len, encoded)], dtype=np.int32)
    buffers = [None, pa.py_buffer(ends), pa.py_buffer(b"".join(encoded))]
    return pa.Array.from_buffers(pa.string(), len(cells), buffers)
