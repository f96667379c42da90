"""Which features a fitted model uses, and whether one model beats another."""

from collections.abc import Hashable
from dataclasses import replace
from functools import partial
from typing import Any, Literal

import numpy as np

from rfptest import tuning
from rfptest.analysis.groups import candidate_groups
from rfptest.api.features import named_groups
from rfptest.data.alignment import check_aligned
from rfptest.data.censored import Censored
from rfptest.data.encode import NUMBER
from rfptest.data.forms import special_form
from rfptest.data.response import Response
from rfptest.data.study import Group, Part, Study
from rfptest.data.table import encode_table
from rfptest.inference.base import (
    DEFAULT_PERMUTATIONS,
    Common,
    check_permutations,
    check_permutations_fit,
)
from rfptest.inference.fitted.losses import Losses
from rfptest.inference.fitted.predictions import Predictions, is_model, name_of
from rfptest.inference.fitted.seen import check_unseen, unwrapped
from rfptest.inference.fitted.survival import Curves, censored_log_loss
from rfptest.inference.fitted.swaps import on_one_scale, swap_copies, swap_versions
from rfptest.inference.fitted.versions import Donors, predicted
from rfptest.inference.outcome import adjust as adjusted
from rfptest.models.additive.approximations import Approximations
from rfptest.models.additive.response import weighted_predictors
from rfptest.results.importance import ImportanceResult
from rfptest.results.single import PermutationResult
from rfptest.support._random import derive
from rfptest.support.arrays import index_range
from rfptest.support.blas import one_blas_thread
from rfptest.support.checks import DataWarning, check_seed, listing, warn
from rfptest.support.progress import showing, steps
from rfptest.support.words import joined

_USUAL_PERMUTATIONS = 9999
_DONORS, _NULL, _GIVEN = range(3)


def model_importance(
    model: Any,
    X: Any,
    y: Any,
    features: Any = None,
    *,
    event: Any = None,
    loss: Any = None,
    sample_weight: Any = None,
    clusters: Any = None,
    categorical: Any = None,
    adjust: Literal["bh", "holm", "by", "none"] = "bh",
    n_permutations: int | None = None,
    rng: Any = None,
    n_jobs: int | None = None,
    progress: bool = True,
) -> ImportanceResult:
    """Test which features a fitted model uses, on rows that it has not seen.

    Nothing is refitted. Each feature is drawn afresh given the others, and the statistic is the
    rise in loss. Its null takes any one version of each row, or cluster, for the real one.

    Parameters
    ----------
    model
        Anything with `predict` or `predict_proba`, or a function of a table like X.
    X, y
        The test rows, as the model takes them, and their numbers or classes. y may have several
        columns, whose losses are averaged.
    features
        The columns to test, or named groups, as {"name": [columns]}. By default all, with twins
        and each set of dummies as one group.
    event
        For censored times, true where the event came; or give a structured y. The model needs
        `predict_survival_function`, and the loss is a censored log-likelihood.
    loss
        "squared_error", the default, which for classes is the Brier score; "absolute_error",
        "log_loss", or a function `loss(y, prediction)`. That gives a value for each row, or one
        for the whole sample, and must then take any `sample_weight`. It gets classes as indicators
        and probabilities: with two, just those of the second.
    sample_weight, clusters, categorical, adjust, rng, n_jobs, progress
        As in `importance`.
    n_permutations
        By default 999, or twice what the adjustment needs.
    """
    if not is_model(model):
        raise TypeError(f"model must be a fitted model or a function, not {type(model).__name__}")
    table = encode_table(X, categorical)
    predictions, loss = _predictions([model], X, y, event, loss)
    losses = Losses(predictions, loss, sample_weight, clusters)
    check_unseen(model, X, predictions, losses.rows)
    by_row = {"y": y, "event": event, "sample_weight": sample_weight, "clusters": clusters}
    cautions = check_aligned(X, "X", by_row)
    cautions += predictions.cautions
    common = Common.from_options({"adjust": adjust, "rng": rng, "n_jobs": n_jobs})
    table = table if len(losses.rows) == table.n_rows else table.take(losses.rows)
    part = Part(
        table, Response(np.zeros((table.n_rows, 1)), NUMBER), None, index_range(table.n_rows)
    )
    study = Study(part, None, None)
    inseparable = _inseparable(study, common.n_jobs)
    labels, groups = _to_test(study, features, inseparable, cautions)
    count = check_permutations(n_permutations, common.enough_permutations(len(groups)))
    check_permutations_fit(count, 0)
    real = predictions.real[:, losses.rows]
    units = None if clusters is None else losses.units
    with one_blas_thread():
        given = predictions.given(table, losses.rows, losses.units, derive(common.seed, _GIVEN))
    part = replace(part, table=given)
    donors, found = Donors(part, units, inseparable, derive(common.seed, _DONORS)), []
    with showing(progress):
        for group in steps(groups, "testing"):
            copies = partial(predicted, predictions, X, table, losses.rows, donors(group))
            found.append(swap_copies(losses, real, copies, count, derive(common.seed, _NULL)))
    pvalues, statistics, z_scores, full, muted_losses = np.array(
        [one[:5] for one, _ in found]
    ).T.copy()
    lows, highs = np.array([interval for _, interval in found]).T.copy()
    settings = {"model": name_of(model), **losses.described, "n_columns": table.n_columns}
    return ImportanceResult(
        features=labels,
        columns=[[table.names.labels[column] for column in group] for group in groups],
        pvalues=pvalues,
        pvalues_adjusted=adjusted(pvalues, common.adjust),
        statistics=statistics,
        z_scores=z_scores,
        losses_full=full,
        losses_muted=muted_losses,
        repeat_pvalues=pvalues[:, None],
        min_pvalue=1 / (count + 1),
        settings={
            **settings,
            "adjust": common.adjust,
            "n_permutations": count,
            "seed": common.seed,
        },
        cautions=cautions,
        r_squared=[None] * len(groups),
        statistics_low=lows,
        statistics_high=highs,
    )


def compare_models(
    first: Any,
    second: Any,
    X: Any = None,
    y: Any = None,
    *,
    event: Any = None,
    loss: Any = None,
    sample_weight: Any = None,
    clusters: Any = None,
    n_permutations: int | None = None,
    rng: Any = None,
) -> PermutationResult:
    """Test whether one fitted model predicts better than another, by swapping their predictions.

    If only one gives probabilities, both are scored by the classes that they predict.

    Parameters
    ----------
    first, second
        Each a fitted model, a function of X, or its predictions. A small p-value favours the first.
    X, y
        Rows that neither model has seen, and their numbers or classes. Predictions need no X.
    event, loss, sample_weight, clusters
        As in `model_importance`.
    n_permutations, rng
        The number of swaps, by default 9,999, or 999 for a loss of the whole sample; and a seed
        or Generator.
    """
    if y is None:
        raise ValueError("the models are judged by their losses, so pass the response as y=")
    if X is None and (is_model(first) or is_model(second)):
        raise ValueError("a model needs rows to predict; pass X, or give its predictions")
    (predictions, loss), seed = _predictions([first, second], X, y, event, loss), check_seed(rng)
    losses = Losses(predictions, loss, sample_weight, clusters)
    for model in (first, second):
        check_unseen(model, X, predictions, losses.rows)
    usual = DEFAULT_PERMUTATIONS if losses.is_whole else _USUAL_PERMUTATIONS
    count = check_permutations(n_permutations, usual)
    check_permutations_fit(count, 0)
    pair = predictions.real[:, losses.rows]
    if losses.is_whole and predictions.are_scores:
        pair = on_one_scale(losses, pair)
    outcome, interval = swap_versions(losses, pair, count, seed, True)
    by_row = {"y": y, "event": event, "sample_weight": sample_weight, "clusters": clusters}
    cautions = check_aligned(X, "X", by_row)
    settings = {"model": f"{name_of(first)} against {name_of(second)}", **losses.described}
    return PermutationResult.of(
        outcome,
        test="models",
        features=[],
        repeat_pvalues=np.array([outcome.pvalue]),
        min_pvalue=1 / (count + 1),
        settings={**settings, "interval": interval, "n_permutations": count, "seed": seed},
        cautions=[*cautions, *predictions.cautions],
        r_squared=[None],
    )


def _predictions(
    models: list[Any], X: Any, y: Any, event: Any, loss: Any
) -> tuple[Predictions, Any]:
    """Return the models' predictions of y, and the loss that is to score them."""
    if event is None and special_form(y) != "censored times":
        if any(hasattr(unwrapped(model)[0], "predict_survival_function") for model in models):
            raise ValueError("the model is of censored times; say which were events, with event=")
        return Predictions(models, X, y), loss
    if loss is not None:
        raise ValueError("censored times have a loss of their own; leave loss out")
    return Curves(models, X, Censored.of(y, event)), censored_log_loss


def _inseparable(study: Study, n_jobs: int) -> list[Group]:
    """Return the sets of columns that `analyze` does not tell apart, such as twins and dummies."""
    with one_blas_thread():
        groups = candidate_groups(weighted_predictors(study, Approximations()), n_jobs)
    return [group for group, tightness in groups.items() if tightness >= tuning.INSEPARABLE]


def _to_test(
    study: Study, features: Any, inseparable: list[Group], cautions: list[str]
) -> tuple[list[Hashable], list[Group]]:
    """Return the names and columns of the tests. Warn where the user's own split a set."""
    labels, groups = named_groups(study, features)
    names = study.data.table.names.labels
    if features is None:
        set_of = {column: group for group in inseparable for column in group}
        groups = list(dict.fromkeys(set_of.get(group[0], group) for group in groups))
        return [joined([names[c] for c in g]) if g[1:] else names[g[0]] for g in groups], groups
    for whole in inseparable:
        if any(0 < len(set(whole).intersection(group)) < len(whole) for group in groups):
            message = (
                f"{listing([names[column] for column in whole])} stand in for each other, so a "
                "test of only some of them says little; name them as one group"
            )
            cautions.append(warn(message, DataWarning))
    return labels, groups
