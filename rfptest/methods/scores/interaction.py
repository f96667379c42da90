"""Do two groups of columns act together, beyond what each does alone or with any other column?

The response is fitted with no term that reads both. Products of the two are then scored.
"""

from collections.abc import Callable, Iterable, Iterator, Sequence
from functools import lru_cache
from itertools import product
from typing import TYPE_CHECKING

import numpy as np

from rfptest.data.study import Group, Study
from rfptest.methods.outcome import Outcome
from rfptest.methods.scores.directions import Directions
from rfptest.methods.scores.errors import family_errors, plain_errors
from rfptest.methods.scores.judge import Judge
from rfptest.regression.broken_lines import hats
from rfptest.regression.families import Chances, Counts, Family
from rfptest.regression.logistic import as_chances, is_discrete
from rfptest.regression.scales import unit_spread
from rfptest.regression.selection import Prices
from rfptest.regression.setup import outputs_of, own_scale_fit, predictors_of
from rfptest.regression.span import Projection, Span, orthonormal
from rfptest.regression.stepwise import Stepwise
from rfptest.regression.survival import hazards_of
from rfptest.regression.terms import RESUMED_FROM, Factor, Term, Variable, columns_of
from rfptest.support.arrays import Floats
from rfptest.support.blas import one_blas_thread

if TYPE_CHECKING:
    from rfptest.methods.scores.settings import Interactions

_MAX_PAIRED, _MAX_LEVELS = 6, 12  # columns on a side; levels of a column
_PRODUCT_SHARE = 0.05
_MAX_COUNT = 1e12  # Any float is whole if it is large enough.
# Of many pairs, each is first scored against the response's own fit, and keeps a p-value over this.
_PROMISING = 0.15
_OWN, _EITHER = "the response's own scale", "the counts' own scale or a logarithmic one"
_ODDS, _HAZARD = "the scale of the log odds", "the scale of the log hazard"

Shapes = tuple[Floats, Floats, Floats]


class InteractionTest:
    """A fit of the response on its own scale, ready to test any pairs."""

    def __init__(self, study: Study, settings: "Interactions", seed: int) -> None:
        self.study, self.sides, self._screens = study.compact(), settings.sides, settings.screens
        with one_blas_thread():
            outputs = unit_spread(outputs_of(self.study, settings.given))
            self.predictors = predictors_of(self.study, settings.given, outputs)
            self.response = own_scale_fit(self.study, self.predictors, outputs, plain=True)
        self._shapes = lru_cache(2 * _MAX_PAIRED)(_shapes)
        self.scales = _scales(self.study)
        self.judges = [Judge(self.study, settings, seed, bool(one)) for one in self.scales]

    def run(self, groups: Sequence[Group]) -> list[Outcome]:
        with one_blas_thread():
            return [self.test(*self.sides[group]) for group in groups]

    def test(self, first: Group, second: Group) -> Outcome:
        sides = [
            [one for one in map(self.predictors.variable, side) if one.partners]
            for side in (first, second)
        ]
        pairs = list(product(sides[0][:_MAX_PAIRED], sides[1][:_MAX_PAIRED]))
        fitted = self.response.full.span
        if self._screens and all(_is_apart(term, any, first, second) for term in fitted.terms):
            mains = [(main,) for side in sides for one in side for main in one.mains]
            span = fitted.copy().extend(mains[: fitted.n_free // 2])
            if (outcome := self._judged(span, pairs)).pvalue > _PROMISING:
                return outcome
        return self._judged(self.apart(first, second, pairs), pairs)

    def _judged(self, span: Projection, pairs: list[tuple[Variable, Variable]]) -> Outcome:
        outcomes = []
        for families, judge in zip(self.scales, self.judges, strict=True):
            errors = (
                family_errors(span, families, self.study.rows_are_alike)
                if families
                else plain_errors(span, self.response.target)
            )
            listed = (some for pair in pairs for some in _products(*map(self._shapes, pair)))
            outcomes.append(judge.outcome(judge.score(span, errors, listed, None)))
        return max(outcomes, key=lambda outcome: outcome.pvalue)

    def apart(
        self, first: Group, second: Group, pairs: list[tuple[Variable, Variable]]
    ) -> Projection:
        """Span curves in each tested column, and terms that predict y or the pair's product."""
        predictors, response = self.predictors, self.response
        own = list(map(predictors.variable, (*first, *second)))
        terms: list[Term] = [(main,) for one in own for main in one.mains]
        terms += [
            (one,)
            for variable in own[: 2 * _MAX_PAIRED]
            for one in variable.factors
            if one.kind == "bowl"
        ]
        # A short table's fit was bent by any interaction, so its terms in either side are redone.
        kept = any if predictors.n_rows > RESUMED_FROM else all
        terms += [
            term
            for term in response.full.span.terms
            if _is_apart(term, kept, first, second) and term not in terms
        ]
        dictionary = response.dictionary
        if predictors.is_wide or predictors.is_sampled:
            dictionary = predictors.of_columns({*response.full.columns, *first, *second})

        def searched(span: Span, target: Floats, prices: Prices) -> Span:
            search = Stepwise(span, target, prices, predictors.clusters)
            count = len(search.run(dictionary, first).span.terms)
            if len(search.run(dictionary, second).span.terms) > count:
                search.run(dictionary, first)
            return search.span

        span = predictors.empty_span().extend(terms[: predictors.n_rows // 2])
        most = max(response.prices.most, min(len(span.terms) + 10, predictors.n_rows // 2))
        prices = Prices(response.prices.line, most, 0, (*first, *second), response.prices.discrete)
        span = searched(span, response.target, prices)
        for one, other in pairs[:1]:
            trends = [_centred(side.partners[0].values()) for side in (one, other)]
            prices = Prices(response.prices.line + 2, most, _PRODUCT_SHARE)
            span = searched(span, (trends[0] * trends[1])[None], prices)
        curves = [hats(one.line) for one in own[: 2 * _MAX_PAIRED] if len(one.distinct) > 3]
        room = max(span.n_rows // 2 - len(span.basis), 0)
        return span.widened(np.vstack(curves)[:room]) if curves and room else span


def _is_apart(term: Term, how: Callable[[Iterable[bool]], bool], *sides: Group) -> bool:
    """Tell whether a term leaves `any` side alone, or `all`."""
    return how(set(columns_of([term])).isdisjoint(side) for side in sides)


def scale_of(study: Study) -> str:
    """Name the scale on which effects are taken to add up."""
    response = study.data.response
    values = response.values.T[response.varying]
    if response.event is not None:
        return _HAZARD
    if is_discrete(values):
        return _ODDS
    # Counts may add up as they are or as logarithms, so they interact only if they do on both.
    are_whole = not (values % 1).any() and values.max() <= _MAX_COUNT
    return _EITHER if are_whole and 0 <= values.min() < values.mean() / 2 else _OWN


def _scales(study: Study) -> list[list[Family]]:
    """List each scale to test on, as a family for each output. The response's own has none."""
    response, scale = study.data.response, scale_of(study)
    weights, values = (
        study.data.shares() * len(study.data.rows),
        response.values.T[response.varying],
    )
    if hazards := hazards_of(study.data):
        return [[hazards]]
    if scale == _ODDS:
        return [[Chances(y, weights) for y in as_chances(values, values)]]
    return [[], [Counts(y, weights) for y in values]] if scale == _EITHER else [[]]


def _centred(values: Floats) -> Floats:
    return values - values.mean(axis=-1, keepdims=True)


def _shapes(variable: Variable) -> Shapes:
    """Return its trends, its steps and bends, and a small basis of both."""
    if variable.codes is not None or len(variable.distinct) <= 2:
        levels = _centred(np.array([main.values() for main in variable.mains[:_MAX_LEVELS]]))
        return levels, levels, orthonormal(levels)
    trends = _centred(np.array([variable.rank, Factor(variable, "clipped").values()]))
    bends = [one.values() for one in variable.partners[1:]] + [variable.rank**2]
    powers = _centred(np.array([variable.rank, bends[-1], bends[-1] * variable.rank]))
    return trends, _centred(np.array(bends)), orthonormal(powers)


def _products(one: Shapes, other: Shapes) -> Iterator[Directions]:
    (trends, bends, basis), (other_trends, other_bends, other_basis) = one, other
    for first, second, weight, joint in (
        (trends, other_trends, 0.4, False),
        (trends[:1], other_bends, 0.125, False),
        (bends, other_trends[:1], 0.125, False),
        (bends, other_bends, 0.15, False),
        (basis, other_basis, 0.2, True),
    ):
        yield Directions.even(product(first, second), weight, joint)
