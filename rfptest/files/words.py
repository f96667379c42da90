"""Reads the cells of a column that are not plain numbers, and notes each guess."""

import datetime as dt
import re
from collections.abc import Callable
from dataclasses import replace
from typing import Any

import numpy as np

from rfptest.data.bands import are_levels, as_bands
from rfptest.data.cells import GAP_WORDS, Reading, Spelling, StrayCellError, interpret
from rfptest.data.dates import has_short_year, is_clock, looks_like_date, read_dates_at_once
from rfptest.data.numerals import split_unit
from rfptest.data.sources import Coded, Source
from rfptest.files.header import number_in
from rfptest.files.raw import as_text
from rfptest.support.arrays import Floats

# Says what was done to the cells with these codes, and how to undo it.
Tell = Callable[[Any, str, str], None]

AS_LABELS, AS_NUMBERS = "categorical= reads them as labels", "numeric= reads them as numbers"
_TRUTHS = {"true": 1.0, "false": 0.0}
_BOUND = re.compile(r"([<>\u2264\u2265])=?\s*(?=[-\d.,])")
_UNDETECTED = re.compile(r"<\s*(?:lod|loq|dl|mdl|ld|lq)|bdl|bld", re.I)
_PADDED = re.compile(r"0\d+")
_POWER = re.compile(r"\d+E\d+")  # Plots and wells are named so, and programs do not write so.
_MANY, _SAMPLED = 500, 100
_LAST_SECOND = 9e12  # The last that 64 bits can count in microseconds.


def read_words(
    name: str, coded: Coded, how: Spelling, tell: Tell, numeric: bool, is_response: bool = False
) -> Source:
    """Return numbers, dates, durations, or labels. `numeric` rules out labels."""
    cells = coded.cells
    if len(cells) > _MANY:
        sample = [cell for cell in cells[:: len(cells) // _SAMPLED] if isinstance(cell, str)]
        if len(sample) >= _SAMPLED and all(map(looks_like_date, sample)):
            if (moments := read_dates_at_once(cells, how.date_order)) is not None:
                return np.append(moments, np.datetime64("NaT"))[coded.codes]
        elif len(sample) >= _SAMPLED and not numeric and not any(map(_may_be_measured, sample)):
            return as_labels(coded)
    texts = {i: cell for i, cell in enumerate(cells) if isinstance(cell, str)}
    if not numeric and _are_padded_codes(cells, texts):
        tell(range(len(cells)), "read codes with leading zeros as labels", AS_NUMBERS)
        return as_labels(coded)
    powers = [] if numeric else [i for i, text in texts.items() if _POWER.fullmatch(text)]
    if powers and len(powers) == len(cells):
        tell(powers, "read codes such as '1E1' as labels", AS_NUMBERS)
        return as_labels(coded)
    bounds = {i: found for i, text in texts.items() if (found := _BOUND.match(text))}
    undetected = [i for i, text in texts.items() if _UNDETECTED.fullmatch(text)]
    bare = list(cells)
    if len(bounds) + len(undetected) < len(cells) and not any(
        "-" in t[1:] for t in texts.values() if t[0].isdigit() and bounds
    ):
        for place, found in bounds.items():
            bare[place] = texts[place][found.end() :]
        for place in undetected:
            bare[place] = ""
    try:
        reading = interpret(name, bare, coded.codes, how)
    except StrayCellError:
        if not numeric and (bands := as_bands(as_labels(coded))):
            what = "read a scale with an open end as levels"
            tell(range(len(cells)), what, "drop= leaves it out")
            return bands
        if numeric or is_response or not are_levels(coded):
            raise
        reading = None
    if reading is None:
        if cells and all(str(cell).casefold() in _TRUTHS for cell in cells):
            return np.array([*(_TRUTHS[str(c).casefold()] for c in cells), np.nan])[coded.codes]
        if numeric:
            raise ValueError(f"numeric= names {name!r}, which holds words such as {cells[0]!r}")
        if looks := [
            i for i, c in enumerate(cells) if not str(c)[0].isalpha() and number_in(c) is not None
        ]:
            tell(looks, "read numbers among words as labels", "na= takes a word as missing")
        return as_labels(coded)
    for place in np.flatnonzero(np.isnan(reading.values)).tolist():
        if place not in undetected:
            tell_missing(tell, place, cells[place])
    if reading.kind == "time":
        return _timed(coded, texts, reading, how, tell)
    values = reading.values
    for place, found in bounds.items():
        values[place] += (abs(values[place]) / 2 or 1) * (-1 if found[1] in "<\u2264" else 1)
    if undetected and np.isfinite(values).any():
        values[undetected] = np.nanmin(values) - (abs(np.nanmin(values)) / 2 or 1)
    if bounds or undetected:
        what = "put values such as '<0.05' or '>9' beyond their limit by half"
        tell([*bounds, *undetected], what, AS_LABELS)
    if signed := [
        i
        for i, t in texts.items()
        if (split_unit(t)[1] or not set(t).isdisjoint("$\u20ac\u00a3\u00a5%"))
        and values[i] == values[i]
    ]:
        tell(signed, "dropped the unit or sign from numbers", AS_LABELS)
    if padded := [i for i, text in texts.items() if _PADDED.fullmatch(text) and not numeric]:
        tell(padded, "read digits with a leading zero as numbers", AS_LABELS)
    if powers:
        tell(powers, "read cells such as '1E1' as powers of ten", AS_LABELS)
    return np.append(values, np.nan)[coded.codes]


def tell_missing(tell: Tell, code: int, word: Any) -> None:
    tell([code], f"took {word!r} as missing", f"not_na=[{word!r}] keeps it")


def as_labels(coded: Coded) -> Coded:
    """Numbers and dates among words become text, so that all the labels are of one kind."""
    if set(map(type, coded.cells)) <= {str}:
        return replace(coded, declared=True)
    places: dict[str, int] = {}
    codes = [places.setdefault(as_text(cell), len(places)) for cell in coded.cells]
    return Coded(list(places), np.array([*codes, -1])[coded.codes], declared=True)


def _may_be_measured(text: str) -> bool:
    text = _BOUND.sub("", text)
    return number_in(split_unit(text)[0]) is not None or looks_like_date(text)


def _are_padded_codes(cells: list[Any], texts: dict[int, str]) -> bool:
    """Two digits, as in 01, are as likely a month or an hour."""
    return any(len(t) > 2 and _PADDED.fullmatch(t) for t in texts.values()) and all(
        as_text(cell).isdecimal() or as_text(cell).casefold() in GAP_WORDS for cell in cells
    )


def _timed(
    coded: Coded, texts: dict[int, str], reading: Reading, how: Spelling, tell: Tell
) -> Source:
    known = [cell for cell, x in zip(coded.cells, reading.values, strict=True) if x == x]
    spans = all(isinstance(c, dt.time | dt.timedelta) or is_clock(str(c)) for c in known)
    if spans and texts:
        tell(list(texts), "read times as hours, minutes and any seconds", AS_LABELS)
    if short := [place for place, text in texts.items() if has_short_year(text)]:
        what = f"put two-digit years in {how.last_year - 99} to {how.last_year}"
        tell(short, what, "last_year= moves that")
    return as_moments(np.append(reading.values, np.nan), "m8[us]" if spans else "M8[us]")[
        coded.codes
    ]


def as_moments(seconds: Floats, dtype: str) -> Any:
    gaps = ~(np.abs(seconds) < _LAST_SECOND)
    moments = np.round(np.where(gaps, 0, seconds) * 1e6).astype(np.int64).view(dtype)
    moments[gaps] = "NaT"
    return moments
