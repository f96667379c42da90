"""Asks chardet for the encoding of a text file."""

import re

UNICODE = [
    "ascii", "utf-8", "utf-8-sig",
    "utf-16", "utf-16-le", "utf-16-be", "utf-32", "utf-32-le", "utf-32-be",
]  # fmt: skip
NOT_TEXT = (
    "the file is not text, nor a kind of table that is known; save it as CSV, or pass encoding="
)
# Those in which Excel saves. GB18030 includes cp936, and Big5-HKSCS nearly all of cp950.
_CODE_PAGES = [
    *(f"cp{number}" for number in (874, 932, 949, *range(1250, 1259))),
    *("gb18030", "big5hkscs", "mac-roman"),
]
# A few accents fit many code pages about equally, so the commonest starts ahead in confidence.
_PRIOR = {"cp1252": 0.02}
# No code page has these separators inside a character of several bytes.
_WORD = re.compile(rb"[^\0-/;]+")


def likely_encoding(head: bytes, lines: bytes) -> str:
    """`head` is how the file begins, and `lines` are its first that are not all ASCII."""
    import chardet

    # chardet knows prose, so it is shown each telling word once, without the table's numbers.
    # Zero bytes mean UTF-16 or UTF-32, which cannot be cut into words until they are decoded.
    words = dict.fromkeys(word for word in _WORD.findall(lines) if not word.isascii())
    guesses = chardet.detect_all(
        head if b"\0" in head.rstrip(b"\0") else b" ".join(words) + b"\n",
        ignore_threshold=True,
        compat_names=False,
        include_encodings=UNICODE + _CODE_PAGES,
    )
    best = max(guesses, key=lambda one: one["confidence"] + _PRIOR.get(one["encoding"] or "", 0))
    if best["encoding"] is None:
        raise ValueError(NOT_TEXT)
    return best["encoding"]
