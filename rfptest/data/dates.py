"""Reads dates and times as seconds since 1970, so that they order as numbers."""

import datetime as dt
import re
from collections.abc import Sequence
from contextlib import suppress
from functools import cache
from typing import Any

ORDERS = ("dmy", "mdy", "ymd")

_EPOCH = dt.datetime(1970, 1, 1, tzinfo=dt.UTC)
_MONTH = r"(?:jan|feb|mar|apr|may|jun|jul|aug|sep|oct|nov|dec)[a-z]*\.?"
_DAY = r"\d{1,2}(?:st|nd|rd|th)?"
# Hours from UTC. Where a name has two meanings, a column that keeps to it is still in order.
_ZONES = {
    "EST": -5, "EDT": -4, "CST": -6, "CDT": -5, "MST": -7, "MDT": -6, "PST": -8, "PDT": -7,
    "AKST": -9, "AKDT": -8, "HST": -10, "AST": -4, "ADT": -3, "BRT": -3, "BST": 1, "WET": 0,
    "WEST": 1, "CET": 1, "CEST": 2, "MEZ": 1, "MESZ": 2, "EET": 2, "EEST": 3, "MSK": 3, "SAST": 2,
    "EAT": 3, "IST": 5.5, "SGT": 8, "HKT": 8, "JST": 9, "KST": 9, "AWST": 8, "ACST": 9.5,
    "ACDT": 10.5, "AEST": 10, "AEDT": 11, "NZST": 12, "NZDT": 13,
}  # fmt: skip
_ZONE = rf"z|utc|gmt|(?-i:{'|'.join(_ZONES)})|[+-]\d\d(?::?\d\d)?"
_CLOCK = rf"\d{{1,2}}:\d\d(?::\d\d(?:[.,]\d+)?)? ?(?:[ap]m)? ?(?:{_ZONE})?"
_DURATION = re.compile(r"(-?)(?:(\d{1,5}) days?,? )?(\d{1,6}):([0-5]\d)(?::([0-5]\d(?:[.,]\d+)?))?")
_MONTH_YEAR = re.compile(rf"({_MONTH})[-/ ']+(\d\d)", re.IGNORECASE)
_SEASON = re.compile(r"\d\d(\d\d)[-/](\d\d)")
_SHORT_YEAR = re.compile(r"(?!.*\d{4})[^:]*[-/. ']\d\d(?![:\d])")
_SAS_COLON = re.compile(rf"^(\d\d{_MONTH}\d\d(?:\d\d)?):", re.IGNORECASE)  # as in 01MAR2019:08:30
_THEN_CLOCK = rf"(?:(?:,? +|t)({_CLOCK}))?"
_ISO = re.compile(r"\d{4}-\d\d-\d\d")
_DIGITS = re.compile(rf"(\d{{1,4}})([-/.]) ?(\d{{1,2}})\2 ?(\d{{1,4}}){_THEN_CLOCK}", re.IGNORECASE)
_WORDS = re.compile(
    rf"(?:(?:mon|tue|wed|thu|fri|sat|sun)[a-z]*,? )?"
    rf"(?:{_DAY}\.?[-/ ]?{_MONTH},?[-/ ]?\d\d(?:\d\d)?|{_MONTH}[-/ ]{_DAY},?[-/ ]\d\d(?:\d\d)?"
    rf"|\d{{4}}[-/ ]{_MONTH}[-/ ]{_DAY}|{_MONTH}[-/ ]\d{{4}}|(?:19|20)\d\d-[01]\d)"
    rf"{_THEN_CLOCK}|{_CLOCK}",
    re.IGNORECASE,
)


def seconds(value: dt.date | dt.time | dt.timedelta) -> float:
    """Count seconds since 1970, since midnight, or in a duration. No zone means UTC."""
    if isinstance(value, dt.timedelta):
        return value.total_seconds()
    if isinstance(value, dt.time):
        value = dt.datetime.combine(_EPOCH, value)
    moment = value if isinstance(value, dt.datetime) else dt.datetime.combine(value, dt.time())
    return (moment.replace(tzinfo=moment.tzinfo or dt.UTC) - _EPOCH).total_seconds()


def looks_like_date(text: str) -> bool:
    text = _SAS_COLON.sub(r"\1 ", text)
    digits = _DIGITS.fullmatch(text)
    if digits:
        return len(digits[1]) == 4 or len(digits[4]) in (2, 4)
    return any(form.fullmatch(text) for form in (_WORDS, _DURATION, _MONTH_YEAR, _SEASON))


def is_season(text: str) -> bool:
    """Tell whether text names two years in a row, as 2009-10 does."""
    found = _SEASON.fullmatch(text)
    return bool(found and (int(found[1]) + 1) % 100 == int(found[2]))


def is_clock(text: str) -> bool:
    """Tell whether text is a time of day or a duration, with no date."""
    return bool(_DURATION.fullmatch(text) or re.fullmatch(_CLOCK, text, re.IGNORECASE))


def has_short_year(text: str) -> bool:
    return bool(_SHORT_YEAR.match(text)) and not is_clock(text)


def read_date(text: str, order: str, last_year: int) -> float | None:
    """Return the moment that `text` spells, taking all-digit dates in this order."""
    text = _SAS_COLON.sub(r"\1 ", text)
    try:
        if _ISO.fullmatch(text):
            return seconds(dt.date.fromisoformat(text))
        if span := _DURATION.fullmatch(text):
            days, hours, minutes, rest = (
                float((x or "0").replace(",", ".")) for x in span.groups()[1:]
            )
            return (((24 * days + hours) * 60 + minutes) * 60 + rest) * (-1 if span[1] else 1)
        if month := _MONTH_YEAR.fullmatch(text):
            text = f"{month[1]} {_full_year(int(month[2]), last_year)}"
        elif digits := _DIGITS.fullmatch(text):
            fields = "ymd" if len(digits[1]) == 4 else order
            part = dict(zip(fields, (digits[1], digits[3], digits[4]), strict=True))
            year = int(part["y"])
            if len(part["y"]) <= 2:
                year = _full_year(year, last_year)
            text = f"{dt.date(year, int(part['m']), int(part['d']))} {digits[5] or ''}"
        elif not _WORDS.fullmatch(text):
            return None
        zones = {name: int(3600 * hours) for name, hours in _ZONES.items() if name in text}
        return seconds(_parser(last_year).parse(text, default=_EPOCH, tzinfos=zones))
    except (ValueError, OverflowError):
        return None


def read_dates_at_once(texts: Sequence[Any], order: str | None) -> Any:
    """Return many dates of one common form as datetime64; or None, to leave them to `read_date`."""
    import pandas as pd

    digits = _DIGITS.fullmatch(str(texts[0]))
    if not digits or set(map(type, texts)) != {str}:
        return None
    forms = ["ISO8601"]
    if len(digits[4]) == 4:
        orders = [order] if order else plausible_orders(texts[:1])
        clock = ("", " %H:%M", " %H:%M:%S")[min((digits[5] or "").count(":"), 2)]
        forms = [digits[2].join(f"%{c}" for c in one).replace("y", "Y") + clock for one in orders]
    elif not _ISO.match(texts[0]) or min(map(len, texts)) < len("1970-01-01"):
        return None
    found = []
    for form in forms:
        with suppress(ValueError):
            found.append(
                pd.to_datetime(texts, format=form, utc=True, cache=False).tz_localize(None)
            )
    return found[0].to_numpy("M8[us]") if len(found) == 1 else None


def _full_year(year: int, last_year: int) -> int:
    return last_year - (last_year - year) % 100


@cache
def _parser(last_year: int) -> Any:
    """Left alone, dateutil would put a two-digit year within fifty years of today."""
    from dateutil import parser

    info = parser.parserinfo()
    info.convertyear = lambda year, century_specified=False: (
        year if century_specified or year > 99 else _full_year(year, last_year)
    )
    return parser.parser(info)


def plausible_orders(texts: Sequence[str]) -> tuple[str, ...]:
    """Return the orders of day, month and year in which such dates are written."""
    short = [m for m in map(_DIGITS.fullmatch, texts) if m and len(m[1]) < 4]
    if all(match[2] == "." for match in short):
        return ("dmy",)
    if all(match[2] == "-" and len(match[4]) <= 2 for match in short):
        return ORDERS
    return ("dmy", "mdy")
