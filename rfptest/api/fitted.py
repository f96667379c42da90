"""Which features a fitted model uses, and whether one model beats another."""

from typing import Any, Literal

import numpy as np

from rfptest.api.features import named_groups
from rfptest.data.alignment import check_aligned
from rfptest.data.encode import NUMBER
from rfptest.data.response import Response
from rfptest.data.study import Part, Study
from rfptest.data.table import encode_table
from rfptest.inference.base import Common, check_permutations, check_permutations_fit
from rfptest.inference.fitted.losses import Losses, is_model, name_of, predictions_of
from rfptest.inference.fitted.versions import donors_of, stacked
from rfptest.inference.muting.base import Muter
from rfptest.inference.muting.conditional import Conditional
from rfptest.inference.muting.shuffle import Shuffler
from rfptest.inference.outcome import Outcome, judge
from rfptest.inference.outcome import adjust as adjusted
from rfptest.models.additive.regressor import Regressor
from rfptest.results.importance import ImportanceResult
from rfptest.results.single import PermutationResult
from rfptest.support._random import derive
from rfptest.support.arrays import Floats
from rfptest.support.checks import check_seed
from rfptest.support.progress import showing, steps
from rfptest.support.threads import check_cancelled

_N_COPIES, _USUAL_PERMUTATIONS = 7, 9999
_CELLS_AT_ONCE = 1 << 22
_MODEL, _MUTING, _NULL = range(3)


def model_importance(
    model: Any,
    X: Any,
    y: Any,
    features: Any = None,
    *,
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
        The test rows, as the model takes them, and their numbers or classes.
    features
        The columns to test, by default all; or named groups, as {"name": [columns]}.
    loss
        "squared_error", the default, which for classes is the Brier score; "absolute_error",
        "log_loss", or a function `loss(y, prediction)`, best with a value for each row.
    sample_weight, clusters, categorical, adjust, rng, n_jobs, progress
        As in `importance`.
    n_permutations
        By default 999, or twice what the adjustment needs.
    """
    if not is_model(model):
        raise TypeError(f"model must be a fitted model or a function, not {type(model).__name__}")
    options = {"loss": loss, "sample_weight": sample_weight, "clusters": clusters}
    table, losses = encode_table(X, categorical), Losses(y, [model], options)
    if table.n_rows != losses.n_rows:
        raise ValueError(
            f"y has {losses.n_rows:,} values, but X has {table.n_rows:,} rows; match them"
        )
    cautions = check_aligned(X, "X", {"y": y, "sample_weight": sample_weight, "clusters": clusters})
    part = Part(table, Response(np.zeros((table.n_rows, 1)), NUMBER), None, losses.rows)
    labels, groups = named_groups(Study(part, None, None), features)
    common = Common.from_options({"adjust": adjust, "rng": rng, "n_jobs": n_jobs})
    count = check_permutations(n_permutations, common.enough_permutations(len(groups)))
    check_permutations_fit(count, 0)
    units = losses.units.astype(np.int32)
    mute = Muter(
        part,
        Conditional(),
        Shuffler(len(units), None if clusters is None else units, 0 * units, _N_COPIES),
        Regressor(table, part.rows, units, derive(common.seed, _MODEL)),
    )
    real, found = losses.by_unit(predictions_of(model, X)), []
    at_once = max(_CELLS_AT_ONCE // (table.n_rows * table.n_columns), 1)
    with showing(progress):
        for group in steps(groups, "testing"):
            muted, versions = mute(group, derive(common.seed, _MUTING)), [real]
            for start in range(0, len(muted.copies), at_once):
                copies = muted.copies[start : start + at_once]
                donors = {
                    column: donors_of(table.arrays[column], np.concatenate(arrays))
                    for column, *arrays in zip(muted.group, *copies, strict=True)
                }
                inputs = stacked(X, table.n_rows, len(copies), donors)
                versions.append(losses.by_unit(predictions_of(model, inputs), len(copies)))
            each = np.vstack(versions if muted.copies else [real, real])
            found.append(_tested(each, count, derive(common.seed, _NULL)))
    pvalues, statistics, z_scores, full, muted_losses = np.array(
        [one[:5] for one, _ in found]
    ).T.copy()
    lows, highs = np.array([interval for _, interval in found]).T.copy()
    settings = {"model": name_of(model), **losses.described(), "n_columns": table.n_columns}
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
    loss: Any = None,
    sample_weight: Any = None,
    clusters: Any = None,
    n_permutations: int = _USUAL_PERMUTATIONS,
    rng: Any = None,
) -> PermutationResult:
    """Test whether one fitted model predicts better than another, by swapping their losses.

    Parameters
    ----------
    first, second
        Each a fitted model, a function of X, or its predictions. A small p-value favours the first.
    X, y
        Rows that neither model has seen, and their numbers or classes. Predictions need no X.
    loss, sample_weight, clusters
        As in `model_importance`.
    n_permutations, rng
        The number of swaps, and a seed or Generator.
    """
    if y is None:
        raise ValueError("the models are judged by their losses, so pass the response as y=")
    if X is None and (is_model(first) or is_model(second)):
        raise ValueError("a model needs rows to predict; pass X, or give its predictions")
    options = {"loss": loss, "sample_weight": sample_weight, "clusters": clusters}
    losses, seed = Losses(y, [first, second], options), check_seed(rng)
    count = check_permutations(n_permutations, _USUAL_PERMUTATIONS)
    check_permutations_fit(count, 0)
    each = [predictions_of(one, X) if is_model(one) else one for one in (first, second)]
    outcome, interval = _tested(np.vstack(list(map(losses.by_unit, each))), count, seed)
    settings = {"model": f"{name_of(first)} against {name_of(second)}", **losses.described()}
    return PermutationResult.of(
        outcome,
        test="models",
        features=[],
        repeat_pvalues=np.array([outcome.pvalue]),
        min_pvalue=1 / (count + 1),
        settings={**settings, "interval": interval, "n_permutations": count, "seed": seed},
        cautions=check_aligned(
            X, "X", {"y": y, "sample_weight": sample_weight, "clusters": clusters}
        ),
        r_squared=[None],
    )


def _tested(losses: Floats, n_permutations: int, seed: int) -> tuple[Outcome, list[float]]:
    """Is the first version's loss lower than the mean of the others'? Also give a 95% interval.

    `losses` are versions by units.
    """
    from scipy.special import stdtrit

    (n_versions, n_units), random = losses.shape, np.random.default_rng(seed)
    # The rise in each unit, were each version the real one.
    rises = (losses.mean(axis=0) - losses) * (n_versions / (n_versions - 1))
    rises *= np.ptp(losses, axis=0) > 0
    statistics, step = [rises[:1].sum(axis=1)], max(_CELLS_AT_ONCE // n_units, 1)
    for start in range(0, n_permutations, step):
        check_cancelled()
        shape = min(step, n_permutations - start), n_units
        chosen = random.integers(n_versions, size=shape, dtype=np.uint8)
        statistics.append(np.take_along_axis(rises, chosen, 0).sum(axis=1))
    totals = losses.sum(axis=1)
    outcome = judge(np.concatenate(statistics), totals[0], totals[1:].mean(), np.abs(rises).sum())
    reach = float(stdtrit(n_units - 1, 0.975) * rises[0].std(ddof=1) * n_units**0.5)
    return outcome, [outcome.statistic - reach, outcome.statistic + reach]
