"""Reads numbers as people write them: 1234.5, 1,234.5, 1.234,5, 1 234,5, 12%."""

import re
from collections.abc import Iterable

_SIGNS = str.maketrans("\u2212\u2013\u00a0\u202f\u2009\u2019", "--   '")
_FULL_WIDTH = {code: code - 0xFEE0 for code in range(0xFF01, 0xFF5F)}
_UNIT = r"[$\u20ac\u00a3\u00a5%]"
_WRAPPED = re.compile(rf"(\()?([+-]?) ?{_UNIT}? ?(.*?)(-?) ?{_UNIT}?(?(1)\))", re.DOTALL)
_MEASURE = re.compile(r"([-+\u2212]?\d[\d.,]*)\s?([^\d\s.,:/-][^\d\s]{0,7}[23]?)")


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
        # Brackets or a last dash mean minus; a currency or percent sign is ignored.
        wrapped = _WRAPPED.fullmatch(text.translate(_SIGNS).translate(_FULL_WIDTH))
        if not wrapped:
            return None
        text = ("-" if wrapped[1] else "") + wrapped[4] + wrapped[2] + wrapped[3]
        if not grammar.fullmatch(text):
            return None
    return float(text.translate(_TO_PYTHON[decimal]))


def split_unit(text: str) -> tuple[str, str]:
    """Part "39.1 mm" into its number and its unit. Other text is returned with no unit."""
    match = _MEASURE.fullmatch(text)
    return (match[1], match[2]) if match else (text, "")


def evident_marks(texts: Iterable[str]) -> set[str]:
    """Return the decimal marks that some text can only be read with."""
    marks = set()
    for text in texts:
        if "." in text or "," in text:
            fits = [mark for mark in ".," if read_number(text, mark) is not None]
            if len(fits) == 1:
                marks.update(fits)
    return marks
