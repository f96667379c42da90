"""Reads delimited text: its layout from a sample, and then its blocks with Arrow.

A block with anything irregular in it goes through the csv module, which knows each row's line.
"""

import re
from collections import Counter
from collections.abc import Sequence
from itertools import chain
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.csv

from rfptest.data.cells import GAP_WORDS
from rfptest.data.numerals import evident_marks
from rfptest.files.batches import Gatherer, plain_numbers, text_array
from rfptest.files.header import SAMPLE_ROWS, Header, count_filled, find_header
from rfptest.files.notes import Notes
from rfptest.files.options import Request
from rfptest.files.raw import RawTable, Row, as_name, check_size
from rfptest.files.text import EXCEL_HINT, Text, likely_delimiter, records, split_lines
from rfptest.support.arrays import Indices
from rfptest.support.limits import MAX_COLUMNS

_SAMPLE_CHARACTERS, _LEAST_SAMPLE_LINES = 1 << 17, 6
_BLOCK, _LARGEST_BLOCK, _BLOCK_LINES = 1 << 20, 1 << 26, 256
_EVIDENCE_COLUMNS = 100


def read_delimited(text: Text, request: Request, notes: Notes) -> RawTable:
    lines = _sample(text, request)
    delimiter = request.delimiter
    if lines and (hint := EXCEL_HINT.match(lines[0])):
        delimiter, lines[0] = delimiter or hint[1], "\n"
    for number in range(1, len(lines) + 1) if request.skip_lines else ():
        lines[number - 1] = "\n" if request.skips(number) else lines[number - 1]
    delimiter = delimiter or likely_delimiter(lines[max((request.header_line or 1) - 1, 0) :])
    if any(line.count(delimiter) > MAX_COLUMNS for line in lines):
        raise ValueError(f"the table has over {MAX_COLUMNS:,} columns, which is the limit")
    rows = [
        (n, list(map(str.strip, cells))) for n, cells in records(lines, text.lines(), 1, delimiter)
    ]
    rows = [row for row in rows if count_filled(row[1])]
    header = find_header(rows, request, notes)
    sample = rows[header.n_rows :][:SAMPLE_ROWS]
    if not sample:
        raise ValueError("the file has a header but no rows")
    body = _Body(text, request, delimiter, _fitted_names(header, sample), sample)
    block, first = "".join(lines[sample[0][0] - 1 :]), sample[0][0]
    size = min(max(_BLOCK, _BLOCK_LINES * len(lines[first - 1])), _LARGEST_BLOCK)
    block += text.block(size)
    while block:
        first += body.add(block, first)
        block = text.block(size)
    return body.table(notes)


def _sample(text: Text, request: Request) -> list[str]:
    lines = split_lines(text.block(_SAMPLE_CHARACTERS))
    while len(lines) < (request.header_line or 0) + _LEAST_SAMPLE_LINES or not any(
        map(str.strip, lines[-3:])
    ):
        if not (block := text.block(0 if len(lines) < 100 else _SAMPLE_CHARACTERS)):
            break
        lines += split_lines(block)
        check_size(len(lines), 100)
    return lines


def _fitted_names(header: Header, sample: Sequence[Row]) -> list[str]:
    """Give the header as many names as most rows have cells."""
    names, rows = header.names, [cells for _, cells in sample]
    width = Counter(map(len, rows)).most_common(1)[0][0]
    labelled = all(len(cells) == len(names) + 1 for cells in rows) and any(c[-1] for c in rows)
    if labelled and len({cells[0] for cells in rows}) == len(rows):
        return ["", *names]  # R's write.table gives its row labels no heading at all.
    return (
        names
        if any(any(cells[len(names) :]) for cells in rows)
        else names + [""] * (width - len(names))
    )


class _Body:
    """Takes the blocks of rows under a header."""

    def __init__(
        self, text: Text, request: Request, delimiter: str, names: list[str], sample: Sequence[Row]
    ) -> None:
        self._text, self._request, self._delimiter, self._names = text, request, delimiter, names
        rows = [self._padded(cells) for _, cells in sample]
        self._shown = _shown_decimal(names, rows, request)
        decimal = request.decimal or self._shown or (None if delimiter == ";" else ".")
        self._gatherer = Gatherer(self._textual(rows, decimal), decimal)
        self._lines: list[Indices] = []
        self._short: list[int] = []
        self._comments: list[int] = []
        # Arrow does not skip spaces before a cell.
        self._spaced = re.compile(
            r"  |\n | \n|^ " if delimiter == " " else re.escape(delimiter) + ' +"|\\n +"'
        )
        labels = list(map(str, range(len(names))))
        self._arrow = {
            "read_options": pa.csv.ReadOptions(
                use_threads=False, block_size=4 * _LARGEST_BLOCK, column_names=labels
            ),
            "convert_options": pa.csv.ConvertOptions(
                check_utf8=False, column_types=dict.fromkeys(labels, pa.string())
            ),
        }

    def add(self, block: str, first: int) -> int:
        """Return how many lines were taken, from the one numbered `first`."""
        n_lines = block.count("\n") + (not block.endswith("\n"))
        check_size(
            (self._gatherer.n_rows + n_lines)
            * len(self._names)
            / max(self._text.share_read(), 1e-9)
        )
        found = self._regular(block, first, n_lines)
        if found is None:
            lines = split_lines(block)
            found, n_lines = self._irregular(lines, first), len(lines)
        if len(found[1]):
            self._gatherer.add(found[0])
            self._lines.append(found[1])
        return n_lines

    def table(self, notes: Notes) -> RawTable:
        if self._comments:
            notes.add(f"left out {len(self._comments):,} comments, from line {self._comments[0]}")
        lines = np.concatenate([np.zeros(0, np.intp), *self._lines])
        columns = self._gatherer.columns()
        return RawTable(
            self._names, columns, lines, "text", self._delimiter, self._shown, short=self._short
        )

    def _padded(self, cells: list[str]) -> list[str]:
        return cells[: len(self._names)] + [""] * (len(self._names) - len(cells))

    def _textual(self, rows: list[list[str]], decimal: str | None) -> list[bool]:
        """Tell the columns that are mostly words, or that the user calls labels."""
        request, width = self._request, len(self._names)
        if request.transpose:
            return [True] + [False] * (width - 1)
        cells = list(chain.from_iterable(rows[:40]))
        numbers, others = plain_numbers(text_array(cells), decimal)
        for place in np.flatnonzero(others).tolist():
            others[place] = cells[place].casefold() not in GAP_WORDS
        wordy = (others * 1 - ~np.isnan(numbers)).reshape(-1, width).sum(axis=0) > 0
        words = (*request.categorical, *request.as_text)
        labels = {as_name(part) for word in words for part in (word, *word.split(","))}
        return [
            flag or name in labels for flag, name in zip(wordy.tolist(), self._names, strict=True)
        ]

    def _regular(self, block: str, first: int, n_lines: int) -> tuple[list[Any], Indices] | None:
        """Return a block's columns and lines, if each line is one whole row or is empty."""
        last = block[block.rfind("\n", 0, len(block) - 1) + 1 :]
        spaced = (self._delimiter == " " or ' "' in block) and self._spaced.search(block)
        if spaced or last.count('"') % 2 or not self._delimiter.isascii():
            return None
        content, parsing = block.encode(), pa.csv.ParseOptions(delimiter=self._delimiter)
        try:
            table = pa.csv.read_csv(pa.py_buffer(content), parse_options=parsing, **self._arrow)
        except pa.ArrowInvalid:
            return None
        lines = np.arange(first, first + n_lines)
        if len(table) < n_lines:
            ends = np.flatnonzero(np.frombuffer(content, np.uint8) == ord("\n"))
            lines = lines[np.diff([-1, *ends.tolist(), len(content)])[:n_lines] > 1]
        if len(table) != len(lines) or not len(table):
            return None
        return table.combine_chunks().to_batches()[0].columns, lines

    def _irregular(self, lines: list[str], first: int) -> tuple[list[Any], Indices]:
        width, kept, numbers = len(self._names), [], []
        for place in range(len(lines)) if self._request.skip_lines else ():
            lines[place] = "\n" if self._request.skips(first + place) else lines[place]
        for line, cells in records(lines, self._text.lines(), first, self._delimiter):
            if len(cells) != width:
                if not any(map(str.strip, cells)):
                    continue
                if cells[0].startswith("# "):
                    self._comments.append(line)
                    continue
                if any(map(str.strip, cells[width:])):
                    raise ValueError(
                        f"line {line} has {len(cells)} cells, but the header has {width}; quote "
                        "any cell that holds the delimiter, or pass delimiter=, header_line= or "
                        f"skip_lines={line}"
                    )
                self._short += [line] * any(self._names[len(cells) :])
                cells = self._padded(cells)
            kept.append(cells)
            numbers.append(line)
        return list(map(text_array, zip(*kept, strict=True))), np.array(numbers, np.intp)


def _shown_decimal(names: list[str], rows: list[list[str]], request: Request) -> str | None:
    """Return the one decimal mark that the numeric columns show, asking those in use first."""
    dropped = {as_name(part) for word in request.drop for part in (word, *word.split(","))}
    for in_use in (True, False):
        marks: set[str] = set()
        for place, name in enumerate(names[:_EVIDENCE_COLUMNS]):
            texts = {row[place] for row in rows}
            if (name not in dropped) == in_use and 2 * sum(t[-1:].isdigit() for t in texts) > len(
                texts
            ):
                marks |= evident_marks(texts)
        if marks:
            return marks.pop() if len(marks) == 1 else None
    return None
