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
from rfptest.files.batches import Gatherer, plain_numbers, spells_nan, text_array
from rfptest.files.header import SAMPLE_ROWS, Header, count_filled, find_header
from rfptest.files.notes import Notes
from rfptest.files.options import Request
from rfptest.files.raw import RawTable, Row, as_name, check_size
from rfptest.files.text import EXCEL_HINT, Text, likely_delimiter, records, split_lines
from rfptest.support.arrays import Indices
from rfptest.support.limits import MAX_COLUMNS
from rfptest.support.progress import stage

_SAMPLE_CHARACTERS, _LEAST_SAMPLE_LINES = 1 << 16, 5
_BLOCK, _ARROW_BLOCK = 1 << 21, 1 << 19  # characters
# Past this, what Arrow spends on each column of a block outweighs what it saves on the cells.
_WIDE = 600
_EVIDENCE_COLUMNS = 100
_ISO = re.compile(r"\d{4}-\d\d-\d\d(?:[T ]\d\d:\d\d(?::\d\d)?)?")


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
    del rows, sample, lines
    with stage("reading", 100) as reading:
        shown = 0
        while block:
            first += body.add(block, first)
            percent = max(int(100 * text.share_read()), shown)
            reading.advance(percent - shown)
            shown = percent
            block = text.block(_BLOCK // (4 if len(header.names) > _WIDE else 1))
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
        self._labels = _listed((*request.categorical, *request.as_text))
        rows = [self._padded(cells) for _, cells in sample]
        self._shown = _shown_decimal(names, rows, request)
        decimal = request.decimal or self._shown or (None if delimiter == ";" else ".")
        textual, fractional = self._kinds(rows, decimal)
        self._timed = [
            place
            for place in np.flatnonzero(textual).tolist()
            if len(names) <= _WIDE
            and names[place] not in self._labels
            and not request.transpose
            and _are_moments(rows, place)
        ]
        types = [pa.float64() if flag else pa.string() for flag in fractional]
        for place in self._timed:
            textual[place], types[place] = False, pa.timestamp("s")
        self._gatherer = Gatherer(textual, decimal, self._timed)
        self._lines: list[Indices] = []
        self._short: list[int] = []
        self._comments: list[int] = []
        # Arrow does not skip spaces before a cell.
        self._spaced = re.compile(
            r"  |\n | \n|^ " if delimiter == " " else re.escape(delimiter) + ' +"|\\n +"'
        )
        self._keys = list(map(str, range(len(names))))
        # Arrow converts decimals and dates until it meets a word. Whole numbers may be codes.
        self._conversions = [
            pa.csv.ConvertOptions(
                check_utf8=False,
                column_types=dict(zip(self._keys, kinds, strict=True)),
                null_values=[""],
                decimal_point=decimal or ".",
            )
            for kinds in ([types, [pa.string()] * len(names)] if len(names) <= _WIDE else [])
        ]

    def add(self, block: str, first: int) -> int:
        """Return how many lines were taken, from the one numbered `first`."""
        content = block.encode()
        is_end = np.frombuffer(content, np.uint8) == ord("\n")
        n_lines = int(np.count_nonzero(is_end)) + (not is_end[-1])
        expected = (self._gatherer.n_rows + n_lines) / max(self._text.share_read(), 1e-9)
        check_size(expected * len(self._names))
        self._gatherer.reserve(int(1.1 * expected if not self._gatherer.n_rows else expected))
        if (columns := self._regular(block, content)) is not None:
            filled = np.arange(n_lines)
            if len(columns[0]) < n_lines:  # Some lines are empty, or a row takes several.
                lengths = np.diff(np.flatnonzero(is_end), prepend=-1, append=len(content)) - 1
                filled = np.flatnonzero(lengths)
            if len(columns[0]) == len(filled):
                self._gatherer.add_columns(columns)
                self._lines.append(first + filled)
                return n_lines
        lines = split_lines(block)
        if rows := self._irregular(lines, first):
            self._gatherer.add_rows([cells for _, cells in rows])
            self._lines.append(np.array([line for line, _ in rows]))
        return len(lines)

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

    def _kinds(self, rows: list[list[str]], decimal: str | None) -> tuple[list[bool], list[bool]]:
        """Tell the columns that are mostly words or are called labels, and those of decimals."""
        request, width = self._request, len(self._names)
        cells = list(chain.from_iterable(rows))
        numbers, others = plain_numbers(text_array(cells), decimal)
        fractional = (np.modf(numbers)[0] != 0) & np.isfinite(numbers)
        fractional = fractional.reshape(-1, width).any(axis=0) & ~others.reshape(-1, width).any(
            axis=0
        )
        for place in np.flatnonzero(others).tolist():
            others[place] = cells[place].casefold() not in GAP_WORDS
        textual = (others * 1 - ~np.isnan(numbers)).reshape(-1, width).sum(axis=0) > 0
        textual |= np.array([name in self._labels for name in self._names])
        if request.transpose:
            textual = np.arange(width) == 0
        return textual.tolist(), (fractional & ~textual).tolist()

    def _regular(self, block: str, content: bytes) -> list[Any] | None:
        """Return a block's columns, if Arrow finds the right number of them."""
        last = block[block.rfind("\n", 0, len(block) - 1) + 1 :]
        text = np.frombuffer(content, np.uint8)
        spaced = self._delimiter == " " or (
            b'"' in content and ((text[:-1] == ord(" ")) & (text[1:] == ord('"'))).any()
        )
        spaced = spaced and self._spaced.search(block)
        if spaced or last.count('"') % 2 or not self._delimiter.isascii():
            return None
        for place, conversion in enumerate(self._conversions):
            try:
                table = pa.csv.read_csv(
                    pa.py_buffer(content),
                    pa.csv.ReadOptions(block_size=_ARROW_BLOCK, column_names=self._keys),
                    pa.csv.ParseOptions(delimiter=self._delimiter),
                    conversion,
                )
            except pa.ArrowInvalid:
                continue
            columns = table.combine_chunks().to_batches()[0].columns
            if not (b"n" in content or b"N" in content) or not any(map(spells_nan, columns)):
                del self._conversions[:place]
                return columns
        return None

    def _irregular(self, lines: list[str], first: int) -> list[Row]:
        width, kept = len(self._names), []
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
            kept.append((line, cells))
        return kept


def _listed(words: Sequence[str]) -> set[str]:
    return {as_name(part) for word in words for part in (word, *word.split(","))}


def _are_moments(rows: list[list[str]], place: int) -> bool:
    return all(_ISO.fullmatch(row[place]) for row in rows if row[place])


def _shown_decimal(names: list[str], rows: list[list[str]], request: Request) -> str | None:
    """Return the one decimal mark that the numeric columns show, asking those in use first."""
    dropped = _listed(request.drop)
    for in_use, some in ((True, rows[:20]), (True, rows), (False, rows)):
        marks: set[str] = set()
        for place, name in enumerate(names[:_EVIDENCE_COLUMNS]):
            texts = {row[place] for row in some}
            if (name not in dropped) == in_use and 2 * sum(t[-1:].isdigit() for t in texts) > len(
                texts
            ):
                marks |= evident_marks(texts)
        if marks:
            return marks.pop() if len(marks) == 1 else None
    return None
