"""Names of columns, and numbers, in a sentence."""

import math
from collections.abc import Hashable, Sequence


def label_of(name: Hashable, kind: str = "column") -> str:
    return f"{kind} {name}" if isinstance(name, int) else str(name)


def joined(names: Sequence[Hashable], most: int = 6) -> str:
    rest = f" and {len(names) - most:,} more" if len(names) > most else ""
    return ", ".join(map(label_of, names[:most])) + rest


def number(value: float, digits: int = 3) -> str:
    """Round to so many significant digits, with no exponent unless it is huge or tiny."""
    if not 1e-6 <= abs(value) < 1e12:
        return f"{value:.{digits}g}"
    decimals = max(digits - 1 - math.floor(math.log10(abs(value))), 0)
    text = f"{value:,.{decimals}f}" if abs(value) >= 1e4 else f"{value:.{decimals}f}"
    return text.rstrip("0").rstrip(".") if "." in text else text
