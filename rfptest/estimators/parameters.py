"""From scikit-learn's parameters to how our trees draw their rows and grow."""

import math
from collections.abc import Mapping
from typing import Any

import numpy as np
from numpy.typing import NDArray
from sklearn.utils import check_array, check_random_state

from rfptest.data.table import Table
from rfptest.engine.plan import Rules
from rfptest.forests.inputs import SparseTable
from rfptest.forests.pruning import Pruning
from rfptest.forests.samples import Bootstrap
from rfptest.forests.training import Growth
from rfptest.support.arrays import Floats, Indices
from rfptest.support.checks import check_count, check_seed, is_integer, listing
from rfptest.support.limits import MAX_ROWS

# The Gini index is the squared error of the classes' indicators.
_CRITERIA = {
    "squared_error": ("squared_error", "friedman_mse", "gini", "MSE", "FriedmanMSE", "Gini"),
    "entropy": ("entropy", "log_loss", "Entropy"),
    "poisson": ("poisson", "Poisson"),
    "absolute_error": ("absolute_error", "MAE"),
}


def criterion_of(given: Any) -> str:
    """Return our name for a criterion, which scikit-learn takes as a name or as an object."""
    name = given if isinstance(given, str) else type(given).__name__
    for ours, theirs in _CRITERIA.items():
        if name in theirs:
            return ours
    raise ValueError(f"our trees cannot call the criterion {name}; name one of scikit-learn's")


def check_weights(sample_weight: Any, n_rows: int) -> Floats | None:
    if sample_weight is None:
        return None
    if isinstance(sample_weight, int | float | np.number):
        sample_weight = np.full(n_rows, sample_weight)
    weights = check_array(sample_weight, ensure_2d=False, dtype=float, input_name="sample_weight")
    if weights.shape != (n_rows,) or weights.min() < 0:
        raise ValueError(f"sample_weight must be {n_rows:,} numbers, one a row, and none negative")
    return np.array(weights)


def draws_of(
    options: Mapping[str, Any], n_rows: int, weights: Floats | None, balanced: Indices | None
) -> Bootstrap:
    if weights is not None and not weights.any():
        raise ValueError("the weights are zero in every row; some weight must be positive")
    if not options["bootstrap"] and options["oob_score"]:
        raise ValueError("Out of bag estimation only available if bootstrap=True")
    wanted, state = options["max_samples"], options["random_state"]
    if not options["bootstrap"] and wanted is not None:
        raise ValueError(
            "`max_sample` cannot be set if `bootstrap=False`. Either switch to `bootstrap=True` "
            "or set `max_sample=None`."
        )
    if wanted is not None and not is_integer(wanted):
        # Weights count rows, as in scikit-learn, unless they are too small to.
        total = n_rows if weights is None else max(weights.sum(), np.count_nonzero(weights))
        wanted = max(int(wanted * total), 1)
    count = n_rows if wanted is None else check_count("max_samples", wanted, 1, MAX_ROWS)
    seed = check_seed(state if is_integer(state) else check_random_state(state).randint(2**31 - 1))
    return Bootstrap(n_rows, count if options["bootstrap"] else None, weights, balanced, seed)


def growth_of(
    options: Mapping[str, Any], table: Table | SparseTable, scale: float, sign: int
) -> Growth:
    """`scale` turns our impurities into scikit-learn's, and `sign` its directions into ours."""

    def count(name: str, least: int) -> int:
        size = options[name]
        size = size if is_integer(size) else math.ceil(size * table.n_rows)
        return int(min(max(size, least), MAX_ROWS))

    wanted, n_columns = options["max_features"], table.n_columns
    if not is_integer(wanted):
        named = {"sqrt": math.sqrt(n_columns), "log2": math.log2(n_columns), None: n_columns}
        wanted = named[wanted] if wanted in named else wanted * n_columns
    rules = Rules(
        mtry=min(max(int(wanted), 1), n_columns),
        min_leaf_size=count("min_samples_leaf", 1),
        min_split_size=count("min_samples_split", 2),
        max_depth=int(min(options["max_depth"] or Rules.max_depth, Rules.max_depth)),
        counts_every_draw=True,
    )
    n_leaves, directions = options["max_leaf_nodes"], _directions(options["monotonic_cst"], table)
    return Growth(
        rules,
        criterion_of(options["criterion"]),
        options["min_weight_fraction_leaf"],
        None if directions is None else (sign * directions).astype(np.int8),
        Pruning(
            n_leaves and int(n_leaves),
            options["min_impurity_decrease"] / scale,
            options["ccp_alpha"] / scale,
        ),
    )


def _directions(given: Any, table: Table | SparseTable) -> NDArray[Any] | None:
    if given is None:
        return None
    if (directions := np.asarray(given)).shape != (table.n_columns,):
        raise ValueError(
            f"monotonic_cst has shape {directions.size} but the input data X has "
            f"{table.n_columns} features; give -1, 0 or 1 for each"
        )
    if not np.isin(directions, (-1, 0, 1)).all():
        raise ValueError(
            "monotonic_cst must be None or an array-like of -1, 0 or 1, but got "
            f"{np.unique(directions)}"
        )
    if factors := [table.names.labels[c] for c in np.flatnonzero(directions) if table.n_levels[c]]:
        raise ValueError(
            f"monotonic_cst needs an order, and the factor {listing(factors)} has none; "
            "give it 0, or make it an ordered category"
        )
    return directions if directions.any() else None
