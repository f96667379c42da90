"""Turns the bytes of a text file into blocks of whole lines, and lines into records."""

import csv
import io
import re
from collections import Counter
from collections.abc import Iterable, Iterator
from itertools import chain, islice

from rfptest.data.dates import looks_like_date
from rfptest.files.encoding import NOT_TEXT, UNICODE, likely_encoding
from rfptest.files.header import SAMPLE_ROWS, number_in
from rfptest.files.notes import Notes
from rfptest.files.raw import Row
from rfptest.files.streams import Stream
from rfptest.support.limits import MAX_LINE_CHARACTERS

_SAMPLE_BYTES = 1 << 20
# In a tie the earlier wins, since commas also serve as decimal marks.
_DELIMITERS = "\t;|,"
EXCEL_HINT = re.compile(r'"?sep=(.)"?[,;\t]*(?=\n)')
_JUDGED_ROWS = 30
# A stray quote, a number run into a word or another number, or another delimiter.
_MUDDLED = re.compile(r' "|" |"$|^\d+ [^:]*$|^[^:]* -?\d+$|[\t;|]|\D,|,\D')
_END = "\0"  # No text has it.
# Lines whose quotation marks all enclose whole cells. Inside, one is doubled, or else escaped.
_DOUBLED, _ESCAPED = (
    re.compile(rf'(?:[^"]*+(?<![^\t;|, ])"(?:{inner}|[^"])*+"(?![^\t;|, \n]))*+[^"]*+')
    for inner in ('""', r'\\"')
)


class Text:
    """A file's text, with one kind of line end, and one way to put a quotation mark in a cell."""

    def __init__(
        self, stream: Stream, encoding: str | None, notes: Notes, keeps_escapes: bool = False
    ) -> None:
        self._stream, self._n_read, self._keeps_escapes = stream, 0, keeps_escapes
        self._encoding, self._notes = encoding, notes
        self._open()

    def _open(self) -> None:
        """While the text is ASCII its encoding is left open, and Latin-1 passes the bytes on."""
        self._stream.file.seek(0)
        try:
            self._file = io.TextIOWrapper(self._stream.file, self._encoding or "latin-1")
        except LookupError:
            raise ValueError(
                f"encoding={self._encoding!r} is unknown; try cp1252 or utf-16"
            ) from None
        for start in range(0, self._n_read, _SAMPLE_BYTES):
            self._decoded(min(_SAMPLE_BYTES, self._n_read - start), 0)

    def _decoded(self, size: int, most: int = MAX_LINE_CHARACTERS) -> tuple[str, str]:
        """Return `size` characters, and the rest of their last line."""
        try:
            return self._file.read(size), self._file.readline(most)
        except UnicodeError as error:
            raise ValueError(f"the file cannot be read as text ({error}); pass encoding=") from None

    def _choose_encoding(self, undecoded: str) -> None:
        sample = "".join([undecoded, *self._decoded(_SAMPLE_BYTES)]).encode("latin-1")
        self._encoding = likely_encoding(self._stream.head, sample)
        if self._encoding not in UNICODE:
            self._notes.add(
                f"the file is not UTF-8, so it was read as {self._encoding}; "
                "if names look wrong, pass encoding="
            )
        self._file.detach()
        self._open()

    def __enter__(self) -> "Text":
        return self

    def __exit__(self, *_: object) -> None:
        self._file.detach()

    def block(self, size: int) -> str:
        """Return at least `size` characters, up to a line's end, or what is left."""
        text, rest = self._decoded(size)
        if len(rest) == MAX_LINE_CHARACTERS:
            raise ValueError(
                f"a line has over {MAX_LINE_CHARACTERS:,} characters, which is the limit; "
                "check that the file is a table"
            )
        text += rest
        if self._encoding is None and (not text.isascii() or "\0" in text):
            self._choose_encoding(text)
            return self.block(size)
        self._n_read += len(text)
        self._stream.size_after(self._n_read)
        text = text.replace("\ufeff", "").rstrip("\x1a\0")
        if "\0" in text:
            raise ValueError(NOT_TEXT)
        if "\\" in text and not self._keeps_escapes:
            return "".join(map(_with_doubled_quotes, split_lines(text)))
        return text

    def lines(self) -> Iterator[str]:
        return iter(lambda: self.block(0), "")

    def share_read(self) -> float:
        return min(self._n_read / (self._stream.size_after(self._n_read) or 1), 1)


def _with_doubled_quotes(line: str) -> str:
    """R's write.table escapes a quotation mark. A cell may also just end in a backslash."""
    is_escaped = '\\"' in line and not _DOUBLED.fullmatch(line) and _ESCAPED.fullmatch(line)
    return line.replace('\\"', '""') if is_escaped else line


def split_lines(text: str) -> list[str]:
    return io.StringIO(text, newline="\n").readlines()


def likely_delimiter(lines: list[str]) -> str:
    counts = {candidate: _regularity(lines, candidate) for candidate in _DELIMITERS}
    best = max(counts, key=counts.__getitem__)
    if not counts[best]:
        return " "
    # Between cells that spaces part, another delimiter may be a decimal mark, or be in quotes.
    if _regularity(lines, " ") >= counts[best] - 1:
        return max((best, " "), key=lambda one: _soundness(lines, one))
    return best


def _soundness(lines: list[str], delimiter: str) -> tuple[bool, float]:
    """Tell whether a row of names heads the usual rows, and give their share of sound cells."""
    rows = [cells for cells in islice(_reader(lines, delimiter), _JUDGED_ROWS) if len(cells) > 1]
    widths = Counter(map(len, rows))
    rows = [cells[:_JUDGED_ROWS] for cells in rows if len(cells) >= widths.most_common(1)[0][0] - 1]
    cells = [cell.strip() for row in rows for cell in row]
    sound = [
        not _MUDDLED.search(cell) or number_in(cell) is not None or looks_like_date(cell)
        for cell in cells
    ]
    named = bool(rows) and not any(cell[:1].isdigit() or '"' in cell for cell in rows[0][1:2])
    return named, sum(sound) / max(len(sound), 1)


def records(lines: list[str], more: Iterator[str], first: int, delimiter: str) -> Iterator[Row]:
    """Yield the records that begin in `lines`, the first of which has this number.

    If the last runs on, its further lines are taken from `more`, and added to `lines`.
    """

    def further() -> Iterator[str]:
        for line in more:
            lines.append(line)
            yield line
        yield _END

    count, start = len(lines), 0
    reader = _reader(chain(islice(lines, count), further()), delimiter)
    while start < count:
        try:
            cells = next(reader)
        except csv.Error:
            cells = [_END]
        if (cells and cells[-1].endswith(_END)) or (
            reader.line_num > start + 1
            and _are_rows(lines[start : reader.line_num], delimiter, len(cells))
        ):
            raise ValueError(
                f"a quotation mark in line {first + start} is not closed, and takes in the next "
                "rows; close or remove it, and write out any ditto marks"
            )
        yield first + start, cells
        start = reader.line_num


def _reader(lines: Iterable[str], delimiter: str) -> "csv._reader":  # type: ignore[name-defined]
    csv.field_size_limit(max(csv.field_size_limit(), MAX_LINE_CHARACTERS))
    return csv.reader(lines, delimiter=delimiter, skipinitialspace=True)


def _are_rows(lines: list[str], delimiter: str, n_cells: int) -> bool:
    """Tell whether the lines of one record are each a whole row, with numbers in like places."""
    first, *rest = (
        line.split() if delimiter == " " else list(map(str.strip, line.split(delimiter)))
        for line in lines[:4]
    )
    numeric = [place for place, cell in enumerate(first) if number_in(cell) is not None]
    return len(first) >= max(n_cells, 2) and any(
        len(cells) == len(first)
        and (
            all(not cells[j] or number_in(cells[j]) is not None for j in numeric)
            and any(cells[j] for j in numeric)
            if numeric
            else '"' in first or (len(rest) > 1 and "".join(lines).count('"') <= 2)
        )
        for cells in rest
    )


def _regularity(lines: list[str], delimiter: str) -> int:
    """Count the rows that this delimiter cuts into the same number of cells, more than one."""
    if not any(delimiter in line for line in lines):
        return 0
    data = [line for line in lines if not line.startswith("#")] or lines
    widths = Counter(map(len, islice(_reader(data, delimiter), SAMPLE_ROWS)))
    del widths[0]
    several = [count for width, count in widths.items() if width > 1]
    return max(several) if sum(several) > widths[1] else 0
