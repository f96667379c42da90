"""The keyword options of the tests, typed so that editors see them."""

import inspect
from collections.abc import Callable, Mapping
from os import PathLike
from typing import Any, Literal, TypedDict, TypeVar

from rfptest.support.checks import suggest_option

F = TypeVar("F", bound=Callable[..., Any])


class _Common(TypedDict, total=False):
    """Options of every test.

    Other Parameters
    ----------------
    categorical
        Columns to treat as unordered, besides those whose type says so.
    task
        "auto" takes text, booleans and categories for classes. "classification" takes numbers
        for classes too, and "regression" takes ordered categories for their ranks. For
        scores and `analyze`, "counts" is an exposure of 1.
    sample_weight
        A weight for each row. A row of weight 0 is left out.
    clusters
        Each row's site, patient or other unit, where rows are not independent. At least 10.
        Scores and `analyze` also take a table of several groupings, crossed or nested.
    time
        Scores and `analyze`: a date or number for each row, where close rows are alike. With
        `clusters`, for repeated visits.
    coordinates
        The same for space: rows by 2 or 3, in one unit. Columns named like longitude and
        latitude are read as degrees on the globe.
    event
        Scores and `analyze`: true where the time in y ended in the event, and false where it was
        censored.
    entry
        With `event`: the time after which the row was under observation. With `clusters`, rows
        are then the start and stop intervals of each subject.
    exposure
        Scores and `analyze`: y is a count over this much time, area or effort.
    trials
        The same, where y is the number of successes in this many.
    frequency
        Scores and `analyze`: each row stands for this many observations.
    strata
        Scores and `analyze`: each row's matched set, block or centre. Rows are compared only
        within these, and censored times have a baseline hazard for each.
    covariates
        Scores and `analyze`: columns that are always allowed for, and never tested.
    reference
        For the estimates of `analyze`, as {feature: level}: the level that the others are compared
        with. By default the first of a declared category, or else the commonest.
    approximate
        Scores and `analyze`: False turns off the approximations that a large table gets.
    n_repeats
        How many times to run the test, on fresh random draws. The p-values are merged.
    rng
        A seed or a Generator. One seed gives one result, on any number of threads.
    n_jobs
        Threads: by default all usable cores; -2 is all but one. With an executor, the threads
        in each task, by default 1.
    executor
        A Dask `Client` or a `concurrent.futures` executor, to spread features and repeats over.
    progress
        Whether a long run shows a bar, on a terminal or in a notebook. True by default.
    """

    categorical: Any
    task: Literal["auto", "regression", "classification", "counts"]
    sample_weight: Any
    clusters: Any
    time: Any
    coordinates: Any
    event: Any
    entry: Any
    exposure: Any
    trials: Any
    frequency: Any
    strata: Any
    covariates: Any
    reference: Mapping[Any, Any]
    approximate: bool
    n_repeats: int
    rng: Any
    n_jobs: int | None
    executor: Any
    progress: bool


class AnalysisOptions(_Common, total=False):
    """Options of `analyze`. None means the default.

    Other Parameters
    ----------------
    checkpoint
        A file to save finished features to. Repeat the call to go on from there.
    """

    checkpoint: str | PathLike[str] | None


class Options(_Common, total=False):
    """Options of `feature_test`, `overall_test` and `mediation_test`. None means the default.

    Other Parameters
    ----------------
    method
        "trees", the default, is the test of Coleman, Peng and Mentch (2022). "scores" and
        "blocks" are this project's own; "scores" asks whether a feature adds anything.
    swap
        Trees only: "forests", the default, is this project's exact form of the test. "trees" is
        Algorithm 1 as published, which can give too many false positives.
    given
        Scores only: the columns to allow for. By default all the others; [] for none.
    n_permutations
        By default 999 or, for many features or repeats, twice what the adjustment needs.
        Scores draw up to 3,999 by default, as each p-value needs; given a number, just that many.
    muting
        Trees and blocks: what replaces a tested column. "permute", the default, shuffles it.
        "conditional" and "knockoff" draw it given the other columns. "permute_per_tree"
        and "drop" imply `swap="trees"`. Or give a table of replacements, or a function
        `muting(X, columns, rng)` that returns one.
    covariance
        That of X, for `muting="knockoff"`. By default it is estimated.
    n_trees
        Trees and blocks: the trees in each forest, B. By default 160, and up to 1,024 on a small
        table; 125 for a learner or `swap="trees"`; for blocks, 16 in each block.
    subsample_size
        The rows that each tree draws, k, or their share. By default floor(n^0.6), or for blocks
        70% of one. Where forests are swapped, it is cut to what a block holds.
    mtry
        The candidate features at each split. By default a third of them, or 11 for blocks.
    min_leaf_fraction
        The least share of a node that each child gets. By default 0.01, or 0 for blocks.
    random_split_prob
        The chance that a node has one random candidate. By default 0.05, or 0.25 for blocks.
    min_leaf_size, min_split_size
        The fewest rows in a leaf, and in a node that is split. By default 1 and 2; for
        blocks, a leaf has up to 15% of the subsample.
    loss
        Trees only: "squared_error", the default, "absolute_error", "log_loss", or a function
        `loss(y, prediction)` that returns a mean or a value a row, lower for better.
    learner
        Trees only: an estimator to bag in place of our trees.
    test_size
        Trees only: the share, or count, of rows or clusters held out. By default none, since
        the blocks predict each other; or 0.15 with `swap="trees"`.
    X_test, y_test, test_weight
        Trees only: a test set of your own, and a weight for each of its rows.
    n_blocks
        The blocks of rows whose forests are swapped. By default 8, or what the data and
        `n_permutations` call for.
    """

    method: Literal["trees", "blocks", "scores"]
    swap: Literal["forests", "trees"]
    given: Any
    n_permutations: int | None

    muting: Literal["permute", "permute_per_tree", "drop", "knockoff", "conditional"] | Any
    covariance: Any
    n_trees: int | None
    subsample_size: float | None
    mtry: int | None
    min_leaf_fraction: float | None
    random_split_prob: float | None
    min_leaf_size: int | None
    min_split_size: int | None

    loss: Literal["squared_error", "absolute_error", "log_loss"] | Callable[[Any, Any], Any]
    learner: Any
    test_size: float | None
    X_test: Any
    y_test: Any
    test_weight: Any
    n_blocks: int | None


class ImportanceOptions(Options, AnalysisOptions, total=False):
    """Options of `importance`. None means the default.

    Other Parameters
    ----------------
    adjust
        For multiple testing: "bh" (Benjamini-Hochberg), the default, "holm", "by" or "none".
    """

    adjust: Literal["bh", "holm", "by", "none"]


_HEADING = "Other Parameters\n----------------\n"


def _entries(options: type) -> str:
    return (inspect.getdoc(options) or "").partition(_HEADING)[2]


def _inherit_entries(options: type, *parents: type) -> None:
    options.__doc__ = "\n".join([inspect.getdoc(options) or "", *map(_entries, parents)])


_inherit_entries(ImportanceOptions, Options, AnalysisOptions, _Common)
_inherit_entries(Options, _Common)
_inherit_entries(AnalysisOptions, _Common)


def lists_options(options: type) -> Callable[[F], F]:
    """Add the account of each option to a function's docstring, ahead of any examples."""

    def decorate(function: F) -> F:
        text, mark, examples = (inspect.getdoc(function) or "").partition("\n\nExamples\n")
        function.__doc__ = f"{text}\n\n{_HEADING}{_entries(options)}{mark}{examples}"
        return function

    return decorate


def check_options(function: str, options: Mapping[str, Any], known: type) -> None:
    """Refuse an option that the function does not take."""
    for name in options:
        if name not in known.__annotations__:
            advice = suggest_option(name, known.__annotations__)
            raise TypeError(f"{function}() has no option {name!r}; {advice}")
