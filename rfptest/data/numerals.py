"""Reads numbers as people write them: 1234.5, 1,234.5, 1.234,5, 1 234,5, 12%."""

import re
from collections.abc import Iterable

_SIGNS = str.maketrans("\u2212\u2013\u00a0\u202f\u2009\u2019", "--   '")
_UNIT = r"[$\u20ac\u00a3\u00a5%]"
_WRAPPED = re.compile(rf"(\()?([+-]?) ?{_UNIT}? ?(.*?) ?{_UNIT}?(?(1)\))", re.DOTALL)


def _grammar(decimal: str, group: str) -> re.Pattern[str]:
    whole = rf"(?:\d+|[1-9]\d{{0,2}}(?:[{group} ']\d\d)*(?:[{group} ']\d{{3}})+)"
    digits = rf"(?:{whole}(?:[{decimal}]\d*)?|[{decimal}]\d+)(?:e[+-]?\d+)?"
    return re.compile(rf"[+-]?(?:{digits}|inf|infinity)", re.IGNORECASE | re.ASCII)


_GRAMMARS = {".": _grammar(".", ","), ",": _grammar(",", ".")}
_TO_PYTHON = {".": str.maketrans("", "", ", '"), ",": str.maketrans(",", ".", ". '")}


def read_number(text: str, decimal: str) -> float | None:
    """Return the number that `text` spells with this decimal mark, if it spells one."""
    grammar = _GRAMMARS[decimal]
    if not grammar.fullmatch(text):
        # An accountant's brackets mean minus; a currency or percent sign is ignored.
        wrapped = _WRAPPED.fullmatch(text.translate(_SIGNS))
        if not wrapped:
            return None
        text = ("-" if wrapped[1] else "") + wrapped[2] + wrapped[3]
        if not grammar.fullmatch(text):
            return None
    return float(text.translate(_TO_PYTHON[decimal]))


def evident_marks(texts: Iterable[str]) -> set[str]:
    """Return the decimal marks that some text can only be read with."""
    marks = set()
    for text in texts:
        if "." in text or "," in text:
            fits = [mark for mark in ".," if read_number(text, mark) is not None]
            if len(fits) == 1:
                marks.update(fits)
    return marks
