"""Writes a table as CSV, Markdown or LaTeX. Names from a user's file stay inert in each."""

import csv
import io
import re
from collections.abc import Sequence
from typing import Any

from rfptest.results.display.report import printable

_FORMULA_STARTS = ("=", "+", "-", "@")
# An underscore inside a word, and a "<" before a space, mean nothing to Markdown.
_MARKUP = re.compile(r"[\\`*\[\]|~$&]|<(?! )|(?<![^\W_])_|_(?![^\W_])")


def csv_text(table: dict[str, list[Any]]) -> str:
    """Write columns as CSV. Text that a spreadsheet would run gets a leading apostrophe."""

    def cell(value: Any) -> Any:
        if value is None or isinstance(value, int | float):
            return value
        text = printable(value)
        return f"'{text}" if text.lstrip().startswith(_FORMULA_STARTS) else text

    out = io.StringIO()
    writer = csv.writer(out, lineterminator="\n")
    writer.writerow(table)
    writer.writerows(map(cell, row) for row in zip(*table.values(), strict=True))
    return out.getvalue()


def rounded(table: dict[str, list[Any]]) -> tuple[list[list[str]], list[bool]]:
    """Return a header and rows with three significant digits, and which columns are text."""
    rows = [
        [f"{cell:.3g}" if isinstance(cell, float) else str(cell) for cell in row]
        for row in zip(*table.values(), strict=True)
    ]
    return [list(table), *rows], [not isinstance(column[0], float) for column in table.values()]


def markdown_text(rows: Sequence[Sequence[str]], is_text: Sequence[bool]) -> str:
    cells = [[_MARKUP.sub(r"\\\g<0>", printable(cell)) for cell in row] for row in rows]
    return _tabulated(cells, is_text, "pipe")


def latex_text(rows: Sequence[Sequence[str]], is_text: Sequence[bool]) -> str:
    text = _tabulated([list(map(printable, row)) for row in rows], is_text, "latex_booktabs")
    # At the start of a row, either would be taken as an argument of the line break before it.
    return re.sub(r"(?m)^ (?=[\[*])", " {}", text).replace("|", r"\textbar{}")


def _tabulated(cells: list[list[str]], is_text: Sequence[bool], form: str) -> str:
    from tabulate import tabulate

    sides = ["left" if flag else "right" for flag in is_text]
    return tabulate(cells[1:], cells[0], form, disable_numparse=True, colalign=sides) + "\n"
