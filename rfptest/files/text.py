"""Turns the bytes of a delimited text file into rows of cells."""

import codecs
import csv
import io
import re
from collections import Counter
from collections.abc import Iterator
from itertools import islice

from rfptest.support.checks import DataWarning, warn

# UTF-32's marks begin with UTF-16's, so they come first.
_MARKS = [
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
    (codecs.BOM_UTF8, "utf-8"),
]
# In a tie the earlier wins, since commas also serve as decimal marks.
_DELIMITERS = "\t;|,"
_EXCEL_HINT = re.compile(r'"?sep=(.)"?[,;\t]*(?=[\r\n])')
_SAMPLE_ROWS = 300


def decode(content: bytes, encoding: str | None) -> str:
    """Decode by the given encoding, the file's own mark, UTF-8, or else Windows-1252."""
    chosen = encoding or _evident_encoding(content)
    try:
        try:
            text = content.decode(chosen or "utf-8")
        except UnicodeDecodeError:
            if chosen or b"\0" in content:
                raise
            text = content.decode("cp1252")
            # Code pages agree on digits and signs, so at worst a name is misspelled.
            warn(
                "the file is not UTF-8, so it was read as Windows-1252; "
                "if names look wrong, pass --encoding",
                DataWarning,
            )
    except LookupError:
        raise ValueError(f"--encoding {encoding!r} is unknown; try cp1252 or utf-16") from None
    except UnicodeError as error:
        raise ValueError(f"the file cannot be read as text ({error}); pass --encoding") from None
    text = text.replace("\ufeff", "").rstrip("\x1a\0")
    if "\0" in text:
        raise ValueError(
            "the file is not text; give a CSV, TSV, Parquet or xlsx file, or --encoding"
        )
    return text


def split_cells(text: str, delimiter: str | None) -> tuple[str, list[tuple[int, list[str]]]]:
    """Return the delimiter, and each row's cells with the line that it starts on."""
    if hint := _EXCEL_HINT.match(text):
        delimiter, text = delimiter or hint[1], text[hint.end() :]
    if delimiter is None:
        head = text[:1_000_000]
        delimiter = max(_DELIMITERS, key=lambda candidate: _regularity(head, candidate))
        if not _regularity(head, delimiter):
            delimiter = " "
    rows = list(_rows(text, delimiter))
    width = max((len(cells) for _, cells in rows[:_SAMPLE_ROWS]), default=0)
    for line, cells in rows:
        for cell in cells:
            # A cell may hold a line break, but not what looks like a whole further row.
            if "\n" in cell and cell.partition("\n")[2].count(delimiter) >= max(width - 1, 2):
                raise ValueError(
                    f"a quotation mark in line {line} is not closed, and takes in the next "
                    "rows; close or remove it"
                )
    return delimiter, rows


def _rows(text: str, delimiter: str) -> Iterator[tuple[int, list[str]]]:
    csv.field_size_limit(max(csv.field_size_limit(), min(len(text), 2**31 - 1)))
    lines = io.StringIO(text, newline=None)
    reader = csv.reader(lines, delimiter=delimiter, skipinitialspace=True)
    line = 1
    for cells in reader:
        yield line, cells
        line = reader.line_num + 1


def _regularity(text: str, delimiter: str) -> int:
    """Count the rows that this delimiter cuts into the same number of cells, more than one."""
    widths = Counter(len(cells) for _, cells in islice(_rows(text, delimiter), _SAMPLE_ROWS))
    del widths[0]
    several = [count for width, count in widths.items() if width > 1]
    return max(several) if sum(several) > widths[1] else 0


def _evident_encoding(content: bytes) -> str | None:
    for mark, encoding in _MARKS:
        if content.startswith(mark):
            return encoding
    # Without a mark, UTF-16 shows in a zero beside nearly every digit and delimiter.
    head = content[:4000]
    even, odd = head[0::2].count(0), head[1::2].count(0)
    if max(even, odd) > len(head) / 4 and min(even, odd) < len(head) / 50:
        return "utf-16-le" if odd > even else "utf-16-be"
    return None
