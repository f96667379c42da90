"""The share of the response's variance that is lost when some columns are not known.

The response is fitted with the columns and without. What the other columns can say of the
difference is taken out of it, which is easy to learn, since it holds little noise. The effect
is the variance of what is left, less the part that fitting noise would give.
"""

from collections.abc import Sequence
from itertools import zip_longest
from typing import Any, NamedTuple

import numpy as np

from rfptest.analysis.description import Description
from rfptest.data.study import Group
from rfptest.methods.scores.screen import SCREENED_FROM
from rfptest.methods.scores.tested import Tested
from rfptest.regression.dictionary import unit_rows
from rfptest.regression.feature_fit import explain
from rfptest.regression.response_fit import Fit
from rfptest.regression.span import INSIDE, Projection, Span
from rfptest.regression.terms import (
    RESUMED_FROM,
    Factor,
    Term,
    Variable,
    columns_of,
    stacked,
    values_of,
)
from rfptest.support._products import inner
from rfptest.support.arrays import Flags, Floats, Indices
from rfptest.support.threads import thread_map

CONFIDENCE = 0.95
# In error variances: what choosing a term adds to its fit, and what a shape too weak to be
# chosen may hold. The interval allows for twice the first, and for the second.
_CHOSEN, _MISSED = 2.0, 4.0
# In variances of the gap: what a term in other columns takes of it, if chosen for it by chance.
_TAKEN = 8.0
_FEW_UNITS = 1.4
_MAX_FAINT_LEVELS = 12
_CELLS_AT_ONCE, _LEAST_AT_ONCE = 1 << 16, 4


class Effect(NamedTuple):
    estimate: float
    low: float
    high: float


def effects_of(
    described: Description, groups: Sequence[Group], pvalues: Floats, found: list[int], n_jobs: int
) -> Floats:
    """Size every column, which are the first of `groups`, and the groups at the places `found`.

    Each group has a row, which holds an `Effect` if it was sized.
    """
    predictors, effects = described.best.predictors, np.zeros((len(groups), 3))
    faint = _are_faint(described, pvalues, [column for place in found for column in groups[place]])
    has_levels = np.array(predictors.table.n_levels) > 0
    for columns in (np.flatnonzero(faint & ~has_levels), np.flatnonzero(faint & has_levels)):
        if len(columns):
            step = max(_CELLS_AT_ONCE // predictors.n_rows, _LEAST_AT_ONCE)
            listed = [columns[at : at + step].tolist() for at in range(0, len(columns), step)]
            effects[columns] = np.vstack(thread_map(_Faint(described), listed, n_jobs))
    wanted = sorted({*np.flatnonzero(~faint).tolist(), *found})
    if predictors.is_wide:
        predictors.find_neighbours([groups[i][0] for i in wanted])
    sized = thread_map(
        lambda i: effect_of(described, groups[i], pvalues[i]), wanted, n_jobs, "sizing effects"
    )
    effects[wanted] = np.reshape(sized, (-1, 3))
    return effects


def effect_of(described: Description, group: Group, pvalue: float) -> Effect:
    """`pvalue` is that of the group's test. The interval reaches 0 unless that is small."""
    response = described.best
    predictors, full = response.predictors, response.full
    tested = Tested(predictors, group)
    if not tested.variables:
        return Effect(0.0, 0.0, 0.0)
    chosen = [term for term in full.span.terms if not set(columns_of([term])).isdisjoint(group)]
    usual: list[Term] = [(main,) for one in tested.variables for main in one.mains]
    usual += [(Factor(one, "bowl"),) for one in tested.variables[:3] if len(one.distinct) > 2]
    reduced = response.without(group, rough=True)
    span = reduced.span.copy().extend(
        [term for term in full.span.terms if term not in {*chosen, *reduced.span.terms}]
    )
    own = span.whiten(values_of([*chosen, *usual[: span.n_free // 3]], span.n_rows))
    target = predictors.empty_span().residual(span.whiten(response.target))

    gap = (target @ (basis := span.added_by(own)).T) @ basis
    sizes, axes = np.linalg.eigh(gap @ gap.T)
    largest = axes.T[sizes > INSIDE * sizes[-1]][::-1][:3] @ gap  # The rest is rounding.
    strong = full.columns if chosen else []
    span = explain(
        predictors, Fit(span, strong, 1.0), span.whiten.undone(largest), group, rough=True
    )
    basis = span.added_by(own)
    gap = (target @ basis.T) @ basis
    errors = (span.residual(target) - gap) * (span.n_rows / max(span.n_free - len(basis), 1)) ** 0.5

    def by_unit(values: Floats, units: Indices | None = predictors.clusters) -> Floats:
        return values if units is None else np.bincount(units, values) * 1.0

    # Slopes are best found among whitened rows, but variance is that of the rows themselves.
    plain, plain_gap, plain_target = basis, gap, target
    if described.is_whitened:
        others = Projection.onto(span.design(), described.weighting)
        plain = others.residual(described.weighting(span.whiten.undone(basis)))
        plain_gap = (target @ basis.T) @ plain
        plain_target = Span(span.n_rows, described.weighting).residual(
            described.weighting(response.target)
        )
    sizes = np.square(plain).sum(axis=1)

    # Each is a share of the variance. The span took a part of the gap that is not noise.
    squares = np.square(plain_target).sum(axis=0)
    total = squares.sum() * described.variance_ratio * span.n_free / span.n_rows
    raw = np.square(plain_gap).sum() / total
    noises = [sum(np.square(by_unit(one * row)).sum() for row in errors) for one in basis]
    noise = float(sizes @ noises) / total
    each = np.square(errors).sum() / span.n_rows / total * (sizes.mean() if len(sizes) else 1)
    each = max(noise / max(len(basis), 1), each)
    of_slopes = 2 * (plain_gap @ plain.T @ basis * errors).sum(axis=0) / total
    of_spread = np.square(plain_gap).sum(axis=0) / total - raw * squares / squares.sum()
    influence = by_unit(of_slopes + of_spread)
    if described.is_whitened:  # A few stretches give a rough spread, which is widened for that.
        influence = np.r_[by_unit(of_slopes), _FEW_UNITS * by_unit(of_spread, predictors.units)]
    error = max(float(np.linalg.norm(influence)) / (2 * raw**0.5 + 1e-12), each**0.5 / 2)

    parts = np.square(influence)  # A spread that rests on a few units has few degrees of freedom.
    n_telling = round(2 * parts.sum() ** 2 / (parts @ parts + 1e-300))
    reach = error * quantile(min(len(influence) - 1, span.n_free, n_telling))
    selection = _CHOSEN * len(chosen) * each
    low = max(_root(raw - noise - 2 * selection) - reach, 0) ** 2 if pvalue <= 1 - CONFIDENCE else 0
    n_chosen = len(set(span.terms).difference(full.span.terms))
    high = _highest((raw - noise) * (1 + _TAKEN * n_chosen / span.n_free), each, reach)
    estimate, low, high = np.clip([raw - noise - selection, low, high], 0, 1).tolist()
    return Effect(estimate, low, high)


def _are_faint(described: Description, pvalues: Floats, in_findings: list[int]) -> Flags:
    """Flag the columns of a large table for which there is little or no evidence."""
    predictors = described.best.predictors
    table, is_screened = predictors.table, predictors.table.n_columns > SCREENED_FROM
    is_large = predictors.n_rows > RESUMED_FROM or is_screened
    faint = pvalues[: table.n_columns] > 1 - CONFIDENCE
    if is_screened:  # Of so many p-values, dozens are small by chance.
        faint[:], faint[in_findings] = True, False
    faint &= is_large and not described.is_whitened and predictors.clusters is None
    faint[described.best.full.columns] = False
    return faint & (np.array(table.n_levels) <= _MAX_FAINT_LEVELS)


class _Faint:
    """Sizes many columns at once, as `effect_of` would without a fit of each from the others."""

    def __init__(self, described: Description) -> None:
        response = described.best
        self._predictors, self._span = response.predictors, response.full.span
        target = self._predictors.constant.residual(self._span.whiten(response.target))
        kept = self._span.n_free / self._span.n_rows
        total = np.square(target).sum() * described.variance_ratio * kept
        self._errors = self._span.residual(target) / total**0.5
        self._noises = np.square(self._errors).sum(axis=0) / kept

    def __call__(self, columns: list[int]) -> Floats:
        span, basis = self._span, list[Floats]()
        for vectors in _usual_shapes(list(map(self._predictors.variable, columns))):
            vectors = span.residual(span.whiten(vectors), overwrite=True)
            for earlier in basis:
                vectors -= np.einsum("cn,cn->c", vectors, earlier)[:, None] * earlier
            basis.append(unit_rows(vectors))
        raw = sum(np.square(inner(one, self._errors)).sum(axis=1) for one in basis)
        squares = np.einsum("bcn,bcn->cn", *[np.array(basis)] * 2)
        noise, count = inner(squares, self._noises), squares.sum(axis=1)
        each = np.maximum(noise / np.maximum(count, 1), self._noises.mean()) * (count > 0)
        highs = _highest(raw - noise, each, np.sqrt(each) * quantile(span.n_free))
        return np.clip([raw - noise, 0 * raw, highs], 0, 1).T


def _usual_shapes(variables: list[Variable]) -> list[Floats]:
    """Return each shape as variables by rows. They must all be numbers, or all have levels."""
    if variables[0].codes is None:
        ranks, lines, gaps = stacked(variables)
        return [lines, np.square(ranks), *([1.0 * gaps] if gaps.any() else [])]
    zeros = np.zeros((len(variables), len(variables[0].codes)))
    levels = zip_longest(*(one.mains for one in variables), fillvalue=zeros[0])
    return [values_of(list(zip(some)), zeros.shape[1]) for some in levels] or [zeros]


def quantile(n_free: int) -> float:
    """Return how many standard errors an interval reaches to either side."""
    from scipy.special import stdtrit

    return float(stdtrit(max(n_free, 1), (1 + CONFIDENCE) / 2))


def _highest(estimate: Any, each: Any, reach: Any) -> Any:
    return (np.sqrt(np.maximum(estimate, 0) + _MISSED * each) + reach) ** 2


def _root(value: float) -> float:
    return max(value, 0.0) ** 0.5
