"""Guards against a strong pattern that both the response and a tested column follow.

Whatever the lasso misses of such a pattern is left in both, and looks like an effect. So the
column gets a far richer fit than prediction would call for, and the rows that no fit places
well, such as those beside a jump, count for less. All of this fades in with the `share`.
"""

from typing import NamedTuple

import numpy as np

from rfptest import tuning
from rfptest.regression.feature import FeatureFit
from rfptest.regression.forests import Bags, Forest
from rfptest.regression.linear_tree import linear_tree
from rfptest.regression.mixed import random_effects
from rfptest.regression.predictors import Predictors
from rfptest.regression.step_tree import step_tree
from rfptest.regression.variables import N_SMOOTH, Variable, unit_rows
from rfptest.support.arrays import Floats

_TREE_COLUMNS, _FOREST_COLUMNS = 4, 8


class Guard(NamedTuple):
    effects: list[Floats]
    weights: Floats | None = None


def guard(
    predictors: Predictors, feature: FeatureFit, evidence: Floats, residuals: Floats, bags: Bags
) -> Guard:
    """`evidence` is each column's in the response's fit, and `residuals` are that fit's."""
    x, fitted = feature.axis @ feature.targets, feature.axis @ feature.fitted
    if (explained := min(fitted.var() / (x.var() + 1e-12), 1)) <= tuning.LEAST_SHARED:
        return Guard([])
    # The response may follow the columns that predict x, or a curve in their sum.
    curves = predictors.standardized(np.vstack(Variable(fitted).basis()))
    common = float(evidence @ np.minimum(tuning.FOLLOWED * feature.sizes, 1))
    common += float(np.square(curves @ unit_rows(predictors.whitened(residuals)).T).max())
    # Few rows give little evidence, even of a strong pattern.
    strong = tuning.STRONG * len(x) / (len(x) + tuning.SHORT)
    share = explained * common**2 / (common**2 + strong**2)
    if (share := share - tuning.LEAST_SHARED) <= 0:
        return Guard([])
    linear = feature.axis @ feature.fit.only(predictors.is_linear(feature.fit.terms)).fitted
    relevance = evidence / (evidence + tuning.RELEVANT)
    order = np.argsort(-feature.sizes * (tuning.IRRELEVANT + relevance), kind="stable")
    columns = order[: np.count_nonzero(feature.sizes)].tolist()

    table, used = predictors.variables.table, columns[:_FOREST_COLUMNS]
    inputs = [fitted, linear, *(table.arrays[c] for c in used)]
    n_levels = [0, 0, *(table.n_levels[c] for c in used)]
    forest = Forest(bags, inputs, n_levels, x[None], 1)
    guess, disagreement = forest.moments()
    of_guess = Variable(guess).basis()
    more = predictors.standardized(np.vstack([of_guess.linear, of_guess.curves[:N_SMOOTH]]))
    effects = [random_effects(curves, share**2), random_effects(more, share**2)]

    trends = [predictors.variables[c].trends()[0] for c in columns[:_TREE_COLUMNS]]
    steps = step_tree(np.array([*trends, fitted, linear]), x)
    effects.append(random_effects(predictors.standardized(steps), share**2))
    trends += [fitted, *(trends[0] * other for other in trends[1:2])]
    effects += _tree_effects(predictors, np.array(trends), x, float(np.std(x - fitted)), share)
    if not feature.is_continuous:  # Trees disagree about a class just where its rows tell most.
        return Guard(effects)
    calm = tuning.TOLERATED * (np.median(disagreement) + 1e-9) / (disagreement + 1e-9)
    return Guard(
        effects, np.minimum(calm, 1) ** (tuning.STEEPNESS * min(share / tuning.FULL_SHARE, 1))
    )


def _tree_effects(
    predictors: Predictors, inputs: Floats, x: Floats, noise: float, share: float
) -> list[Floats]:
    """Return, for each split of a linear tree, the intercept and slopes of its smaller side."""
    n_rows, effects = len(x), list[Floats]()
    inputs = unit_rows(inputs - inputs.mean(axis=1, keepdims=True)) * n_rows**0.5
    design = np.vstack([np.ones(n_rows), inputs], dtype=np.float32)
    for split in linear_tree(inputs, x, max(noise, tuning.LEAST_NOISE)):
        terms, rows = np.zeros_like(design), min(split.sides, key=len)
        terms[:, rows] = design[:, rows]
        terms = terms if effects else np.vstack([terms, design[1:]])
        variance = tuning.SPLIT_VARIANCE * share * (split.gain - tuning.SPLIT_PENALTY) ** 2 / n_rows
        effects.append(random_effects(predictors.standardized(terms), variance))
    return effects
