"""Lays a summary out as text or HTML. Names from a user's file stay inert in each."""

import html
import re
import textwrap
import unicodedata
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

_WIDTH = 100
_LONGEST_CELL = 48
_MAX_HTML_ROWS = 200
# Also line separators, overrides of direction, and what UTF-8 or XML cannot hold.
_CONTROLS = re.compile(r"[\0-\x1f\x7f-\x9f\u2028-\u202e\u2066-\u2069\ud800-\udfff\ufffe\uffff]")


def printable(name: Any) -> str:
    """Spell out control characters, which could move a terminal's cursor or reverse its text."""
    return _CONTROLS.sub(lambda found: found[0].encode("unicode_escape").decode(), str(name))


def shortened(text: str, most: int) -> str:
    """Cut the middle out of a long name, since names tend to differ at their ends."""
    if len(text) <= most:
        return text
    tail = (most - 3) // 2
    return f"{text[: most - 3 - tail]}...{text[-tail:]}"


class Table(NamedTuple):
    """Rows, of which the first is the header. A last column named "note" is text too."""

    rows: Sequence[Sequence[str]]
    caption: str
    n_text_columns: int

    @property
    def is_text(self) -> list[bool]:
        return [i < self.n_text_columns or name == "note" for i, name in enumerate(self.rows[0])]

    def lines(self) -> list[str]:
        cells = [[printable(cell) for cell in row] for row in self.rows]
        short = [shortened(row[0], _LONGEST_CELL) for row in cells]
        if len(set(short)) == len({row[0] for row in cells}):
            cells = [[name, *row[1:]] for name, row in zip(short, cells, strict=True)]
        widths = [max(map(_columns, column)) for column in zip(*cells, strict=True)]
        lines = [""]
        for row in cells:
            gaps = [" " * (width - _columns(cell)) for cell, width in zip(row, widths, strict=True)]
            each = zip(row, gaps, self.is_text, strict=True)
            padded = [cell + gap if is_text else gap + cell for cell, gap, is_text in each]
            lines.append("  ".join(padded).rstrip())
        return [*lines, "", *_wrapped(self.caption, "", "")] if self.caption else lines

    def html(self) -> str:
        def line(tag: str, row: Sequence[str]) -> str:
            cells = (
                f'<{tag} style="text-align: {"left" if is_text else "right"}">{_safe(cell)}</{tag}>'
                for cell, is_text in zip(row, self.is_text, strict=True)
            )
            return f"<tr>{''.join(cells)}</tr>"

        body = "".join(line("td", row) for row in self.rows[1 : _MAX_HTML_ROWS + 1])
        hidden = len(self.rows) - 1 - _MAX_HTML_ROWS
        notes = [f"{hidden:,} more rows are in to_frame()."] * (hidden > 0) + [self.caption]
        below = "".join(f"<p>{_safe(note)}</p>" for note in notes if note)
        return (
            f"<table><thead>{line('th', self.rows[0])}</thead><tbody>{body}</tbody></table>{below}"
        )


@dataclass(frozen=True)
class Report:
    """A title, some labelled facts, a table whose first row is its header, and notes."""

    title: str
    facts: Sequence[tuple[str, str]]
    rows: Sequence[Sequence[str]]
    notes: Sequence[str]
    lead: Sequence[Sequence[str]] = ()
    """Paragraphs to come before the table, each as its lines."""
    n_text_columns: int = 1
    before: Sequence[Table] = ()
    """Other tables, to come between the paragraphs and its own."""

    @property
    def tables(self) -> list[Table]:
        return [*self.before, Table(self.rows, "", self.n_text_columns)]

    def text(self) -> str:
        indent = max(len(label) for label, _ in self.facts) + 2
        lines = [printable(self.title)]
        for label, fact in self.facts:
            lines += _wrapped(fact, f"{label + ':':<{indent}}", " " * indent)
        for paragraph in self.lead:
            lines += [
                "",
                *(
                    line
                    for item in paragraph
                    for line in _wrapped(item, "", "   " * item[0].isdigit())
                ),
            ]
        lines += [line for table in self.tables for line in table.lines()]
        for note in self.notes:
            lines += ["", *_wrapped(note, "", "")]
        return "\n".join(lines)

    def html(self) -> str:
        facts = "<br>".join(f"<b>{_safe(label)}:</b> {_safe(fact)}" for label, fact in self.facts)
        notes = "".join(f"<p>{_safe(note)}</p>" for note in self.notes)
        lead = "".join(f"<p>{'<br>'.join(map(_safe, paragraph))}</p>" for paragraph in self.lead)
        # The classes keep a notebook from reading dollar signs as mathematics.
        return (
            f'<div class="tex2jax_ignore mathjax_ignore"><h4>{_safe(self.title)}</h4><p>{facts}</p>'
            f"{lead}{''.join(table.html() for table in self.tables)}{notes}</div>"
        )


def _safe(text: str) -> str:
    return html.escape(printable(text))


def _wrapped(text: str, first: str, rest: str) -> list[str]:
    return textwrap.wrap(
        printable(text),
        _WIDTH,
        initial_indent=first,
        subsequent_indent=rest,
        break_long_words=False,
        break_on_hyphens=False,
    )


def _columns(text: str) -> int:
    """Count the terminal columns that text takes."""
    if text.isascii():
        return len(text)
    return sum(
        0
        if unicodedata.category(c) in ("Mn", "Cf")
        else 1 + (unicodedata.east_asian_width(c) in "WF")
        for c in text
    )
