"""The paper's two applications, each over many splits. paper.py runs them."""

from argparse import Namespace
from functools import partial
from typing import Any

import numpy as np
import pandas as pd
from common import markdown, publish, rejections, simulate
from figures import panels, save

import rfptest

SPLITS = 100
OVERALL = ("one shuffle, as in the paper", "a shuffle a tree", "blocks")


def one_split(X: Any, y: Any, mtry: int, overall_trees: int, random: np.random.Generator) -> Any:
    """Return the overall p-values, then each feature's p-value and z-score by Algorithm 1."""
    common = {"rng": random, "n_jobs": 1}
    trees = {"swap": "trees", "mtry": mtry, "min_split_size": 6, "random_split_prob": 0, **common}
    overall = [
        rfptest.overall_test(X, y, muting="permute", n_trees=overall_trees, **trees),
        rfptest.overall_test(X, y, n_trees=overall_trees, **trees),
        rfptest.overall_test(X, y, method="blocks", **common),
    ]
    each = rfptest.importance(X, y, n_trees=250, **trees)
    return np.r_[[result.pvalue for result in overall], each.pvalues, each.z_scores]


def applications(flags: Namespace) -> None:
    fires, birds = (
        pd.read_csv(flags.data / f"{name}.csv") for name in ("forestfires", "ebird_bunting")
    )
    studies = {
        "forest fires": (fires.drop(columns="area"), np.log1p(fires.area), 12, 500),
        "eBird": (birds.drop(columns="detected"), birds.detected, 4, 250),
    }
    overall_rows, feature_rows = [], []
    for (name, study), (left, right) in zip(
        studies.items(), panels(2, 2).reshape(2, 2), strict=True
    ):
        columns = study[0].columns
        found = simulate(partial(one_split, *study), SPLITS, name)
        overall, pvalues, scores = np.split(found, [3, 3 + len(columns)], axis=1)
        for test, own in zip(OVERALL, overall.T, strict=True):
            overall_rows.append([name, test, *np.quantile(own, [0, 0.5, 1]), rejections(own)])
            left.ecdf(own, label=test)
        left.set(
            title=f"{name}: overall test",
            xlabel="p-value",
            ylabel="share of splits",
            xlim=(-0.02, 1),
        )
        left.legend(fontsize="small", frameon=False)
        top = np.argsort(-np.median(scores, axis=0))[:12]
        right.boxplot(
            scores[:, top[::-1]], orientation="horizontal", tick_labels=columns[top[::-1]]
        )
        right.axvline(1.645, color="black", linewidth=0.8)
        right.set(title=f"{name}: importance", xlabel="z-score over the splits")
        shown = dict.fromkeys([*top[:3], *np.flatnonzero(columns == "wind")])
        feature_rows += [
            [name, f"`{columns[i]}`", np.median(scores[:, i]), rejections(pvalues[:, i])]
            for i in shown
        ]
    save("applications", flags.update_docs)
    tables = [
        markdown(
            ["data", "overall test", "lowest p", "median", "highest", "share ≤ 0.05"], overall_rows
        ),
        markdown(
            ["data", "feature", "median z-score", "share of splits with p ≤ 0.05"], feature_rows
        ),
    ]
    publish("paper.md", "applications", "\n\n".join(tables), flags.update_docs)
