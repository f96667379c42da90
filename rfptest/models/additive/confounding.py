"""Adjusts for strong confounding: a pattern in the others that both y and a tested column follow.

Whatever the lasso misses of such a pattern is left in both, and looks like an effect. So the
column gets a far richer fit than prediction would call for, and the rows that no fit places
well, such as those beside a jump, count for less. Nearly all of this fades in with the `share`.
"""

from typing import NamedTuple

import numpy as np

from rfptest import tuning
from rfptest.models.additive.feature import FeatureFit
from rfptest.models.additive.forests import Bags, Forest
from rfptest.models.additive.mixed import random_effects
from rfptest.models.additive.predictors import Predictors
from rfptest.models.additive.response import ResponseFit
from rfptest.models.additive.trees import Split, linear_tree, step_tree
from rfptest.models.additive.variables import N_SMOOTH, Variable, rounded, unit_rows
from rfptest.support.arrays import Floats


class ConfoundingTerms(NamedTuple):
    effects: list[Floats]
    weights: Floats | None = None


def confounding_terms(
    response: ResponseFit, feature: FeatureFit, chi_squares: Floats, residuals: Floats, bags: Bags
) -> ConfoundingTerms:
    """`chi_squares` are each column's in the response's fit, and `residuals` are that fit's."""
    predictors = response.predictors
    x, fitted = feature.axis @ feature.targets, rounded(feature.axis @ feature.fitted)
    if not feature.sizes.any():
        return ConfoundingTerms([])
    explained = min(fitted.var() / (x.var() + 1e-12), 1)
    # The response may follow the columns that predict x, or a curve in their sum.
    curves = predictors.standardized(np.vstack(Variable(fitted).basis()))
    common = float(chi_squares @ np.minimum(tuning.FOLLOWED * feature.sizes, 1))
    common += float(np.square(curves @ unit_rows(predictors.whitened(residuals)).T).max(initial=0))
    # Few rows give small chi-squares, even under strong confounding.
    strong = tuning.STRONG * len(x) / (len(x) + tuning.SHORT)
    share = explained * common**2 / (common**2 + strong**2)
    share = max(share - tuning.LEAST_SHARED, 0)
    linear = feature.fit.only(predictors.is_linear(feature.fit.terms)).fitted
    linear = rounded(feature.axis @ linear)
    relevance = chi_squares / (chi_squares + tuning.RELEVANT)
    order = np.argsort(-feature.sizes * (tuning.IRRELEVANT + relevance), kind="stable")
    columns = order[: np.count_nonzero(feature.sizes)].tolist()
    trends = [predictors.variables[c].trends()[0] for c in columns[: tuning.TREE_COLUMNS]]
    noise = max(float(np.std(x - fitted)), tuning.LEAST_NOISE)
    splits = step_tree(np.array([*trends, fitted, linear]), x, fitted, noise)
    # A border across several columns must be traced row by row. In one column a jump takes one
    # cut, and small leaves would only take out the rows in which x differs from its neighbours.
    lead = 2 * feature.sizes.max() / feature.sizes.sum() - 1
    steps = _step_effects(predictors, list(splits), share, max(tuning.STEP_LEAF * lead, 1))
    if not share:
        return ConfoundingTerms([steps])

    table, used = predictors.variables.table, columns[: tuning.FOREST_COLUMNS]
    inputs = [fitted, linear, *(table.arrays[c] for c in used)]
    n_levels = [0, 0, *(table.n_levels[c] for c in used)]
    forest = Forest(bags, inputs, n_levels, rounded(x)[None], 1)
    guess, disagreement = map(response.cells.pooled, forest.moments())
    of_guess = Variable(guess).basis()
    more = predictors.standardized(np.vstack([of_guess.linear, of_guess.curves[:N_SMOOTH]]))
    effects = [random_effects(curves, share**2), random_effects(more, share**2), steps]
    trends += [fitted, *(trends[0] * other for other in trends[1:2])]
    effects += _tree_effects(predictors, np.array(trends), x, noise, share)
    if not feature.is_continuous:  # Trees disagree about a class just where its rows tell most.
        return ConfoundingTerms(effects)
    weights = tuning.TOLERATED * (np.median(disagreement) + 1e-9) / (disagreement + 1e-9)
    return ConfoundingTerms(
        effects, np.minimum(weights, 1) ** (tuning.STEEPNESS * min(share / tuning.FULL_SHARE, 1))
    )


def _step_effects(predictors: Predictors, splits: list[Split], share: float, leaf: float) -> Floats:
    """Return the contrast of each split's sides. A clear jump counts whatever the share.

    Other splits cost power, so they fade in only as the share nears 1, and as their smaller
    side nears `leaf` rows.
    """
    n_rows = predictors.n_rows
    terms, variances = np.zeros((len(splits), n_rows), np.float32), np.zeros(len(splits))
    for place, (gain, (low, high)) in enumerate(splits):
        terms[place, low], terms[place, high], few = 1, -1, min(len(low), len(high))
        # A jump in m rows of n is no rarer than picking those rows by chance.
        excess = min(gain, 2 * few * np.log1p((len(low) + len(high)) / few)) - tuning.SPLIT_PENALTY
        variances[place] = (
            tuning.STEP_VARIANCE
            * share**tuning.SHARE_POWER
            * min(few / leaf, 1) ** tuning.LEAF_POWER
        )
        variances[place] += tuning.SPLIT_VARIANCE * max(excess, 0) ** 2 / n_rows
    return random_effects(predictors.standardized(terms[variances > 0]), variances[variances > 0])


def _tree_effects(
    predictors: Predictors, inputs: Floats, x: Floats, noise: float, share: float
) -> list[Floats]:
    """Return, for each split of a linear tree, the intercept and slopes of its smaller side."""
    n_rows, effects = len(x), list[Floats]()
    inputs = unit_rows(inputs - inputs.mean(axis=1, keepdims=True)) * n_rows**0.5
    design = np.vstack([np.ones(n_rows), inputs], dtype=np.float32)
    for split in linear_tree(inputs, x, noise):
        terms, rows = np.zeros_like(design), min(split.sides, key=len)
        terms[:, rows] = design[:, rows]
        terms = terms if effects else np.vstack([terms, design[1:]])
        variance = tuning.SPLIT_VARIANCE * share * (split.gain - tuning.SPLIT_PENALTY) ** 2 / n_rows
        effects.append(random_effects(predictors.standardized(terms), variance))
    return effects
