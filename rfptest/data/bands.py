"""Tells levels that look like numbers, such as 1, 2, 3 and "4+", from faulty measurements."""

import re

import numpy as np

from rfptest.data.cells import GAP_WORDS, MISSING_WORDS
from rfptest.data.dates import looks_like_date
from rfptest.data.numerals import read_number
from rfptest.data.sources import Coded

_NUMBER = re.compile(r"(?:(?<!\w)-)?\d+(?:[.,]\d+)?")
_THOUSANDS = re.compile(r"(?<=\d),(?=\d{3}\b)")
_BELOW = re.compile(r"\b(?:less|fewer|under|below|younger|lower|up to|at most)\b", re.I)
_ABOVE = re.compile(
    r"\d ?\+(?!\d)|\b(?:more|over|above|older|higher|greater|plus|and up|at least)\b", re.I
)
_WHOLE = re.compile(r"(-?\d+)(?:\.0)?")
# As in 136A. The letters that are typed by mistake for 0 and 1 are left out.
_LETTERED = re.compile(r"(\d+)[a-hjkmnp-z]", re.I)
_MOST_STEPS, _MOST_ANSWERS, _MOST_NUMBERS = 120, 20, 10


def as_bands(coded: Coded) -> Coded | None:
    """Return the cells as levels, if they end in an open band. With no words, they are in order."""
    keys, words = dict[int, tuple[float, int]](), list[int]()
    for place, text in enumerate(map(str, coded.cells[: _MOST_STEPS + 1])):
        if number := _NUMBER.search(_THOUSANDS.sub("", text)):
            side = bool(_ABOVE.search(text)) - bool(_BELOW.search(text))
            keys[place] = (float(number[0].replace(",", ".")), side)
        elif text.strip().casefold() not in MISSING_WORDS:
            words.append(place)
    order = sorted(keys, key=keys.__getitem__)
    sides = [keys[place][1] for place in order]
    is_open = any(sides) and 1 not in sides[:-1] and -1 not in sides[1:]
    if not is_open or len(coded.cells) > (_MOST_ANSWERS if words else _MOST_STEPS):
        return None
    places = np.full(len(coded.cells) + 1, -1)
    places[order + words] = range(len(order + words))
    cells = [coded.cells[place] for place in order + words]
    return Coded(cells, places[coded.codes], declared=True, ordered=not words)


def are_levels(coded: Coded) -> bool:
    """Tell whether words among whole numbers are levels: unlike typos, each of them recurs.

    Either the column has few values, as 2 to 10 and "J", or it holds IDs, as 136 and "136A".
    """
    counts = np.bincount(coded.codes + 1, minlength=len(coded.cells) + 1)[1:]
    numbers, words = list[float](), list[str]()
    for cell, count in zip(coded.cells, counts, strict=True):
        text = str(cell).strip()
        if whole := _WHOLE.fullmatch(text):
            numbers.append(float(whole[1]))
        elif text.casefold() not in GAP_WORDS:
            is_number = any(read_number(text, mark) is not None for mark in ".,")
            if count == 1 or is_number or looks_like_date(text):
                return False
            words.append(text)
    if len(numbers) <= _MOST_NUMBERS:
        return len(numbers) + len(words) <= _MOST_ANSWERS
    low, high = min(numbers), max(numbers)
    return all(
        found and low <= float(found[1]) <= high for found in map(_LETTERED.fullmatch, words)
    )
