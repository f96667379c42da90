"""Draws the studies' figures into docs/figures."""

from collections.abc import Sequence
from typing import Any

import matplotlib
from common import DOCS

matplotlib.use("agg")
import matplotlib.pyplot as plt


def panels(rows: int, columns: int) -> Any:
    size = (4.8 * columns, 3.5 * rows)
    return plt.subplots(rows, columns, figsize=size, layout="constrained", squeeze=False)[1].ravel()


def curves(ax: Any, x: Any, rates: Any, names: Sequence[str], title: str, axis: str) -> None:
    """Draw rejection rates, a line a feature, dashed for one that y does not depend on."""
    for name, rate in zip(names, rates.T, strict=True):
        ax.plot(
            x, rate, "o--" if "null" in name or "proxy" in name else "o-", markersize=3, label=name
        )
    ax.axhline(0.05, color="black", linewidth=0.8)
    ax.set(title=title, xlabel=axis, ylabel="share of p ≤ 0.05", ylim=(0, 1.03))
    ax.legend(fontsize="small", frameon=False)


def save(name: str, update: bool) -> None:
    """Save the current figure into the docs, or else into build/."""
    folder = DOCS / "figures" if update else DOCS.parent / "build" / "figures"
    folder.mkdir(parents=True, exist_ok=True)
    plt.savefig(folder / f"{name}.png", dpi=90)
    plt.close()
