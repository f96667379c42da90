"""Shares and p-values, as a journal prints them."""

from rfptest.support.words import number

_SHOWN_FROM = 1e-4


def percent(share: float) -> str:
    if share < 0.0005:
        return "< 0.1%" if share else "0%"
    return f"{share:.0%}" if share >= 0.095 else f"{share:.1%}"


def pvalue_cell(pvalue: float) -> str:
    if pvalue < _SHOWN_FROM:
        return f"< {_SHOWN_FROM:.4f}"
    return f"{pvalue:#.2g}" if pvalue >= 1e-3 else f"{pvalue:.4f}"


def p_is(pvalue: float) -> str:
    return f"p {'= ' if pvalue >= _SHOWN_FROM else ''}{pvalue_cell(pvalue)}"


def interval_text(value: float, low: float, high: float) -> str:
    """Give all three the decimals that show half of the interval to two digits."""
    decimals = 1 - int(f"{(high - low) / 2:e}".partition("e")[2])
    middle, start, end = (number(round(one, decimals) + 0.0, 9) for one in (value, low, high))
    return f"{middle} (95% CI {start} to {end})"
