"""The figures of tests."""

from collections.abc import Mapping
from typing import TYPE_CHECKING, Any

import numpy as np
from matplotlib.patches import Patch

from rfptest.inference.outcome import ALPHA
from rfptest.results.display import wording
from rfptest.results.display.drawing import (
    BLUE,
    GREY,
    PALE,
    RED,
    TALLEST_INCHES,
    add_key,
    axes_for,
    check_top,
    label,
    literal,
    name_rows,
    new_figure,
)
from rfptest.support.words import label_of

if TYPE_CHECKING:
    from rfptest.results.importance import ImportanceResult
    from rfptest.results.mediation import MediationResult
    from rfptest.results.single import PermutationResult


def plot_null(result: "PermutationResult", ax: Any, title: str | None = None) -> Any:
    ax = axes_for(ax, 6.4, 4)
    null, spread = result.null_distribution, float(result.null_distribution.std())
    if spread > 0:
        bins = min(40, max(5, int(len(null) ** 0.5)))
        ax.hist(null, bins, density=True, color=PALE, edgecolor="white", label="permutations")
        z = np.linspace(-4, 4, 200)
        density = np.exp(-(z**2) / 2) / (spread * np.sqrt(2 * np.pi))
        ax.plot(null.mean() + spread * z, density, color=BLUE, label="normal curve")
    observed = f"observed, p = {wording.pvalue_text(result.pvalue)}"
    ax.axvline(result.statistic, color=RED, linewidth=2, label=observed)
    ax.set_xlabel(_statistic_name(result.settings))
    ax.set_ylabel("density")
    title = label(title or f"Test of {result.subject}", 60)
    ax.set_title(title, **literal(title))
    ax.locator_params(axis="x", nbins=6)
    ax.legend(
        loc="upper center", bbox_to_anchor=(0.5, -0.16), ncols=3, frameon=False, fontsize="small"
    )
    return ax


def _statistic_name(settings: Mapping[str, Any]) -> str:
    if "difference" in settings:
        return "difference in predictions"
    return "muted loss minus full loss" if "loss" in settings else "log Bayes factor"


def plot_steps(result: "MediationResult", axes: Any) -> Any:
    if axes is None:
        axes = new_figure(11, 4).subplots(1, 2, sharex=True)
    for ax, (step, one) in zip(axes, result.steps.items(), strict=True):
        plot_null(one, ax, f"{one.subject}, {step}")
    return axes


def plot_scores(result: "ImportanceResult", ax: Any, top: int | None) -> Any:
    order = np.argsort(-result.z_scores, kind="stable")[: check_top(top)]
    ax = axes_for(ax, 7.5, min(1.8 + 0.24 * len(order), TALLEST_INCHES))
    significant = result.pvalues_adjusted[order] <= ALPHA
    ax.barh(range(len(order)), result.z_scores[order], color=np.where(significant, BLUE, GREY))
    name_rows(ax, [label_of(result.features[i]) for i in order])
    ax.axvline(0, color="black", linewidth=0.8)
    ax.set_xlabel("importance: standard deviations above the null (z-score)")
    shown = f", top {len(order)} of {len(result.features):,}" * (len(order) < len(result.features))
    ax.set_title(f"Feature importance{shown}", pad=22)
    add_key(
        ax,
        [
            Patch(color=BLUE, label=f"adjusted p \u2264 {ALPHA}"),
            Patch(color=GREY, label="not significant"),
        ],
    )
    return ax
