"""Decides what a column of loose cells holds: numbers, times or labels."""

import datetime as dt
import numbers
import re
from collections import Counter
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from decimal import Decimal
from itertools import islice
from typing import Any, Literal

import numpy as np

from rfptest.data.dates import is_season, looks_like_date, plausible_orders, read_date, seconds
from rfptest.data.numerals import evident_marks, read_number, split_unit
from rfptest.support.arrays import Floats, Indices

MISSING_WORDS = frozenset({"", "na", "n/a", "#n/a", "#na", "<na>", "null", "nan", "nat"})
# These are ordinary labels ("none", as a treatment), but gaps among numbers or dates.
GAP_WORDS = MISSING_WORDS | {"none", "-", "--", "\u2013", "\u2014", ".", "?"}
_FEW_LABELS = 5
_SIGNS = "%$\u20ac\u00a3\u00a5"
_TWO_SCALES = "these are two scales, such as percentages and fractions, so write all on one"
# Text with none of these is surely no number or date.
_NUMERIC = re.compile(r"\d|inf|[^\0-\x7f]", re.IGNORECASE)


class StrayCellError(ValueError):
    """A cell does not fit the rest of its column."""

    @property
    def problem(self) -> str:
        """The message, without its cure."""
        return str(self).rpartition("; ")[0]


@dataclass(frozen=True)
class Spelling:
    """How the text is written, where known, and how to advise a user where it is not."""

    decimal: str | None = None
    likely_decimal: str | None = None
    """The mark that other columns show, for a column such as 1,234 that reads both ways."""
    points_are_decimal: bool = True
    """Failing that, whether a column with points and no commas is safe to read."""
    date_order: str | None = None
    stray_cure: str = "correct it, or make it NaN, or make the column categorical"
    decimal_cure: str = "convert the column to numbers first"
    date_cure: str = "convert the column to dates first"
    last_year: int = 2068
    """The latest that two digits stand for."""
    gap_words: frozenset[str] = GAP_WORDS
    place: Callable[[int], str] = field(default_factory=lambda: "row {}".format)


@dataclass(frozen=True)
class Reading:
    """A column's distinct cells as numbers, NaN for gaps."""

    kind: Literal["number", "time"]
    values: Floats


def interpret(name: Any, cells: Sequence[Any], codes: Indices, how: Spelling) -> Reading | None:
    """Read a column given as distinct `cells` and each row's index in them, -1 for none.

    Returns None for labels. Raises where numbers or dates are mixed with stray words,
    and where they can be read in two ways.
    """
    if (
        all(isinstance(cell, str) for cell in cells)
        and not _NUMERIC.search("\n".join(cells))
        and any(cell.strip() and cell.strip().casefold() not in how.gap_words for cell in cells)
    ):
        return None
    counts = np.bincount(codes[codes >= 0], minlength=len(cells))
    texts = {i: cell.strip() for i, cell in enumerate(cells) if isinstance(cell, str)}
    gaps = {i for i, text in texts.items() if not text or text.casefold() in how.gap_words}
    texts = {i: text for i, text in texts.items() if i not in gaps}
    filled = [i for i in range(len(cells)) if i not in gaps]

    def complaint(index: int, problem: str, cure: str) -> ValueError:
        where = how.place(int(np.argmax(codes == index)))
        kind = StrayCellError if cure == how.stray_cure else ValueError
        cell = cells[index] if isinstance(cells[index], str | float | int) else str(cells[index])
        return kind(f"column {name!r} holds {cell!r} in {where}, {problem}; {cure}")

    def settle(found: dict[int, float], kind: Literal["number", "time"]) -> Reading | None:
        strays = [i for i in filled if i not in found]
        if not strays:
            return Reading(kind, np.array([found.get(i, np.nan) for i in range(len(cells))]))
        if counts[list(found)].sum() > counts[strays].sum() or len(found) > 2 * len(strays) + 2:
            among = "among numbers" if kind == "number" else "among dates"
            raise complaint(strays[0], among, how.stray_cure)
        return None

    def sole_reading(options: list[dict[int, float]], cure: str) -> dict[int, float]:
        most = max(map(len, options))
        first, *others = [option for option in options if len(option) == most]
        for other in others:
            for index in first.keys() & other.keys():
                if first[index] != other[index]:
                    raise complaint(index, "which can be read in two ways", cure)
        return first

    bare, odd_one = _without_unit(texts)
    if odd_one is not None:
        raise complaint(odd_one, "among numbers in another unit", how.stray_cure)
    typed = {i: float(c) for i, c in enumerate(cells) if isinstance(c, numbers.Real | Decimal)}
    options = [
        typed | {i: x for i, text in bare.items() if (x := read_number(text, mark)) is not None}
        for mark in _decimal_marks(list(bare.values()), how)
    ]
    if not filled or any(options):
        reading = settle(max(options, key=len), "number")
        if reading is not None:
            sole_reading(options, how.decimal_cure)
            if clash := _other_scale(texts, reading.values):
                raise complaint(clash[0], f"beside {cells[clash[1]]!r}", _TWO_SCALES)
            return reading

    typed = {
        i: seconds(c)
        for i, c in enumerate(cells)
        if isinstance(c, dt.date | dt.time | dt.timedelta)
    }
    dated = {i: text for i, text in texts.items() if looks_like_date(text)}
    if dated and all(map(is_season, dated.values())):
        return None
    options = [
        typed
        | {
            i: x
            for i, text in dated.items()
            if (x := read_date(text, order, how.last_year)) is not None
        }
        for order in ([how.date_order] if how.date_order else plausible_orders([*dated.values()]))
    ]
    reading = settle(max(options, key=len), "time") if any(options) else None
    if reading is not None:
        sole_reading(options, how.date_cure)
    return reading


def _other_scale(texts: dict[int, str], values: Floats) -> tuple[int, int] | None:
    """Return two cells in different currencies, or a fraction and a percentage."""
    signed = {
        sign: i for i, text in texts.items() for sign in (text[0], text[-1]) if sign in _SIGNS
    }
    places = list(signed.values())
    if "%" in signed:
        fractions = np.flatnonzero((np.abs(values) < 1) & (values != 0)).tolist()
        places = [i for i in fractions if "%" not in texts.get(i, "")][:1] + places
    return (places[0], places[1]) if len(set(places)) > 1 else None


def _without_unit(texts: dict[int, str]) -> tuple[dict[int, str], int | None]:
    """Drop a unit that the cells share, as in "39.1 mm". Also return any cell in another unit."""
    first = [split_unit(text)[1] for text in islice(texts.values(), 50)]
    if len(texts) <= _FEW_LABELS or 2 * first.count("") >= len(first):
        return texts, None
    parts = {i: split_unit(text) for i, text in texts.items()}
    units = Counter(unit for _, unit in parts.values() if unit)
    if len(units) == 1:
        return {i: number for i, (number, _) in parts.items()}, None
    # Several endings make labels, such as 12A and 12B, unless they follow spaces or decimals.
    if len(units) > _FEW_LABELS or all(text.isalnum() for text in texts.values()):
        return texts, None
    usual = units.most_common(1)[0][0]
    return texts, next(i for i, (_, unit) in parts.items() if unit not in ("", usual))


def _decimal_marks(texts: list[str], how: Spelling) -> str:
    """Return the marks that the column might be written with."""
    if how.decimal:
        return how.decimal
    if not any("," in text or text.count(".") > 1 for text in texts):
        points = any("." in text for text in texts)
        if not points or (how.points_are_decimal and how.likely_decimal != ","):
            return "."
    evident = evident_marks(texts)
    if len(evident) == 1:
        return evident.pop()
    return how.likely_decimal if how.likely_decimal and not evident else ".,"
