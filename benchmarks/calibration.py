"""Maps where Algorithm 1's false positives pass 0.075, to place the CalibrationWarning.

Every tested column is pure noise, as is the response: any signal would only dilute the effect.
"""

from functools import partial

import numpy as np
from common import arguments, markdown, publish, rejections, simulate

import rfptest
from rfptest.inference.muting.registry import MUTINGS
from rfptest.inference.trees.calibration import max_reuse

N_ROWS, N_TEST, SUBSAMPLE = 400, 100, 36
REUSES = (2, 5, 11, 23, 45, 90)
# Columns muted, columns in all, and the muting.
CASES = [
    (1, 30, "permute"),
    (1, 10, "permute"),
    (1, 3, "permute"),
    (10, 10, "permute"),
    (1, 10, "permute_per_tree"),
    (10, 10, "permute_per_tree"),
    (1, 10, "drop"),
    (1, 3, "drop"),
]


def one_run(n_muted: int, n_columns: int, muting: str, random: np.random.Generator) -> list[float]:
    X, y = random.random((N_ROWS + N_TEST, n_columns)), random.normal(size=N_ROWS + N_TEST)
    options = {"test_size": N_TEST, "subsample_size": SUBSAMPLE, "n_permutations": 199, "n_jobs": 1}
    return [
        rfptest.feature_test(
            X,
            y,
            range(n_muted),
            swap="trees",
            muting=muting,
            n_trees=reuse * N_ROWS // SUBSAMPLE,
            rng=random,
            **options,
        ).pvalue
        for reuse in REUSES
    ]


def main() -> None:
    parser = arguments(__doc__)
    parser.add_argument("--runs", type=int, default=500)
    options = parser.parse_args()
    rows = []
    for n_muted, n_columns, muting in CASES:
        label = f"{n_muted} of {n_columns}, `{muting}`"
        rates = rejections(
            simulate(partial(one_run, n_muted, n_columns, muting), options.runs, label)
        )
        rows.append(
            [label, *rates, f"{max_reuse(n_muted / n_columns, MUTINGS[muting].per_tree):.0f}"]
        )
    header = ["columns muted", *(f"B k / n = {reuse}" for reuse in REUSES), "warns above"]
    publish("validity.md", "calibration", markdown(header, rows), options.update_docs)


if __name__ == "__main__":
    main()
