"""Draws an analysis's curves."""

from collections.abc import Hashable, Sequence
from itertools import groupby
from typing import TYPE_CHECKING, Any

import numpy as np
from matplotlib.dates import AutoDateLocator, ConciseDateFormatter, date2num
from matplotlib.lines import Line2D
from matplotlib.ticker import MaxNLocator
from matplotlib.transforms import offset_copy

from rfptest.data.table import Names
from rfptest.results.curves import VOID, Curve
from rfptest.results.display.drawing import (
    GREY,
    SERIES,
    axes_for,
    check_top,
    label,
    literal,
    new_figure,
)
from rfptest.results.display.patterns import scale_of
from rfptest.support.words import label_of

if TYPE_CHECKING:
    from rfptest.results.analysis import Analysis

PANEL_INCHES = (3.5, 2.8)
_ACROSS = 3
_DAY = 86_400


def panels_of(result: "Analysis") -> list[list[Curve]]:
    """Classes share a panel. Several responses, each with its own unit, do not."""
    if "n_responses" in result.settings:
        return [[curve] for curve in result.curves]
    return [list(run) for _, run in groupby(result.curves, lambda curve: curve.feature)]


def plot_curves(result: "Analysis", features: Any, top: int | None) -> Any:
    wanted: Sequence[Hashable] = [one.columns[0] for one in result.findings]
    if features is not None:
        leads = {name: one.columns[0] for one in result.findings for name in one.columns}
        places = Names(tuple(result.features), True).find_all(features, "features")
        names = [result.features[place] for place in places]
        if absent := [name for name in names if name not in leads]:
            raise ValueError(f"{absent[0]!r} is in no finding, so it has no curve; see .findings")
        wanted = list(dict.fromkeys(leads[name] for name in names))
    else:
        wanted = wanted[: check_top(top)]
    every = panels_of(result)
    panels = [panel for name in wanted for panel in every if panel[0].feature == name]
    if not panels:
        raise ValueError("there is no finding, so there is no curve; .plot() shows the effects")
    across = 2 if len(panels) == 4 else min(len(panels), _ACROSS)
    down = -(-len(panels) // across)
    figure = new_figure(PANEL_INCHES[0] * across, PANEL_INCHES[1] * down)
    for place, panel in enumerate(panels, 1):
        plot_panel(result, panel, figure.add_subplot(down, across, place))
    return figure


def plot_panel(result: "Analysis", curves: Sequence[Curve], ax: Any) -> None:
    first, ax = curves[0], axes_for(ax, *PANEL_INCHES)
    ax.axhline(0, color=GREY, linewidth=0.6, zorder=0)
    x, rug, unit = _positions(first)
    step = (np.ptp(x) or 1) / max(len(x) - 1, 1) if not len(rug) else np.ptp(x) / 7
    keys = []
    for place, (curve, (colour, dashes, marker)) in enumerate(zip(curves, SERIES, strict=False)):
        shift = offset_copy(ax.transData, ax.figure, 4 * place - 2 * len(curves) + 2, 0, "points")
        dots: dict[str, Any] = {"color": colour, "marker": marker, "markersize": 4, "linestyle": ""}
        points = [(x[-1] + step, *curve.missing)] if curve.missing else []
        if len(rug):
            _draw_band(ax, x, rug, curve, colour, dashes)
        else:
            points += zip(x, curve.y, curve.low, curve.high, strict=True)
        keys.append(Line2D([], [], color=colour, ls=dashes) if len(rug) else Line2D([], [], **dots))
        for at, height, low, high in points:
            ax.plot([at, at], [low, high], color=colour, linewidth=1.5, transform=shift)
            ax.plot(at, height, transform=shift, **dots)
            ax.update_datalim([(at - step / 2, low), (at + step / 2, high)])
    ax.autoscale_view()
    ax.margins(y=0.1)
    ax.plot(
        rug,
        np.full(len(rug), 0.02),
        "|",
        color="#444",
        ms=5,
        mew=0.6,
        transform=ax.get_xaxis_transform(),
    )
    _mark_axis(ax, first, x, x[-1] + step if first.missing else None)
    ax.tick_params(labelsize="small")
    ax.yaxis.set_major_locator(MaxNLocator(5))
    across = label(label_of(first.feature), 36) + unit
    down = label(scale_of(result, first.response if len(curves) == 1 else None), 34)
    ax.set_xlabel(across, **literal(across))
    ax.set_ylabel(
        (" " if len(down) < 22 else "\n").join(["change in", down]),
        fontsize="small",
        **literal(down),
    )
    if len(curves) > 1:
        names = [label(curve.response, 40) for curve in curves]
        legend = ax.legend(
            loc="lower center", bbox_to_anchor=(0.45, 1), frameon=False,
            ncols=1 + (max(map(len, names)) < 18),
            fontsize="x-small", borderaxespad=0, columnspacing=1,
            handles=keys,
            labels=["x"] * len(curves), labelspacing=0.2,
        )  # fmt: skip
        # The names go in afterwards, since a legend skips any that begins with "_".
        for text, name in zip(legend.get_texts(), names, strict=True):
            text.set(text=name, **literal(name))


def _draw_band(ax: Any, x: Any, rug: Any, curve: Curve, colour: str, dashes: str) -> None:
    data = np.union1d(x, rug)
    voids = data[1:][np.diff(data) > VOID * np.ptp(x)]
    for part in np.split(np.arange(len(x)), np.searchsorted(x, voids)):
        if len(part) == 1:
            ax.vlines(x[part], curve.low[part], curve.high[part], colour, alpha=0.3, linewidth=4)
        ax.fill_between(x[part], curve.low[part], curve.high[part], color=colour, alpha=0.18, lw=0)
        marker = "." if len(part) == 1 else ""
        ax.plot(x[part], curve.y[part], color=colour, ls=dashes, marker=marker)


def _positions(curve: Curve) -> tuple[Any, Any, str]:
    """Return where the points and the data's quantiles go along the axis, and any unit."""
    if curve.kind == "level":
        return np.arange(len(curve.x), dtype=float), np.zeros(0), ""
    if curve.kind == "date":
        x, rug = (date2num(np.array(one, "M8[ms]")) for one in (curve.x, curve.quantiles))
        return x, rug, ""
    x, rug = np.array(curve.x), np.array(curve.quantiles)
    if curve.kind == "number":
        return x, rug, ""
    size, unit = (_DAY, " (days)") if np.abs(x).max() > 2 * _DAY else (1, " (seconds)")
    return x / size, rug / size, unit


def _mark_axis(ax: Any, curve: Curve, x: Any, missing: float | None) -> None:
    """Label levels by name, and keep the ticks of numbers clear of the point for gaps."""
    if curve.kind == "level":
        ticks, names = list(x), [label(name, 18) for name in curve.x]
    elif curve.kind == "date":
        # A margin may not reach past the calendar's ends, as it would from 31 December 9999.
        ends = date2num(np.array(["0001-01-02", "9999-12-31"], "M8[D]"))
        ax.set_xlim(*np.clip(ax.get_xlim(), *ends))
        locator = AutoDateLocator(minticks=2, maxticks=5)
        ax.xaxis.set_major_locator(locator)
        ax.xaxis.set_major_formatter(ConciseDateFormatter(locator))
    else:
        whole = not (x % 1).any()
        ax.xaxis.set_major_locator(MaxNLocator(4, integer=whole, steps=[1, 2, 2.5, 5, 10]))
        ax.ticklabel_format(axis="x", useOffset=np.ptp(x) < 1e-5 * np.abs(x).max())
    if curve.kind != "level":
        if missing is not None:
            ax.set_xticks([at for at in ax.get_xticks() if ax.get_xlim()[0] <= at <= x[-1]])
            ax.annotate(
                "NA", (missing, 0), (0, -7), ax.get_xaxis_transform(), "offset points",
                ha="center", va="top", size="small", annotation_clip=False,
            )  # fmt: skip
        return
    if missing is not None:
        ticks, names = [*ticks, missing], [*names, "NA"]
    crowded = max(map(len, names)) * len(names) > 34
    slant = {"rotation": 45, "ha": "right", "rotation_mode": "anchor"} if crowded else {}
    ax.set_xticks(ticks, names, **slant, **literal(*names))
