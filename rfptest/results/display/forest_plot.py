"""The forest plot of an analysis's estimates."""

from typing import TYPE_CHECKING, Any

import numpy as np
from matplotlib.lines import Line2D
from matplotlib.ticker import MaxNLocator

from rfptest.models.estimates.records import Estimate
from rfptest.results.display.drawing import (
    BLUE,
    GREY,
    add_key,
    axes_for,
    check_top,
    literal,
    name_rows,
)
from rfptest.results.display.estimate_words import EstimateWords
from rfptest.results.display.figures import effects_height, is_narrow
from rfptest.results.display.report import printable
from rfptest.support.words import number

if TYPE_CHECKING:
    from rfptest.results.analysis import Analysis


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
    ax, found = axes_for(ax, 7, effects_height(len(rows))), set(result.significant())
    middles, lows, highs = np.array([(one.estimate, one.low, one.high) for one in rows]).T
    chosen, places = [one.feature in found for one in rows], range(len(rows))
    colours, is_ratio = np.where(chosen, BLUE, GREY), rows[0].scale != "difference"
    ax.axvline(float(is_ratio), color="#444", linewidth=0.8)
    ax.hlines(places, lows, highs, colors=colours, linewidth=2)
    faces = np.where(chosen, BLUE, "white")
    ax.scatter(middles, places, edgecolors=colours, facecolors=faces, marker="s", zorder=3)
    name_rows(ax, list(map(words.row_name, rows)), 26 if is_narrow(ax) else 52)
    n_ticks = 3 if is_narrow(ax) else 6
    if is_ratio:
        ax.set_xscale("log")
        ax.set_xticks(_ratio_ticks(ax.get_xlim()[0], ax.get_xlim()[1], n_ticks + 2))
        ax.minorticks_off()
    else:
        ax.xaxis.set_major_locator(MaxNLocator(n_ticks, steps=[1, 2, 5, 10]))
    ax.xaxis.set_major_formatter(lambda value, _: number(round(value, 12)))
    ax.grid(axis="x", color="#e6e6e6")
    ax.set_axisbelow(True)
    ax.tick_params(axis="y", length=0, pad=7)
    shown = f"\n(the first {len(rows)} of {len(every):,})" * (len(rows) < len(every))
    across = f"{printable(rows[0].scale)}, with 95% interval{shown}"
    ax.set_xlabel(across, **literal(across))
    keys = [(BLUE, BLUE, "finding"), (GREY, "white", "other")]
    add_key(
        ax, [Line2D([], [], color=c, mfc=face, marker="s", label=text) for c, face, text in keys]
    )
    return ax
