"""Finds the table in a grid of cells: its header, its rows and its columns."""

import re
import unicodedata
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

from rfptest.data.sources import Source, code_cells
from rfptest.support.checks import DataWarning, warn

# A row's line in the file, and its cells.
Row = tuple[int, list[Any]]

_HEADER_WITHIN = 200
_ROW_LABELS = re.compile(r"|Unnamed: 0|\.\.\.1|__index_level_0__")
_TOTALS = re.compile(r"(grand )?totals?:?|sum:?|mean:?|average:?", re.IGNORECASE)


@dataclass(frozen=True)
class RawTable:
    """Named columns whose cells are not yet interpreted. A name may be repeated."""

    names: list[str]
    columns: list[Source]
    lines: Sequence[int]
    delimiter: str | None = None


def tidy(cell: Any) -> Any:
    """Trim text, and give accents one spelling. An empty cell becomes ""."""
    if isinstance(cell, str):
        if cell.isascii():
            return cell.strip()
        return unicodedata.normalize("NFC", cell.replace("\u200b", "")).strip()
    return "" if cell is None else cell


def as_name(cell: Any) -> str:
    return " ".join(str(tidy(cell)).split())


def is_row_labels(name: str) -> bool:
    """Tell whether R or pandas gives this name to the row labels that it writes."""
    return bool(_ROW_LABELS.fullmatch(name))


def names_target(rows: Sequence[Row], target: str) -> bool:
    return any(target in map(as_name, cells) for _, cells in rows[:_HEADER_WITHIN])


def find_table(
    grid: Sequence[Row], target: str, header_line: int | None, delimiter: str | None
) -> RawTable:
    """Return the columns under the header, without empty rows and columns, or a footer."""
    rows = [(line, list(map(tidy, cells))) for line, cells in grid]
    rows = [row for row in rows if _filled(row)]
    if not rows:
        raise ValueError("the file is empty; it needs a header and some rows")
    place = _header_place(rows, target, header_line)
    header, body = rows[place][1], rows[place + 1 :]
    if place and header_line is None:
        _note(f"took line {rows[place][0]} as the header; --header-line overrides that")
    if delimiter:
        body = [row for row in body if not _is_comment(row, len(header))]
    body = _without_footer([row for row in body if row[1] != header], _filled(rows[place]))
    if not body:
        raise ValueError("the file has a header but no rows")
    names = list(map(as_name, header))
    if delimiter:
        names = _fit_to_rows(names, body)

    width = max(len(names), max(len(cells) for _, cells in body))
    names += [""] * (width - len(names))
    padded = [cells + [""] * (width - len(cells)) for _, cells in body]
    kept: list[tuple[str, Source]] = []
    for index, (name, cells) in enumerate(zip(names, zip(*padded, strict=True), strict=True)):
        column = code_cells(cells)
        if not name and column.cells == [""]:
            continue
        if not kept and is_row_labels(name) and len(column.cells) == len(body):
            _note("left out the unnamed first column, which holds row labels")
            continue
        kept.append((name or f"column {index + 1}", column))
    lines = [line for line, _ in body]
    return RawTable([name for name, _ in kept], [column for _, column in kept], lines, delimiter)


def _filled(row: Row) -> int:
    return len(row[1]) - row[1].count("")


def _is_comment(row: Row, width: int) -> bool:
    return len(row[1]) != width and row[1][0].startswith("# ")


def _header_place(rows: Sequence[Row], target: str, header_line: int | None) -> int:
    """The header is the fullest early row that names the target, or else the first full one."""
    if header_line is not None:
        for place, (line, _) in enumerate(rows):
            if line == header_line:
                return place
        raise ValueError(f"--header-line {header_line} is empty, or past the end of the file")
    early = range(min(len(rows), _HEADER_WITHIN))
    fullest = max(_filled(rows[place]) for place in early)
    full = [place for place in early if 2 * _filled(rows[place]) > fullest]
    named = [place for place in full if names_target([rows[place]], target)]
    return max(named, key=lambda place: _filled(rows[place])) if named else full[0]


def _without_footer(body: list[Row], n_names: int) -> list[Row]:
    while len(body) > 1:
        line, cells = body[-1]
        first = next(cell for cell in cells if cell != "")
        remark = _filled(body[-1]) == 1 and n_names > 2 and isinstance(first, str)
        total = _TOTALS.fullmatch(str(first)) and not any(first in row[1] for row in body[:-1])
        if not (remark or total):
            break
        _note(f"left out line {line}, which looks like a footer: {str(first)[:40]!r}")
        body.pop()
    return body


def _fit_to_rows(names: list[str], body: Sequence[Row]) -> list[str]:
    """Check that no row of a text file has more cells than the header has names."""
    extra = [row for row in body if any(row[1][len(names) :])]
    if extra and all(len(cells) == len(names) + 1 for _, cells in body):
        if len({cells[0] for _, cells in body}) == len(body):
            return ["", *names]  # R's write.table gives its row labels no heading at all.
    elif not extra:
        short = [
            line for line, cells in body if len(cells) < len(names) and any(names[len(cells) :])
        ]
        if short:
            _note(
                f"{len(short):,} of the rows have fewer cells than the header, first in line "
                f"{short[0]}; their last cells are taken as missing"
            )
        return names
    line, cells = extra[0]
    raise ValueError(
        f"line {line} has {len(cells)} cells, but the header has {len(names)}; "
        "quote any cell that holds the delimiter, or pass --delimiter or --header-line"
    )


def _note(message: str) -> None:
    warn(message, DataWarning)
