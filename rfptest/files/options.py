"""What the user has said about a file."""

import re
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, fields
from typing import Any, Self, TypedDict

from rfptest.data.dates import ORDERS
from rfptest.support.checks import check_choice, check_count, is_integer

_MOST_LINES = 10**12


class ReadOptions(TypedDict, total=False):
    """Options of `read_table`. None leaves one to be worked out.

    Other Parameters
    ----------------
    sheet
        A workbook's sheet, an archive's file or an R file's table: a name, or a number from 1.
    encoding, delimiter
        Of a text file, such as "cp1250" and ";".
    header_line
        The line with the column names, from 1.
    no_header
        The file has no names. Its columns become "column 1", "column 2" and so on.
    skip_lines
        Lines to leave out: numbers, or text such as "2-4".
    keep_rows
        Leave in the rows that look like units, totals or remarks.
    transpose
        The file has a row for each feature, with its name first.
    join, on
        A second file, and the column of IDs by which its rows are matched to the first's.
    decimal
        "." or ",".
    date_order
        "dmy", "mdy" or "ymd", for dates such as 01/02/2024.
    last_year
        The latest year that two digits can stand for. By default 2039.
    na, not_na
        More spellings of a missing value, such as -999; and words, such as "NA", that are none.
    categorical, numeric
        Columns to read as labels, and as numbers, whatever they look like.
    drop
        Columns to leave out, unread.
    progress
        Whether a long read shows a bar, on a terminal or in a notebook. True by default.
    """

    sheet: str | int | None
    encoding: str | None
    delimiter: str | None
    header_line: int | None
    no_header: bool
    skip_lines: Any
    keep_rows: bool
    transpose: bool
    join: Any
    on: str | None
    decimal: str | None
    date_order: str | None
    last_year: int | None
    na: Any
    not_na: Any
    categorical: Any
    numeric: Any
    drop: Any
    progress: bool


@dataclass(frozen=True)
class Request:
    """`ReadOptions`, checked. The `target`'s name helps to find the header and the sheet."""

    target: str | None = None
    sheet: str | None = None
    encoding: str | None = None
    delimiter: str | None = None
    header_line: int | None = None
    no_header: bool = False
    skip_lines: tuple[range, ...] = ()
    keep_rows: bool = False
    transpose: bool = False
    join: Any = None
    on: str | None = None
    decimal: str | None = None
    date_order: str | None = None
    last_year: int = 2039
    na: tuple[str, ...] = ()
    not_na: tuple[str, ...] = ()
    categorical: tuple[str, ...] = ()
    numeric: tuple[str, ...] = ()
    drop: tuple[str, ...] = ()
    as_text: tuple[str, ...] = ()
    """More columns whose cells must be kept as they are spelled."""

    @classmethod
    def of(cls, options: Mapping[str, Any]) -> Self:
        given = {f.name: options[f.name] for f in fields(cls) if options.get(f.name) is not None}
        for name in given.keys() & {"na", "not_na", "categorical", "numeric", "drop", "as_text"}:
            given[name] = tuple(map(str, _several(given[name])))
        for name in given.keys() & {"sheet", "target", "encoding", "on"}:
            given[name] = str(given[name])
        for name, choices in (("decimal", ".,"), ("date_order", ORDERS)):
            if name in given:
                check_choice(name, given[name], choices)
        for name, low, high in (("header_line", 1, _MOST_LINES), ("last_year", 1100, 9999)):
            if name in given:
                check_count(name, given[name], low, high)
        if "delimiter" in given:
            given["delimiter"] = _delimiter(given["delimiter"])
        if given.get("no_header") and "header_line" in given:
            raise ValueError("no_header=True goes against header_line=; pass one of them")
        if ("join" in given) != ("on" in given):
            raise ValueError("join= and on= go together: a second file, and its column of IDs")
        given["skip_lines"] = tuple(map(_lines, _parts(given.get("skip_lines", ()))))
        return cls(**given)

    def without_layout(self) -> "Request":
        """Return what also holds for a joined file: how cells are spelled, and nothing else."""
        kept = (
            "on",
            "decimal",
            "date_order",
            "last_year",
            "na",
            "not_na",
            "categorical",
            "as_text",
        )
        return Request(self.on, **{name: getattr(self, name) for name in kept})

    def skips(self, line: int) -> bool:
        return any(line in lines for lines in self.skip_lines)


def _several(value: Any) -> list[Any]:
    return list(value) if isinstance(value, Iterable) and not isinstance(value, str) else [value]


def _parts(value: Any) -> list[Any]:
    return [
        p for one in _several(value) for p in (one.split(",") if isinstance(one, str) else [one])
    ]


def _lines(part: Any) -> range:
    found = re.fullmatch(r" *(\d+)(?:-(\d*))? *", str(part))
    if not found or not (is_integer(part) or isinstance(part, str)):
        raise ValueError(f"skip_lines= takes numbers of lines, as in 2, 5-7 or 90-, not {part!r}")
    last = found[1] if found[2] is None else found[2] or _MOST_LINES
    return range(int(found[1]), int(last) + 1)


def _delimiter(text: Any) -> str:
    delimiter = {"tab": "\t", "\\t": "\t", "space": " "}.get(text, text)
    if not isinstance(delimiter, str) or len(delimiter) != 1 or delimiter in '"\r\n':
        raise ValueError(f"delimiter= takes one character, or tab or space, not {text!r}")
    return delimiter
