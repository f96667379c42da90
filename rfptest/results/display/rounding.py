"""Shares and p-values, as a journal prints them."""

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
