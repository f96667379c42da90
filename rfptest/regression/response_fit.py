"""Fits a response from the given columns, with any of them left out."""

from collections.abc import Collection, Hashable
from dataclasses import dataclass, field, replace

import numpy as np

from rfptest.regression.dictionary import Dictionary
from rfptest.regression.logistic import chances, is_discrete
from rfptest.regression.long_tables import span_on_sample
from rfptest.regression.predictors import MAX_DENSE, Predictors
from rfptest.regression.selection import STRONG, Prices
from rfptest.regression.span import Span
from rfptest.regression.stepwise import Stepwise
from rfptest.regression.terms import RESUMED_FROM, Term, Variable, as_term, columns_of, search_rows
from rfptest.support.arrays import Floats
from rfptest.support.cached import cached_property

_MAX_TERMS = 100
_SCREENING_ROUNDS, _SCREENED = 3, 12
# Only a fit that leaves less than this share is worth bending, or following with a forest.
_GOOD_FIT = 0.8
_MAX_FORESTS = 3
_FOREST_PRICE = 6.0
_FEW_PAIRS, _FEW_PRICE = 3, 0.25
# On the rows that were searched, this likelihood ratio is more than dozens of faint terms have.
FAR_WORSE = 200.0
_KEPT_CELLS = 1 << 17  # Of a larger fit without some columns, only the terms are kept.


@dataclass(frozen=True)
class Fit:
    span: Span
    strong: list[int]
    """The columns of its strongest terms."""
    unexplained: float
    is_far_worse: bool = False
    """Whether a long table's full fit beats it by `FAR_WORSE`."""
    _ready: list[Span] = field(default_factory=list, init=False)

    @cached_property
    def columns(self) -> list[int]:
        return columns_of(self.span.terms)

    def ready(self, predictors: Predictors) -> Span:
        """Return a copy of the span, with what each search of a narrow table first works out."""
        if predictors.is_wide:
            return self.span.copy()
        if not self._ready:
            span, whole = self.span.copy(), predictors.whole
            span.coordinates(whole)
            if whole.sample is not None:
                span_on_sample(span, whole.sample.whiten).coordinates(whole.sample)
            if len(predictors.lines[1]) <= MAX_DENSE:
                span.coordinates(predictors.dense((), ())[0])
            self._ready.append(span)
        return self._ready[0].copy()


class ResponseFit:
    """Selects terms, bends their sum where that helps, and lets forests take up what is left.

    `target` is outputs by rows. No fit reads a column that it is told to leave out. Classes
    are bent only if `logistic`: that predicts better, but can leave no error for a test to use.
    A `plain` fit has the selected terms alone. On a long table, a fit begins from the terms of
    the full one, and that from those of any fit that is `like` it. A fit that tests are to use
    must be `thorough`. No term enters that explains less than `least_of_whole` of the variance,
    nor, if the target `has_outliers`, one whose evidence comes from a few rows.
    """

    def __init__(
        self,
        predictors: Predictors,
        target: Floats,
        logistic: bool = False,
        plain: bool = False,
        like: "ResponseFit | None" = None,
        thorough: bool = True,
        least_of_whole: float = 0.0,
        has_outliers: bool = False,
    ) -> None:
        self.predictors, self.target = predictors, target
        self._logistic, self._plain = logistic, plain
        line = 1.5 * np.log(max(len(predictors.given), 1)) + 1.6 + predictors.screening_price / 2
        most = min(predictors.n_rows // 4, _MAX_TERMS)
        self.prices = Prices(
            line,
            most,
            discrete=is_discrete(target),
            least_of_whole=least_of_whole,
            has_outliers=has_outliers,
        )
        self._like = like if predictors.n_rows > RESUMED_FROM else None
        self._thorough = thorough and predictors.is_sampled
        begun_by = self._like and self._like._key
        rules = type(self).__name__, self._thorough, least_of_whole, has_outliers
        self._key: Hashable = (target.tobytes(), rules, begun_by)
        self._style = (plain, logistic and self.prices.discrete)
        kept = predictors.kept
        self.dictionary: Dictionary = (
            kept(("screened", self._key), self._screened)
            if predictors.is_wide
            else predictors.whole
        )
        begun = None if self._like is None else self._like._selection
        self._selection: Stepwise = kept(
            ("terms", self._key),
            lambda: self._begun(begun, ()).refine(self.dictionary, (), self._thorough).prune(),
        )
        self.full: Fit = kept(
            ("fit", self._key, self._style), lambda: self._finish(self._selection.copy(), ())
        )

    @property
    def tries_forests(self) -> bool:
        return self._is_good(self.full.unexplained) and not self.prices.discrete

    def _is_good(self, unexplained: float) -> bool:
        return unexplained < _GOOD_FIT and not self._plain

    def without(self, excluded: Collection[int], rough: bool = False) -> Fit:
        """Most columns are not in the full fit, which then serves for them all.

        If it may be `rough`, a fit that is far worse than that is not thorough, and is bent or
        given forests only if the full fit gained much by that, or other columns stand in for these.
        """
        if set(excluded).isdisjoint(self.full.columns):
            return self.full
        predictors, is_large = self.predictors, self.full.span.basis.size > _KEPT_CELLS

        def make() -> tuple[list[Term], Fit]:
            search = self._begun(self._selection, excluded)
            is_far_worse = self._is_far_worse(search)
            is_rough = rough and is_far_worse
            search.refine(self.dictionary, excluded, self._thorough and not is_rough).prune()
            fit = self._finish(search, excluded, is_rough and self._is_plain_like(search))
            span = predictors.constant if is_large else fit.span
            return fit.span.terms, replace(fit, span=span, is_far_worse=is_far_worse)

        key = "fit", self._key, self._style, frozenset(excluded), rough
        terms, fit = predictors.kept(key, make)
        if not is_large:
            return fit
        span = self.full.ready(predictors).only(set(terms).__contains__)
        return replace(fit, span=span.extend([term for term in terms if term not in span.terms]))

    def _is_far_worse(self, search: Stepwise) -> bool:
        predictors = self.predictors
        least = self._selection.unexplained * (1 + FAR_WORSE / predictors.n_searched)
        is_long = predictors.n_rows > RESUMED_FROM and predictors.units is None
        return is_long and search.unexplained > least

    def _is_plain_like(self, search: Stepwise) -> bool:
        """Tell whether the full fit is nearly plain, and a search found nothing strong besides."""
        most = self.full.unexplained * (1 + STRONG / self.predictors.n_searched)
        terms = self._selection.span.terms
        return self._selection.unexplained <= most and set(search.strong) <= set(terms)

    def search(self, span: Span) -> Stepwise:
        return Stepwise(span, self.target, self.prices, self.predictors.clusters)

    def _screened(self) -> Dictionary:
        predictors, columns = self.predictors, set[int]()
        search = self.search(predictors.empty_span())
        for _ in range(_SCREENING_ROUNDS):
            before = len(search.span.terms)
            columns.update(predictors.closest(search.errors, columns, _SCREENED))
            dictionary = predictors.of_columns(columns)
            if len(search.run(dictionary, products=False).span.terms) == before:
                break
        return dictionary

    def _begun(self, begun: Stepwise | None, excluded: Collection[int]) -> Stepwise:
        search, left_out = self.search(self.predictors.empty_span()), set(excluded)
        if begun and self.predictors.n_rows > RESUMED_FROM:
            span = begun.span.only(lambda term: left_out.isdisjoint(columns_of([term])))
            search.resume(begun.selected(), span)
        return search.begin(self.dictionary, excluded)

    def _finish(self, search: Stepwise, excluded: Collection[int], plain: bool = False) -> Fit:
        columns = columns_of(search.span.terms)
        is_good = self._is_good(search.unexplained) and not plain
        if is_good and not self.prices.discrete:
            if bend(search, self.target, self.predictors):
                search.run(self.dictionary, excluded)
            add_forests(search, self.predictors, columns_of(search.span.terms))
        elif is_good and self._logistic:
            for row in chances(search.span, self.target):
                search.force(as_term(row, columns))
        return Fit(search.span, columns_of(search.strong), search.unexplained)


def bend(search: Stepwise, target: Floats, predictors: Predictors) -> bool:
    """Add terms in the fitted values, as a curved scale or a slanting threshold calls for."""
    columns, before = tuple(columns_of(search.span.terms)), len(search.span.terms)
    if len(columns) > 1:
        fitted = [Variable(row, columns) for row in search.span.fitted(target)[:8]]
        search.run(predictors.dictionary(fitted), products=False)
    return len(search.span.terms) > before


def add_forests(search: Stepwise, predictors: Predictors, columns: list[int]) -> None:
    """Add out-of-bag forests of the errors, for as long as they predict them."""
    for turn in range(_MAX_FORESTS if len(columns) > 1 else 0):
        errors = predictors.whiten.undone(search.errors)
        if predictors.n_rows > RESUMED_FROM and not _is_promising(
            errors, predictors, sorted(columns), turn
        ):
            break
        guesses = predictors.forests.out_of_bag(errors.T, sorted(columns), turn).T
        terms: list[Term] = [as_term(row, columns) for row in guesses[:8] if row.any()]
        if not sum(search.enter([term], _FOREST_PRICE) for term in terms):
            break


def _is_promising(errors: Floats, predictors: Predictors, columns: list[int], turn: int) -> bool:
    """Tell whether a small forest predicts a long table's errors: of few rows, or of few trees."""
    if predictors.is_sampled:
        errors, price = errors[:, search_rows(predictors.n_rows)], _FOREST_PRICE
        guesses = predictors.sample_forests.out_of_bag(errors.T, columns, 0)
    else:
        guesses, price = (
            predictors.forests.out_of_bag(errors.T, columns, turn, _FEW_PAIRS),
            _FEW_PRICE,
        )
    return bool(len(guesses) * np.square(guesses).sum() > price * np.square(errors).sum())
