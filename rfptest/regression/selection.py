"""The terms chosen so far for a target, and the rule by which one enters or leaves.

A term enters if its likelihood ratio beats a price.
"""

import copy
import math
from collections.abc import Collection, Mapping
from dataclasses import dataclass
from typing import Any, Self

import numpy as np

from rfptest.regression._gains import evidence_of, first_best
from rfptest.regression.candidates import replacements, shifts
from rfptest.regression.span import Projection, Span
from rfptest.regression.terms import (
    Term,
    columns_of,
    term_values,
)
from rfptest.support._products import inner, squares, subtract_product
from rfptest.support.arrays import Floats, Indices

# A term with this likelihood ratio is strong: its steps are placed exactly, and further terms
# in its columns cost less.
STRONG = 20.0
_LEAST_ROWS_SHARE = 0.8
_SPENT = 3
# Evidence on classes is judged against at least this share of their variance.
_CLASS_NOISE = 0.7

# The terms that a search added, each with its price and whether it is strong.
Selected = Mapping[Term, tuple[float, bool]]


@dataclass(frozen=True)
class Prices:
    """What a term must give to enter."""

    line: float
    """The likelihood ratio that a plain line needs."""
    most: int
    """The most terms in the span."""
    least_share: float = 0.0
    """The share of what is unexplained that a term must explain..."""
    exempt: Collection[int] = ()
    """...unless it reads only these columns."""
    discrete: bool = False
    """The target is of classes, so a good fit has a few large errors for a term to pick off."""
    least: float = 0.0
    """The likelihood ratio that any term needs."""
    least_of_whole: float = 0.0
    """The share of the target's whole variance that any term must explain."""
    has_outliers: bool = False
    """A term's evidence must then come from more than a few rows, as it must for classes."""


class Selection:
    """Adds to a span the terms that predict a target, which is outputs by rows."""

    def __init__(
        self, span: Span, target: Floats, prices: Prices, clusters: Indices | None = None
    ) -> None:
        self.span, self._prices, self._clusters = span, prices, clusters
        self._raw = target
        self._target = Projection(span.basis[:1], span.whiten).residual(span.whiten(target))
        self._total = float(np.vdot(self._target, self._target))
        self._kept = 1 / float(np.square(np.square(span.whiten.roots)).mean())
        """The share of the rows that uneven weights leave, in effect."""
        self._n_fixed, self._paid = len(span.terms), dict[Term, float]()
        self.strong: list[Term] = []
        self._to_shift: list[Term] = []
        self._refit()

    @property
    def unexplained(self) -> float:
        return self._squares / self._total if self._total else 0.0

    def copy(self) -> Self:
        other = copy.copy(self)
        other.span, other._paid = self.span.copy(), dict(self._paid)
        other.strong, other._to_shift = list(self.strong), list(self._to_shift)
        other._known, other._earlier = {}, {}
        return other

    def selected(self) -> Selected:
        added = self.span.terms[self._n_fixed :]
        return {term: (self._paid[term], term in self.strong) for term in added}

    def resume(self, selected: Selected, extended: Span | None = None) -> Self:
        """Add terms that another search selected, or take a span that is `extended` by them."""
        before = len(self.span.terms)
        self.span = extended or self.span.extend(list(selected))
        for term in self.span.terms[before:]:
            self._paid[term], strong = selected[term]
            self.strong += [term] * strong
        self._refit()
        return self

    def enter(self, terms: list[Term], price: float) -> bool:
        """Add the best of some terms, if it is worth the price."""
        if not terms or self._is_done():
            return False
        evidence = self._evidence(self._gains(terms))
        term = terms[best := first_best(evidence)]
        exempt = set(columns_of([term])) <= set(self._prices.exempt)
        price = max(price, self._floor(exempt))
        if evidence[best] <= price or not self._is_widespread(term, evidence[best], price):
            return False
        strong = evidence[best] > STRONG
        if placed := strong and (exempt or not self._prices.least_share):
            term = self._sharpened(term)
        if not self.span.add(term):
            return False
        self._paid[term] = price
        self.strong += [term] * bool(strong)
        self._to_shift += [term] * bool(placed and any(one.kind == "step" for one in term))
        self._refit(by_last=True)
        return True

    def force(self, term: Term) -> None:
        """Add a term, whatever it gives."""
        if self.span.add(term):
            self._paid[term] = -np.inf
            self._refit(by_last=True)

    def prune(self) -> Self:
        """Drop the terms that later ones have made needless."""
        span, added = self.span, self.span.terms[self._n_fixed :]
        if len(added) < 2:
            return self
        inverse = np.linalg.inv(span.triangle)[-len(added) :]
        slopes, covariance = inverse @ self._slopes, inverse @ inverse.T
        prices = np.array([self._paid[term] for term in added])
        each, dropped = self._each, list[int]()
        while len(dropped) < len(added) - 1:
            losses = np.square(slopes) / np.maximum(covariance.diagonal(), 1e-300)[:, None]
            profits = self._evidence(losses, each + losses, len(dropped)) - prices
            if not profits.min() < 0:
                break
            worst = int(profits.argmin())
            dropped.append(self._n_fixed + worst)
            each, prices[worst] = each + losses[worst], -np.inf
            shares = covariance[:, worst, None] / covariance[worst, worst]
            slopes, covariance = (
                slopes - shares * slopes[worst],
                covariance - shares * covariance[worst],
            )
        if dropped:
            self.span = span.without(dropped)
            self._refit()
        return self

    def _refit(self, by_last: bool = False) -> None:
        """Take the span out of the target, or just its last vector out of the errors."""
        basis, errors = (
            (self.span.basis[-1:], self.errors) if by_last else (self.span.basis, self._target)
        )
        slopes = inner(errors, basis)
        self.errors: Floats = subtract_product(errors.copy(), slopes, basis)
        self._slopes: Floats = np.concatenate([self._slopes, slopes.T]) if by_last else slopes.T
        if not by_last:
            self._earlier: dict[Any, Any] = {}
            """What was worked out before the latest terms entered."""
        self._each = squares(self.errors) + 1e-14 * self._total / len(self.errors)
        self._squares = sum(self._each.tolist())
        self._known: dict[Any, Any] = {}
        """What has been worked out from these errors."""

    def _gains(self, terms: list[Term]) -> Floats:
        known = self._known
        if new := [term for term in terms if term not in known]:
            known.update(
                zip(new, (gains := self.span.gains(new, self.errors)).tolist(), strict=True)
            )
            if len(new) == len(terms):
                return gains
        return np.array([known[term] for term in terms])

    def _any_pays(self, prices: Mapping[Term, float]) -> bool:
        return bool((self._evidence(self._gains(list(prices))) > list(prices.values())).any())

    def _is_done(self) -> bool:
        return len(self.span.terms) >= self._prices.most or self.unexplained < 1e-11

    @property
    def _is_of_classes(self) -> bool:
        """Whether it fits a response of classes, which a few more terms would soon separate."""
        return self._prices.discrete and not self._prices.least_share

    def _floor(self, exempt: bool) -> float:
        share = 0 if exempt else self._prices.least_share
        ratio = max(-math.log1p(-share), self._prices.least_of_whole / max(self.unexplained, 1e-12))
        return max(self.span.n_free * ratio, self._prices.least)

    def _evidence(self, gains: Floats, each: Floats | None = None, n_dropped: int = 0) -> Floats:
        """Return each term's likelihood ratio, for falls from the squares of `each` output."""
        each = self._each if each is None else each
        if self._is_of_classes:
            each = np.maximum(each, _CLASS_NOISE * self._total / len(self._each))
        # A chosen term uses up more than one degree of freedom, which tells once there are many.
        n_spent = _SPENT * max(len(self.span.terms) - n_dropped - self._n_fixed - 4, 0)
        n_free = max(self.span.n_free + n_dropped - 1.5 - n_spent, 1)
        return evidence_of(gains, each, n_free * self._kept)

    def _is_widespread(self, term: Term, evidence: float, price: float) -> bool:
        """Tell whether a term's evidence comes from more than a few clusters, or a few rows."""
        by_rows = self._prices.discrete or self._prices.has_outliers
        if self._clusters is None and not by_rows:
            return True
        products = self.span.residual(self.span.whiten(term_values(term))) * self.errors
        scores = np.square(products.sum(axis=1)) / (np.square(products).sum(axis=1) + 1e-300)
        if by_rows and scores.max() < _LEAST_ROWS_SHARE * price:
            return False
        if self._clusters is None:
            return True
        products -= products.mean(axis=1, keepdims=True)
        sums = sum(np.square(np.bincount(self._clusters, row)).sum() for row in products)
        return bool(evidence * np.square(products).sum() > price * sums)

    def _sharpened(self, term: Term) -> Term:
        """Move a term's steps and hinges, and replace its factors, for as long as that helps."""
        while better := self._better(term, shifts(term)) or self._replaced(term):
            term = better
        return term

    def _replaced(self, term: Term) -> Term | None:
        """Return a product with a better factor, if the term is one and there is any."""
        if len(term) == 1:
            return None
        return self._better(term, replacements(term, self.span.whiten.transposed(self.errors)))

    def _better(self, term: Term, options: list[Term]) -> Term | None:
        """Return the best option, if it beats a term by more than noise."""
        if not options:
            return None
        gains = self._gains([term, *options]).sum(axis=1)
        noise = max((self._squares - gains.max()) / self.span.n_free, 1e-9 * gains[0])
        return options[int(gains.argmax()) - 1] if gains.max() > gains[0] + noise else None
