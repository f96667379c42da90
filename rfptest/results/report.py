"""Lays a summary out as text or HTML. Names from a user's file stay inert in each."""

import html
import textwrap
import unicodedata
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

_WIDTH = 100
_LONGEST_CELL = 48
_MAX_HTML_ROWS = 200


def printable(name: Any) -> str:
    """Spell out control characters, which could move a terminal's cursor or reverse its text."""
    text = str(name)
    if text.isprintable():
        return text
    return "".join(c if c.isprintable() else c.encode("unicode_escape").decode() for c in text)


def shortened(text: str, most: int) -> str:
    """Cut the middle out of a long name, since names tend to differ at their ends."""
    if len(text) <= most:
        return text
    tail = (most - 3) // 2
    return f"{text[: most - 3 - tail]}...{text[-tail:]}"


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
        cells = [[printable(cell) for cell in row] for row in self.rows]
        short = [shortened(row[0], _LONGEST_CELL) for row in cells]
        if len(set(short)) == len(short):
            cells = [[name, *row[1:]] for name, row in zip(short, cells, strict=True)]
        widths = [max(map(_columns, column)) for column in zip(*cells, strict=True)]
        lines.append("")
        for row in cells:
            gaps = [" " * (width - _columns(cell)) for cell, width in zip(row, widths, strict=True)]
            padded = [
                cell + gap if place < self.n_text_columns else gap + cell
                for place, (gap, cell) in enumerate(zip(gaps, row, strict=True))
            ]
            lines.append("  ".join(padded).rstrip())
        for note in self.notes:
            lines += ["", *_wrapped(note, "", "")]
        return "\n".join(lines)

    def html(self) -> str:
        def safe(text: str) -> str:
            return html.escape(printable(text))

        def line(tag: str, row: Sequence[str]) -> str:
            sides = ["left"] * self.n_text_columns + ["right"] * len(row)
            cells = (
                f'<{tag} style="text-align: {side}">{safe(cell)}</{tag}>'
                for cell, side in zip(row, sides, strict=False)
            )
            return f"<tr>{''.join(cells)}</tr>"

        facts = "<br>".join(f"<b>{safe(label)}:</b> {safe(fact)}" for label, fact in self.facts)
        body = "".join(line("td", row) for row in self.rows[1 : _MAX_HTML_ROWS + 1])
        hidden = len(self.rows) - 1 - _MAX_HTML_ROWS
        more = [f"{hidden:,} more rows are in to_frame()."] * (hidden > 0)
        notes = "".join(f"<p>{safe(note)}</p>" for note in [*more, *self.notes])
        lead = "".join(f"<p>{'<br>'.join(map(safe, paragraph))}</p>" for paragraph in self.lead)
        # The classes keep a notebook from reading dollar signs as mathematics.
        return (
            f'<div class="tex2jax_ignore mathjax_ignore"><h4>{safe(self.title)}</h4><p>{facts}</p>'
            f"{lead}<table><thead>{line('th', self.rows[0])}</thead><tbody>{body}</tbody></table>"
            f"{notes}</div>"
        )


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
        0 if unicodedata.combining(c) else 1 + (unicodedata.east_asian_width(c) in "WF")
        for c in text
    )
