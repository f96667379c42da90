"""Turns a table with a row for each feature into one with a column for each."""

from dataclasses import replace

import numpy as np

from rfptest.data.sources import Coded, code_cells
from rfptest.files.notes import Notes
from rfptest.files.options import Request
from rfptest.files.raw import Cells, RawTable, Unreadable, as_name


def transposed(table: RawTable, request: Request, notes: Notes) -> RawTable:
    """The first column has the features' names. The header stays, unless it only names samples."""
    for name, one in zip(table.names, table.columns, strict=True):
        if isinstance(one, Unreadable):
            raise ValueError(f"column {name!r} holds {one.holds}; save the file without it")
    columns = [one if isinstance(one, Cells) else _as_cells(one) for one in table.columns]
    places = [j for j in range(1, len(columns)) if table.names[j] or columns[j].filled().any()]
    if not places:
        raise ValueError("transpose=True needs names in the first column, and values in the others")
    n_rows = len(table.lines)
    names = [as_name(columns[0][row]) or f"row {table.lines[row]}" for row in range(n_rows)]
    numbers = np.column_stack([columns[place].numbers for place in places])
    words: dict[int, dict[int, object]] = {}
    for sample, column in enumerate(columns[place] for place in places):
        for row, code in zip(column.rows.tolist(), column.words.codes.tolist(), strict=True):
            words.setdefault(row, {})[sample] = column.words.cells[code]
    found = [
        Cells(own, np.array(list(words[row])), code_cells(words[row].values()))
        if row in words
        else Cells(own)
        for row, own in enumerate(numbers)
    ]
    samples = [table.names[place] for place in places]
    if request.on is not None and request.on not in names:
        names, found = [request.on, *names], [Cells.of(samples), *found]
    elif len(set(samples)) < len(samples) or table.names[0] == request.target:
        names, found = [table.names[0] or "header", *names], [Cells.of(samples), *found]
    elif not request.no_header:
        notes.add("left out the header, which names the samples; no_header=True makes it a feature")
    return replace(
        table, names=names, columns=found, lines=np.array(places) + 1, line_word="column", short=()
    )


def _as_cells(source: np.ndarray | Coded) -> Cells:
    return Cells.of_words(source) if isinstance(source, Coded) else Cells.of(source.tolist())
