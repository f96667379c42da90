"""Joins two files by a column of IDs, as a table of measurements and its samples' metadata."""

from collections import Counter
from dataclasses import replace
from typing import Any

import numpy as np

from rfptest.data.sources import Source, code_array, take
from rfptest.files.columns import FileColumns
from rfptest.files.options import Request
from rfptest.files.raw import as_text
from rfptest.support.checks import listing


def open_columns(path: Any, request: Request) -> FileColumns:
    return (FileColumns if request.join is None else JoinedColumns)(path, request)


class JoinedColumns(FileColumns):
    """The rows of the first file whose ID is also in the second, with the columns of both."""

    def __init__(self, path: Any, request: Request) -> None:
        on = request.on
        assert on is not None
        request = replace(request, as_text=(*request.as_text, on))
        super().__init__(path, request)
        self._joined: set[str] = set()
        try:
            self._other = other = FileColumns(request.join, request.without_layout())
            theirs = _ids(other, on)
        except ValueError as error:
            raise ValueError(f"in the file of join=, {error}") from None
        ours = _ids(self, on)
        places = {one: row for row, one in enumerate(theirs) if one is not None}
        rows = np.array([-1 if one is None else places.get(one, -1) for one in ours])
        if (rows < 0).all():
            raise ValueError(
                f"on=: the files share no ID; one has {listing(ours, 2)}, and the other "
                f"{listing(theirs, 2)}. Spell them alike"
            )
        for note in other.notes.general():
            self.notes.add(f"in the file of join=, {note}")
        for ids, known, role in ((ours, places, "first"), (theirs, set(ours) - {None}, "joined")):
            if lone := [one or "" for one in ids if one not in known]:
                self.notes.add(
                    f"left out {len(lone):,} of {len(ids):,} rows of the {role} file, whose ID is "
                    f"not in the other: {listing(lone, 3)}"
                )
        self._raw, self._rows = self._raw.keep(rows >= 0), rows[rows >= 0]
        more = [name for name in other.names if name != on]
        self.names = [*self.names, *more]
        self._counts.update(more)
        self._joined = set(more) - set(self._places)
        self._places.update(dict.fromkeys(self._joined, -1))
        other.notes, other._responses = self.notes, self._responses

    def read(self, name: str, labels: bool = False) -> Source:
        if name not in self._joined:
            return super().read(name, labels)
        self._other.categorical, self._other.numeric = self.categorical, self.numeric
        rows = self._rows if self._kept is None else self._rows[self._kept]
        return take(self._other.read(name, labels), rows)


def _ids(file: FileColumns, name: str) -> list[str | None]:
    source = file.read(file.match([name], "on=")[0], labels=True)
    coded = code_array(source) if isinstance(source, np.ndarray) else source
    cells = [*map(as_text, coded.cells), None]
    ids = [cells[code] for code in coded.codes]
    if repeated := [one for one, count in Counter(ids).items() if count > 1 and one is not None]:
        raise ValueError(f"on=: the IDs {listing(repeated, 3)} are repeated; give each one row")
    return ids
