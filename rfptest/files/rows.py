"""Leaves out the rows and columns that are not data: gaps, totals, remarks and row labels."""

import re
from collections.abc import Callable, Iterator
from dataclasses import replace
from typing import Any

import numpy as np

from rfptest.files.header import number_in
from rfptest.files.notes import Notes
from rfptest.files.options import Request
from rfptest.files.raw import Cells, RawTable, as_name
from rfptest.support.arrays import Flags, Floats

_ROW_LABELS = re.compile(r"|Unnamed: 0|\.\.\.1|__index_level_0__")
_TOTAL = re.compile(
    r"(?:.{1,40} )?(?:sub-? ?)?(?:totals?|totale|totaal|summe|gesamt|sum|suma)(?: .{1,20})?:?", re.I
)
_PLAIN_TOTAL = re.compile(r"(?:grand )?totals?:?|sum:?", re.I)
_SUMMARIES: dict[str, Callable[[Floats], Any]] = {
    r"mean|average|avg\.?|mittelwert|moyenne|media": np.mean,
    r"s\.?d\.?|std?\.? ?(?:dev\.?)?|standard deviation": lambda x: [x.std(ddof=1), x.std()],
    r"s\.?e\.?m?|std\.? ?err(?:or)?|standard error": lambda x: x.std(ddof=1) / len(x) ** 0.5,
    r"var|variance": lambda x: [x.var(ddof=1), x.var()],
    r"median": np.median,
    r"min|minimum": np.min,
    r"max|maximum": np.max,
    r"n|count": len,
}
_MAX_FOOTER, _JUDGED_COLUMNS, _MAX_LABELS = 30, 40, 5000
_LEAST_ROWS = 4  # for a number to be taken for their sum or mean


def is_row_labels(name: str) -> bool:
    """Tell whether R or pandas gives this name to the row labels that it writes."""
    return bool(_ROW_LABELS.fullmatch(name))


def cleared(table: RawTable, request: Request, notes: Notes) -> RawTable:
    """Return a table of `Cells` with only its data, and a name for each column."""
    table = table.keep(~(_empty(table) | skipped(table, request)))
    repeats = _repeated_headers(table)
    if repeats.any():
        _note(notes, table, repeats, "the header is repeated")
        table = table.keep(~repeats)
    if len(table.lines) and not (request.keep_rows or request.transpose):
        for find, why in ((_subtotals, "a total"), (_footer, "a footer")):
            if (found := find(table)).any():
                first = next(filter(None, (c[int(found.argmax())] for c in table.columns)), 0)
                text = f"{as_name(first)[:30]!r} looks like {why}; keep_rows=True undoes that"
                _note(notes, table, found, text)
                table = table.keep(~found)
    if not len(table.lines):
        raise ValueError("the file has a header but no rows")
    if table.short and len(short := np.intersect1d(table.short, table.lines)):
        notes.add(
            f"{len(short):,} of the rows have fewer cells than the header, first in line "
            f"{short[0]}; their last cells are taken as missing, unless skip_lines= leaves them out"
        )
    if request.transpose:
        return table
    if request.on is not None and request.on not in table.names and is_row_labels(table.names[0]):
        table = replace(table, names=[request.on, *table.names[1:]])  # They are the IDs.
    return named(table, notes)


def skipped(table: RawTable, request: Request) -> Flags:
    flags = np.zeros(len(table.lines), np.bool_)
    for lines in request.skip_lines:
        flags |= (lines.start <= table.lines) & (table.lines < lines.stop)
    return flags


def named(table: RawTable, notes: Notes) -> RawTable:
    kept: list[tuple[str, Cells]] = []
    for place, (name, column) in enumerate(zip(table.names, table.columns, strict=True)):
        if not name and not column.filled().any():
            continue
        if not kept and is_row_labels(name) and _count_distinct(column) == len(table.lines):
            notes.add("left out the unnamed first column, which holds row labels")
            continue
        kept.append((name or f"column {place + 1}", column))
    return replace(table, names=[one for one, _ in kept], columns=[one for _, one in kept])


def _count_distinct(column: Cells) -> int:
    return len(column.words.cells) + len(np.unique(column.numbers[~np.isnan(column.numbers)]))


def _note(notes: Notes, table: RawTable, rows: Flags, why: str) -> None:
    lines = table.lines[rows].tolist()
    shown = ", ".join(map(str, lines[:5])) + ", ..." * (len(lines) > 5)
    plural = "s" * (len(lines) > 1)
    notes.add(f"left out {len(lines):,} row{plural} (line{plural} {shown}), where {why}")


def _empty(table: RawTable) -> Flags:
    flags = np.ones(len(table.lines), np.bool_)
    for column in table.columns:
        flags &= ~column.filled()
        if not flags.any():
            break
    return flags


def _repeated_headers(table: RawTable) -> Flags:
    flags = np.zeros(len(table.lines), np.bool_)
    pairs = [pair for pair in zip(table.names, table.columns, strict=True) if pair[0]]
    for name, column in pairs[:1]:
        codes = [column.words.cells.index(name)] if name in column.words.cells else []
        for row in column.rows_with(codes).tolist():
            flags[row] = all(as_name(one[row]) == own for own, one in pairs[:_JUDGED_COLUMNS])
    return flags


def _measured(table: RawTable) -> list[Floats]:
    """Return the first columns that are mostly numbers, however those are written."""
    found = []
    for column in table.columns[:_JUDGED_COLUMNS]:
        numbers, words = column.numbers, column.words
        sampled = words.cells[:: len(words.cells) // 20 + 1]
        if len(words.cells) <= _MAX_LABELS and any(number_in(cell) is not None for cell in sampled):
            spelled = np.array(list(map(number_in, words.cells)), float)
            if not np.isnan(spelled).all():
                numbers = numbers.copy()
                numbers[column.rows] = spelled[words.codes]
        if 2 * np.count_nonzero(np.isfinite(numbers)) > len(numbers) and not column.is_timed:
            found.append(numbers)
    return found


def _matches(columns: list[Floats], row: int, rows: Any, summary: Callable[[Floats], Any]) -> int:
    """Count the columns in which a row is a summary of others, to its last digit, if most are."""
    hits = []
    for column in columns:
        value, others = float(column[row]), column[rows]
        others = others[np.isfinite(others)]
        if np.isfinite(value) and len(others) > 1 and 0 < np.abs(others).max() < 1e100:
            digits = next((d for d in range(7) if round(value, d) == value), 7)
            slack = 0.51 * 10.0**-digits
            if summary is np.sum:  # The rows may have been rounded after they were added.
                slack *= len(others) ** 0.5 if digits else 1
            hits.append(np.abs(np.subtract(summary(others), value)).min() <= slack)
    return sum(hits) if 2 * sum(hits) > len(hits) else 0


def _subtotals(table: RawTable) -> Flags:
    """Find rows that are labelled as totals, and are those of the rows above or of all the rest."""
    labelled = np.zeros(len(table.lines), np.bool_)
    for column in table.columns[:3]:
        if len(cells := column.words.cells) <= _MAX_LABELS:
            codes = [code for code, cell in enumerate(cells) if _TOTAL.fullmatch(str(cell))]
            labelled[column.rows_with(codes)] = True
    flags, rows = np.zeros_like(labelled), np.flatnonzero(labelled).tolist()
    if not rows or len(rows) > len(labelled) / 2:
        return flags
    columns = _measured(table)
    for before, row, after in zip([-1, *rows], rows, [*rows[1:], len(flags)], strict=False):
        parts = [slice(before + 1, row), slice(row + 1, after), *[~labelled] * (row == rows[-1])]
        flags[row] = any(_matches(columns, row, part, np.sum) for part in parts)
    # Some would match by chance where "total" is an ordinary label.
    return flags if 2 * flags.sum() > len(rows) else np.zeros_like(flags)


def _footer(table: RawTable) -> Flags:
    """Find the last rows that are remarks, or summaries of those above."""
    n_rows, columns = len(table.lines), _measured(table)
    flags, end = np.zeros(n_rows, np.bool_), n_rows
    labels = dict(_last_labels(table))
    while end > 1 and labels.get(end - 1):
        end -= 1
    # A label alone may be data, as "average" is among ratings. So a summary must be borne out.
    sure = False
    for row in range(end, n_rows):
        label, is_odd = labels[row]
        summaries = [
            f for words, f in _SUMMARIES.items() if re.fullmatch(f"(?:{words}):?", label, re.I)
        ]
        sure = sure or is_odd or any(_matches(columns, row, slice(end), f) for f in summaries)
        flags[row] = sure
    # One with no known label is a sum or a mean by its numbers alone.
    for first in range(max(end - 3, _LEAST_ROWS), end):
        apart = table.lines[first] > table.lines[first - 1] + 1
        outside = any(
            abs(c[first]) > np.fmax.reduce(np.abs(c[max(first - 999, 0) : first])) for c in columns
        )
        is_sum = outside and _matches(columns, first, slice(first), np.sum) >= min(len(columns), 2)
        if is_sum or (apart and _matches(columns, first, slice(first), np.mean) >= 2):
            flags[first] = True
            for row in range(first + 1, end):
                flags[row] = any(
                    _matches(columns, row, slice(first), f) for f in _SUMMARIES.values()
                )
            flags[end:] = True
            break
    return flags


def _last_labels(table: RawTable) -> Iterator[tuple[int, tuple[str, bool]]]:
    """Yield each last row's label, if it may be no data, and whether that alone shows it."""
    n_rows, columns = len(table.lines), table.columns[:_JUDGED_COLUMNS]
    known = re.compile(f"(?:{'|'.join(_SUMMARIES)}):?", re.I)
    for row in range(n_rows - 1, max(n_rows - _MAX_FOOTER, 0), -1):
        filled = [(column, cell) for column in columns if (cell := column[row]) != ""]
        if not filled or not isinstance(filled[0][1], str) or number_in(filled[0][1]) is not None:
            return
        column, label = filled[0]
        is_new = len(column.rows_with([column.words.cells.index(label)])) == 1
        is_remark = len(filled) == 1 and (sum(map(bool, table.names)) > 2 or len(label.split()) > 2)
        among_numbers = 2 * len(column.rows) < n_rows and np.isfinite(column.numbers).any()
        if is_remark or (is_new and _PLAIN_TOTAL.fullmatch(label)):
            yield row, (label, True)
        elif is_new and known.fullmatch(label):
            yield row, (label, bool(among_numbers))
        else:
            return
