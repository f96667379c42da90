"""Checks of single arguments, and the warnings that rfptest raises."""

import difflib
import numbers
import sys
import warnings
from collections.abc import Collection, Iterable
from typing import Any

import numpy as np

# Options as scikit-learn, ranger and randomForest name them.
_OUR_NAMES = {
    theirs: ours
    for ours, names in {
        "n_trees": "n_estimators num_trees ntree",
        "subsample_size": "max_samples sampsize",
        "mtry": "max_features",
        "min_leaf_size": "min_samples_leaf min_bucket",
        "min_split_size": "min_samples_split min_node_size nodesize",
        "loss": "scoring criterion metric",
        "learner": "estimator base_estimator model",
        "clusters": "groups",
        "sample_weight": "weights case_weights class_weight",
        "categorical": "categorical_features",
        "n_permutations": "n_resamples",
        "test_size": "train_size",
        "rng": "seed random_state",
        "n_jobs": "num_threads n_threads",
        "progress": "verbose",
    }.items()
    for theirs in names.split()
}


class CalibrationWarning(UserWarning):
    """The settings are ones at which Algorithm 1 gives too many false positives."""


class ResolutionWarning(UserWarning):
    """No p-value, or no adjusted one, could reach 0.05."""


class DataWarning(UserWarning):
    """Something in the data is probably not what was meant."""


def warn(message: str, category: type[Warning]) -> str:
    """Warn at the caller's own line, however deep inside the package we are. Returns the text."""
    level, frame = 2, sys._getframe(1)
    while frame.f_back and frame.f_globals.get("__name__", "").startswith("rfptest."):
        level, frame = level + 1, frame.f_back
    warnings.warn(message, category, stacklevel=level)
    return message


def is_integer(value: Any) -> bool:
    return isinstance(value, (int, numbers.Integral)) and not isinstance(value, bool)


def check_count(name: str, value: Any, low: int, high: int) -> int:
    """Return `value` if it is a whole number in low..high."""
    if not is_integer(value):
        raise TypeError(f"{name} must be a whole number, not {value!r}")
    if not low <= value <= high:
        raise ValueError(f"{name} must be between {low:,} and {high:,}, not {value:,}")
    return int(value)


def check_real(name: str, value: Any, low: float, high: float) -> float:
    """Return `value` if it is a number in low..high."""
    if isinstance(value, bool) or not isinstance(value, (float, int, numbers.Real)):
        raise TypeError(f"{name} must be a number, not {value!r}")
    if not low <= float(value) <= high:
        raise ValueError(f"{name} must be between {low:g} and {high:g}, not {value}")
    return float(value)


def check_choice(name: str, value: Any, choices: Iterable[str]) -> str:
    """Return `value` if it is one of `choices`."""
    options = list(choices)
    if not isinstance(value, str) or value not in options:
        raise ValueError(f"{name} must be one of {', '.join(map(repr, options))}, not {value!r}")
    return value


def suggest(word: Any, known: Iterable[Any]) -> str:
    """End an error message with the nearest known name, or with some of them."""
    names = {str(name).casefold(): name for name in known}
    nearest = difflib.get_close_matches(str(word).casefold(), names, n=1, cutoff=0.5)
    if nearest:
        return f"did you mean {names[nearest[0]]!r}?"
    return f"choose from {listing(names.values())}"


def suggest_option(name: str, known: Collection[str]) -> str:
    """The same for an option, which may be known by its name in another library."""
    ours = _OUR_NAMES.get(name)
    return f"did you mean {ours!r}?" if ours in known else suggest(name, known)


def function_name(function: Any) -> str:
    return f"{getattr(function, '__name__', 'custom')}()"


def listing(names: Iterable[Any], most: int = 8) -> str:
    """Quote the first few names."""
    items = list(names)
    rest = f" and {len(items) - most} more" if len(items) > most else ""
    return ", ".join(map(repr, items[:most])) + rest


def check_seed(rng: Any) -> int:
    """Return the 64-bit seed that `rng` stands for. Passing it back repeats the run."""
    if is_integer(rng) and 0 <= rng < 2**64:
        return int(rng)
    if isinstance(rng, np.random.RandomState):
        return int(rng.randint(2**53, dtype=np.int64))
    try:
        # Below 2^53, a seed survives JSON readers that hold numbers as doubles.
        return int(np.random.default_rng(rng).integers(2**53))
    except (TypeError, ValueError) as error:
        raise type(error)(
            f"rng must be a non-negative integer, a numpy Generator or None, not {rng!r}"
        ) from None
