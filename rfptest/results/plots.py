"""The results' figures. Matplotlib is loaded with this module, and only on demand."""

from collections.abc import Sequence
from typing import TYPE_CHECKING, Any

import matplotlib.pyplot as plt
import numpy as np
from matplotlib.patches import Patch

from rfptest.methods.outcome import ALPHA
from rfptest.results import wording
from rfptest.results.report import printable, shortened
from rfptest.support.checks import check_count
from rfptest.support.limits import MAX_COLUMNS
from rfptest.support.words import joined, label_of

if TYPE_CHECKING:
    from rfptest.results.analysis import Analysis
    from rfptest.results.importance import ImportanceResult
    from rfptest.results.mediation import MediationResult
    from rfptest.results.single import PermutationResult

_BLUE, _PALE, _GREY, _RED = "#1b5e9b", "#bcd6ec", "#b5b5b5", "#c8401f"
# Names are drawn as they are spelled, never as mathematics or TeX.
_LITERAL: dict[str, Any] = {"parse_math": False, "usetex": False}
_LONGEST_LABEL = 40
_TALLEST_INCHES = 200


def plot_null(result: "PermutationResult", ax: Any, title: str | None = None) -> Any:
    ax = _axes(ax, 6.4, 4)
    null, spread = result.null_distribution, float(result.null_distribution.std())
    if spread > 0:
        bins = min(40, max(5, int(len(null) ** 0.5)))
        ax.hist(null, bins, density=True, color=_PALE, edgecolor="white", label="permutations")
        z = np.linspace(-4, 4, 200)
        density = np.exp(-(z**2) / 2) / (spread * np.sqrt(2 * np.pi))
        ax.plot(null.mean() + spread * z, density, color=_BLUE, label="normal curve")
    label = f"observed, p = {wording.pvalue_text(result.pvalue)}"
    ax.axvline(result.statistic, color=_RED, linewidth=2, label=label)
    unlabelled = "difference" in result.settings
    ax.set_xlabel("difference in predictions" if unlabelled else "muted loss minus full loss")
    ax.set_ylabel("density")
    ax.set_title(shortened(printable(title or f"Test of {result.subject}"), 60), **_LITERAL)
    ax.locator_params(axis="x", nbins=6)
    ax.legend(
        loc="upper center", bbox_to_anchor=(0.5, -0.16), ncols=3, frameon=False, fontsize="small"
    )
    return ax


def plot_steps(result: "MediationResult", axes: Any) -> Any:
    if axes is None:
        axes = plt.subplots(1, 2, figsize=(11, 4), sharex=True, layout="constrained")[1]
    for ax, (step, one) in zip(axes, result.steps.items(), strict=True):
        plot_null(one, ax, f"{one.subject}, {step}")
    return axes


def plot_scores(result: "ImportanceResult", ax: Any, top: int | None) -> Any:
    most = None if top is None else check_count("top", top, 1, MAX_COLUMNS)
    order = np.argsort(-result.z_scores, kind="stable")[:most]
    ax = _axes(ax, 7.5, min(1.8 + 0.24 * len(order), _TALLEST_INCHES))
    significant = result.pvalues_adjusted[order] <= ALPHA
    ax.barh(range(len(order)), result.z_scores[order], color=np.where(significant, _BLUE, _GREY))
    _name_rows(ax, [label_of(result.features[i]) for i in order])
    ax.axvline(0, color="black", linewidth=0.8)
    ax.set_xlabel("importance: standard deviations above the null (z-score)")
    shown = f", top {len(order)} of {len(result.features):,}" * (len(order) < len(result.features))
    ax.set_title(f"Feature importance{shown}", pad=22)
    _add_key(ax, f"adjusted p \u2264 {ALPHA}", "not significant")
    return ax


def plot_effects(result: "Analysis", ax: Any, top: int | None) -> Any:
    most = None if top is None else check_count("top", top, 1, MAX_COLUMNS)
    rows = [
        (joined(one.columns, 2), one.effect, one.effect_low, one.effect_high, True)
        for one in result.findings
    ]
    found = set(result.significant())
    rows += [
        (
            label_of(result.features[i]),
            result.effects[i],
            result.effects_low[i],
            result.effects_high[i],
            False,
        )
        for i in result.ranking
        if result.features[i] not in found
    ]
    names, *numbers, chosen = zip(*rows[:most], strict=True)
    effects, lows, highs = 100 * np.array(numbers)
    ax = _axes(ax, 7.5, min(1.8 + 0.28 * len(names), _TALLEST_INCHES))
    colours = np.where(chosen, _BLUE, _GREY)
    ax.hlines(range(len(names)), lows, highs, colors=colours, linewidth=2)
    ax.scatter(effects, range(len(names)), color=colours, zorder=3, clip_on=False)
    _name_rows(ax, names)
    ax.set_xlim(left=0)
    ax.set_xlabel("variation that only it predicts (%), with a 95% interval")
    ax.set_title(
        f"Effects{f', top {len(names)} of {len(rows):,}' * (len(names) < len(rows))}", pad=22
    )
    _add_key(ax, "finding", "not a finding")
    return ax


def _name_rows(ax: Any, names: Sequence[str]) -> None:
    shown = [shortened(printable(name), _LONGEST_LABEL) for name in names]
    ax.set_yticks(range(len(names)), shown, fontsize="small", **_LITERAL)
    ax.set_ylim(len(names) - 0.4, -0.6)


def _add_key(ax: Any, blue: str, grey: str) -> None:
    ax.legend(
        handles=[Patch(color=_BLUE, label=blue), Patch(color=_GREY, label=grey)],
        loc="lower center", bbox_to_anchor=(0.5, 1), ncols=2, frameon=False, fontsize="small",
        borderaxespad=0,
    )  # fmt: skip


def _axes(ax: Any, width: float, height: float) -> Any:
    if ax is None:
        ax = plt.subplots(figsize=(width, height), layout="constrained")[1]
    ax.spines[["top", "right"]].set_visible(False)
    return ax
