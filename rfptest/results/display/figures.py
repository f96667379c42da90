"""An analysis's figures of effects, and of the features that stand in for each other."""

from collections.abc import Sequence
from itertools import groupby
from typing import TYPE_CHECKING, Any

import numpy as np
from matplotlib.lines import Line2D
from matplotlib.patches import Rectangle
from matplotlib.ticker import MaxNLocator

from rfptest.results.display.drawing import (
    BLUE,
    GREY,
    RED,
    TALLEST_INCHES,
    add_key,
    axes_for,
    check_top,
    label,
    literal,
    name_rows,
)
from rfptest.support.words import label_of

if TYPE_CHECKING:
    from rfptest.results.analysis import Analysis

_NARROW_INCHES = 5
_MAX_NUMBERED = 12


def effects_height(n_rows: int) -> float:
    return min(1.3 + 0.26 * n_rows, TALLEST_INCHES)


def effect_rows(result: "Analysis") -> list[tuple[str, float, float, float, bool]]:
    """List the findings and then the other features: name, effect, interval, and which it is."""
    rows = [
        (group_name(one.columns), one.effect, one.effect_low, one.effect_high, True)
        for one in result.findings
    ]
    found, numbers = (
        set(result.significant()),
        (result.effects, result.effects_low, result.effects_high),
    )
    return rows + [
        (label_of(result.features[i]), numbers[0][i], numbers[1][i], numbers[2][i], False)
        for i in result.ranking
        if result.features[i] not in found
    ]


def group_name(columns: list[Any]) -> str:
    return label_of(columns[0]) + f" + {len(columns) - 1:,} more" * (len(columns) > 1)


def plot_effects(result: "Analysis", ax: Any, top: int | None) -> Any:
    rows = effect_rows(result)
    names, *numbers, chosen = zip(*rows[: check_top(top)], strict=True)
    ax = axes_for(ax, 7, effects_height(len(names)))
    draw_intervals(ax, 100 * np.transpose(numbers), chosen, "o")
    name_rows(ax, names, 24 if is_narrow(ax) else 40)
    ax.set_xlim(left=0)
    ax.xaxis.set_major_locator(MaxNLocator(3 if is_narrow(ax) else 6, steps=[1, 2, 5, 10]))
    ax.xaxis.set_major_formatter("{x:g}%")
    shown = f"\n(the first {len(names)} of {len(rows):,})" * (len(names) < len(rows))
    ax.set_xlabel(f"effect, with 95% interval{shown}")
    add_findings_key(ax, "o")
    return ax


def draw_intervals(ax: Any, rows: Any, chosen: Sequence[bool], marker: str) -> None:
    """Draw each row's estimate and the two ends of its interval. Those `chosen` are filled."""
    (middles, lows, highs), places = np.transpose(rows), range(len(rows))
    colours, faces = np.where(chosen, BLUE, GREY), np.where(chosen, BLUE, "white")
    ax.hlines(places, lows, highs, colors=colours, linewidth=2)
    ax.scatter(middles, places, c=faces, marker=marker, edgecolors=colours, zorder=3, clip_on=False)
    ax.grid(axis="x", color="#e6e6e6")
    ax.set_axisbelow(True)
    ax.tick_params(axis="y", length=0, pad=7)


def add_findings_key(ax: Any, marker: str) -> None:
    keys = [(BLUE, BLUE, "finding"), (GREY, "white", "other")]
    add_key(ax, [Line2D([], [], color=c, mfc=f, marker=marker, label=text) for c, f, text in keys])


def stand_ins_side(count: int) -> float:
    return min(2.6 + 0.36 * count, 7)


def plot_stand_ins(result: "Analysis", ax: Any) -> Any:
    features, similarity = result.stand_ins.features, result.stand_ins.similarity
    if (count := len(features)) < 2:
        raise ValueError("there are not two features to compare; this picture needs more")
    ax = axes_for(ax, *[stand_ins_side(count)] * 2)
    narrow, places = is_narrow(ax) and count > 6, np.arange(count)
    others = np.ma.masked_array(similarity, np.eye(count, dtype=np.bool_))
    cells = ax.pcolormesh(
        places, places, others, cmap="Blues", vmin=0, vmax=1, edgecolors="white", linewidth=0.5
    )
    for row, column in np.argwhere(others.filled(0) >= 0.295):
        if count <= (7 if narrow else _MAX_NUMBERED):
            value = similarity[row, column]
            colour = "white" if value > 0.6 else "black"
            ax.text(column, row, f"{value:.2f}", color=colour, ha="center", va="center", size=7)
    names = [label(label_of(name), 22 if narrow else 28) for name in features]
    style = {"fontsize": 7 if narrow else "small", **literal(*names)}
    ax.set_xticks(places, names, rotation=60, ha="right", rotation_mode="anchor", **style)
    ax.set_yticks(places, names, **style)
    numbers = {name: n for n, one in enumerate(result.findings, 1) for name in one.columns}
    for ticks in (ax.get_xticklabels(), ax.get_yticklabels()):
        for tick, name in zip(ticks, features, strict=True):
            tick.set(fontweight="bold" if name in numbers else "normal")
    for number, run in groupby(places, lambda place: numbers.get(features[place])):
        if len(own := list(run)) > 1 and number:
            corner = (own[0] - 0.5,) * 2
            ax.add_patch(
                Rectangle(corner, len(own), len(own), fill=False, ec=RED, lw=2, clip_on=False)
            )
    ax.set(aspect="equal", ylim=(count - 0.5, -0.5), facecolor="#e6e6e6")
    ax.spines[:].set_visible(False)
    ax.tick_params(length=0)
    bar = ax.figure.colorbar(
        cells, cax=ax.inset_axes([0.1, 1.03, 0.8, 0.03]), location="top", ticks=[0, 0.5, 1]
    )
    bar.ax.set_xticklabels(["unlike", "0.5", "alike"], fontsize="small")
    bar.outline.set_visible(False)
    return ax


def is_narrow(ax: Any) -> bool:
    return ax.figure.bbox.width < _NARROW_INCHES * ax.figure.dpi
