"""The forest plot of an analysis's estimates."""

from collections.abc import Sequence
from typing import TYPE_CHECKING, Any

import numpy as np
from matplotlib.ticker import MaxNLocator

from rfptest.models.estimates.records import Estimate, Subgroup
from rfptest.results.display.drawing import (
    axes_for,
    check_top,
    label,
    literal,
    name_rows,
)
from rfptest.results.display.estimate_words import EstimateWords
from rfptest.results.display.figures import (
    add_findings_key,
    draw_intervals,
    effects_height,
    is_narrow,
)
from rfptest.results.display.report import printable
from rfptest.support.words import label_of, number

if TYPE_CHECKING:
    from rfptest.results.analysis import Analysis

_MAX_SUBGROUP_ROWS = 30


def drawn_estimates(result: "Analysis") -> list[Estimate]:
    """Return those that are finite. Of several scales, one axis can show only the first."""
    finite = [one for one in EstimateWords(result).ranked() if one.estimate is not None]
    return [one for one in finite if one.scale == finite[0].scale]


def _ratio_ticks(low: float, high: float, most: int) -> list[float]:
    """Return round ratios, 1 among them, as finely spaced as there is room for."""
    decades = 10.0 ** np.arange(-12, 13)
    each = [np.arange(1, 201) / 100, np.arange(1, 41) / 20, np.arange(1, 41) / 10]
    each += [np.outer(decades, steps).ravel() for steps in ((1, 1.5, 2, 3, 5, 7), (1, 2, 5))]
    inside = (one[(low <= one) & (one <= high)] for one in (*each, decades, decades[::3]))
    return next((ticks.tolist() for ticks in inside if len(ticks) <= most), [1.0])


def plot_estimates(result: "Analysis", ax: Any, top: int | None) -> Any:
    every, words = drawn_estimates(result), EstimateWords(result)
    if not (rows := every[: check_top(top)]):
        raise ValueError("this analysis has no estimates to draw; .plot() shows the effects")
    found = set(result.significant())
    ax = _draw(ax, rows, list(map(words.row_name, rows)), [one.feature in found for one in rows])
    if len(rows) < len(every):
        ax.xaxis.label.set_text(f"{ax.get_xlabel()}\n(the first {len(rows)} of {len(every):,})")
    add_findings_key(ax, "s")
    return ax


def subgroup_rows(subgroups: Sequence[Subgroup]) -> list[tuple[str, Estimate]]:
    """List the finite estimates on one scale, with those of each comparison together."""
    rows = [(part.name, e) for part in subgroups for e in part.estimates if e.estimate is not None]
    order = [(one.response, one.level) for _, one in rows]
    rows.sort(key=lambda row: order.index((row[1].response, row[1].level)))
    return [row for row in rows if row[1].scale == rows[0][1].scale][:_MAX_SUBGROUP_ROWS]


def plot_subgroups(result: "Analysis", subgroups: Sequence[Subgroup], ax: Any) -> Any:
    """Draw an interaction: one feature's estimates within the levels of the other."""
    if not (rows := subgroup_rows(subgroups)):
        raise ValueError("this interaction has no estimates to draw; see .subgroups")
    each = [EstimateWords(result).row_name(one) for _, one in rows]
    title, names = each[0], [name for name, _ in rows]
    if len(set(each)) > 1:
        title = label_of(rows[0][1].feature)
        pairs = zip(each, names, strict=True)
        names = [f"{one.removeprefix(f'{title}: ')}, {name}" for one, name in pairs]
    ax = _draw(ax, [one for _, one in rows], names, [True] * len(rows))
    title = label(title, 26 if is_narrow(ax) else 60)
    ax.set_title(title, fontsize="medium", **literal(title))
    return ax


def _draw(ax: Any, rows: Sequence[Estimate], names: Sequence[str], chosen: list[bool]) -> Any:
    ax, is_ratio = axes_for(ax, 7, effects_height(len(rows))), rows[0].scale != "difference"
    ax.axvline(float(is_ratio), color="#444", linewidth=0.8)
    draw_intervals(ax, [(one.estimate, one.low, one.high) for one in rows], chosen, "s")
    name_rows(ax, names, 26 if is_narrow(ax) else 52)
    n_ticks = 3 if is_narrow(ax) else 6
    if is_ratio:
        ax.set_xscale("log")
        ax.set_xticks(_ratio_ticks(ax.get_xlim()[0], ax.get_xlim()[1], n_ticks + 2))
        ax.minorticks_off()
    else:
        ax.xaxis.set_major_locator(MaxNLocator(n_ticks, steps=[1, 2, 5, 10]))
    ax.xaxis.set_major_formatter(lambda value, _: number(round(value, 12)))
    across = f"{printable(rows[0].scale)}, with 95% interval"
    ax.set_xlabel(across, **literal(across))
    return ax
