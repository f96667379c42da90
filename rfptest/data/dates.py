"""Reads dates and times as seconds since 1970, so that they order as numbers."""

import datetime as dt
import re
from collections.abc import Sequence
from functools import cache
from typing import Any

ORDERS = ("dmy", "mdy", "ymd")

_EPOCH = dt.datetime(1970, 1, 1, tzinfo=dt.UTC)
_MONTH = r"(?:jan|feb|mar|apr|may|jun|jul|aug|sep|oct|nov|dec)[a-z]*\.?"
_DAY = r"\d{1,2}(?:st|nd|rd|th)?"
_CLOCK = r"\d{1,2}:\d\d(?::\d\d(?:[.,]\d+)?)? ?(?:[ap]m)? ?(?:z|utc|gmt|[+-]\d\d(?::?\d\d)?)?"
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
    digits = _DIGITS.fullmatch(text)
    if digits:
        return len(digits[1]) == 4 or len(digits[4]) in (2, 4)
    return bool(_WORDS.fullmatch(text))


def read_date(text: str, order: str) -> float | None:
    """Return the moment that `text` spells, taking all-digit dates in this order."""
    try:
        if _ISO.fullmatch(text):
            return seconds(dt.date.fromisoformat(text))
        if digits := _DIGITS.fullmatch(text):
            fields = "ymd" if len(digits[1]) == 4 else order
            part = dict(zip(fields, (digits[1], digits[3], digits[4]), strict=True))
            year = int(part["y"])
            if len(part["y"]) <= 2:
                year = _full_year(year)
            text = f"{dt.date(year, int(part['m']), int(part['d']))} {digits[5] or ''}"
        elif not _WORDS.fullmatch(text):
            return None
        return seconds(_parser().parse(text, default=_EPOCH))
    except (ValueError, OverflowError):
        return None


def _full_year(year: int) -> int:
    return year + (1900 if year >= 69 else 2000)  # POSIX's rule


@cache
def _parser() -> Any:
    """Left alone, dateutil would put a two-digit year within fifty years of today."""
    from dateutil import parser

    info = parser.parserinfo()
    info.convertyear = lambda year, century_specified=False: (
        year if century_specified or year > 99 else _full_year(year)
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
