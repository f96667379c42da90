"""Tells answers on a scale with an open end, such as 1, 2, 3 and "4+", from faulty numbers."""

import re

import numpy as np

from rfptest.data.cells import MISSING_WORDS
from rfptest.data.sources import Coded

_NUMBER = re.compile(r"(?:(?<!\w)-)?\d+(?:[.,]\d+)?")
_THOUSANDS = re.compile(r"(?<=\d),(?=\d{3}\b)")
_BELOW = re.compile(r"\b(?:less|fewer|under|below|younger|lower|up to|at most)\b", re.I)
_ABOVE = re.compile(
    r"\d ?\+(?!\d)|\b(?:more|over|above|older|higher|greater|plus|and up|at least)\b", re.I
)
_MOST_STEPS, _MOST_ANSWERS = 120, 20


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
