"""Forward selection of curves, steps and products, with each step placed to the row.

A term enters if its likelihood ratio beats a price, which is higher for a kind of which there
are more. Unlike the smooth fit of `additive.py`, this one follows a jump.
"""

import copy
from collections.abc import Collection, Mapping
from dataclasses import dataclass, replace

import numpy as np

from rfptest.regression.candidates import best_products, largest, rough_shares, shifts, variants
from rfptest.regression.dictionary import Dictionary
from rfptest.regression.long_tables import (
    condensed,
    curves_of,
    on_all_rows,
    on_sample,
    span_on_sample,
    well_fitted,
)
from rfptest.regression.span import Projection, Span, without_term
from rfptest.regression.terms import (
    KINDS,
    Term,
    columns_of,
    search_rows,
    term_values,
)
from rfptest.support.arrays import Flags, Floats, Indices
from rfptest.support.threads import check_cancelled

_SHAPE_PRICES = {"rank": 0.5, "bowl": 2, "bell": 2, "square": 2, "step": 3, "hinge": 4}
_KIND_PRICES = np.array([_SHAPE_PRICES.get(kind, 0) for kind in KINDS])
_PRODUCT_PRICE = 7.0
_SHIFT_PRICE = 9.0
# A term with this likelihood ratio is strong: its steps are placed exactly, and further terms
# in its columns cost less.
_STRONG = 20.0
_LEAST_ROWS_SHARE = 0.8
_MAX_REFUSED = 6
_SPENT = 3
# On a long table: the share of the terms that a sample may choose, and the searches of all rows.
_SAMPLED_SHARE, _ROUNDS = 0.6, 2
_ROUGHLY_BEST = 10  # shapes, which are then scored exactly
_SAMPLE_PRICE = 5.0  # A term that is doubtful on the sample is left for all the rows to judge.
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


class Stepwise:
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

    def run(
        self,
        dictionary: Dictionary,
        excluded: Collection[int] = (),
        products: bool = True,
        thorough: bool = False,
    ) -> "Stepwise":
        """Search the dictionary's terms that read no excluded column.

        On a long table, only a `thorough` search finds steps and products that its sample hides.
        """
        if dictionary.sample is None:
            return self._search(dictionary, excluded, products)
        # A sample shows the strong terms. All rows then place their steps, and show the weak.
        self._take_from(dictionary.sample, excluded, products)
        for _ in range(_ROUNDS):
            while thorough and self._add_weak_shape(dictionary, excluded):
                check_cancelled()
            self._search(dictionary, excluded, False)
            if not (dictionary.is_whole and self._smooth(dictionary, excluded)):
                break
        while thorough and self._multiply(dictionary, excluded, well_fitted(self.span.terms)):
            while self._add_weak_shape(dictionary, excluded):
                check_cancelled()
        return self

    def copy(self) -> "Stepwise":
        other = copy.copy(self)
        other.span, other._paid = self.span.copy(), dict(self._paid)
        other.strong, other._to_shift = list(self.strong), list(self._to_shift)
        return other

    def selected(self) -> Selected:
        added = self.span.terms[self._n_fixed :]
        return {term: (self._paid[term], term in self.strong) for term in added}

    def resume(self, selected: Selected, extended: Span | None = None) -> "Stepwise":
        """Add terms that another search selected, or take a span that is `extended` by them."""
        before = len(self.span.terms)
        self.span = extended or self.span.extend(list(selected))
        for term in self.span.terms[before:]:
            self._paid[term], strong = selected[term]
            self.strong += [term] * strong
        self._refit()
        return self

    def _take_from(self, sample: Dictionary, excluded: Collection[int], products: bool) -> None:
        rows, span = search_rows(self.span.n_rows), self.span
        small = span_on_sample(span, sample.whiten).copy()
        most = len(span.terms) + int(_SAMPLED_SHARE * (self._prices.most - len(span.terms)))
        clusters = None if self._clusters is None else self._clusters[rows]
        prices = replace(self._prices, line=self._prices.line + _SAMPLE_PRICE, most=most)
        search = Stepwise(small, self._raw[:, rows], prices, clusters)
        search.strong = list(map(on_sample, self.strong))
        found = search.run(sample, excluded, products).prune().selected()
        if not found:
            return
        terms = span.copy().extend(list(map(on_all_rows, found)))
        kept = condensed(terms, len(span.terms), self._raw)
        paid = {on_all_rows(term): price for term, (price, _) in found.items()}
        selected = {term: (paid.get(term, self._prices.line), True) for term in kept}
        self.resume(selected, terms if kept == terms.terms[len(span.terms) :] else None)

    def _smooth(self, dictionary: Dictionary, excluded: Collection[int]) -> bool:
        """Add a curve of the errors in each column that they still follow."""
        before, seen = len(self.span.terms), None
        for variable in dictionary.variables:
            columns = set(variable.columns)
            if columns.isdisjoint(excluded) and len(variable.distinct) > 3:
                floor = 0 if columns <= set(self._prices.exempt) else self._floor()
                if seen is not self.errors:
                    seen, errors = self.errors, self.span.whiten.transposed(self.errors[:8])
                    variances = np.einsum("kn,kn->k", errors, errors) / self.span.n_rows
                for term, price in curves_of(
                    variable, errors, variances, self.span.whiten.roots, floor
                ):
                    self.enter([term], price)
        return len(self.span.terms) > before

    def _search(
        self, dictionary: Dictionary, excluded: Collection[int], products: bool
    ) -> "Stepwise":
        allowed = _among(dictionary.owners, excluded, invert=True)
        seen, n_refused = None, 0
        while allowed.any() and not self._is_done():
            check_cancelled()
            if seen is not self.errors:
                seen, inside = self.errors, self.span.coordinates(dictionary)
                room = 1 - np.einsum("fk,fk->f", inside, inside, dtype=np.float64)
                gains = np.square(dictionary.products(self.errors / self._squares**0.5)) * (
                    self._squares / np.where(room > 2e-5, room, np.inf)[:, None]
                )
                prices = self._prices_of(dictionary)
            profits = np.where(allowed, self._evidence(gains) - prices, -1)
            best = int(profits.argmax())
            if profits[best] > 0 and n_refused < _MAX_REFUSED:
                allowed[best] = self.enter([(dictionary.factors[best],)], prices[best])
                n_refused = 0 if allowed[best] else n_refused + 1
            elif not ((products and self._multiply(dictionary, excluded)) or self._shift()):
                break
            else:
                n_refused = 0
        return self

    def enter(self, terms: list[Term], price: float) -> bool:
        """Add the best of some terms, if it is worth the price."""
        if not terms or self._is_done():
            return False
        evidence = self._evidence(self.span.gains(terms, self.errors))
        # Among terms that tie but for rounding, the first wins.
        best = int(np.argmax(evidence >= evidence.max() * (1 - 1e-9)))
        term = terms[best]
        if not (exempt := set(columns_of([term])) <= set(self._prices.exempt)):
            price = max(price, self._floor())
        if evidence[best] <= price or not self._is_widespread(term, evidence[best], price):
            return False
        strong = evidence[best] > _STRONG
        if placed := strong and (exempt or not self._prices.least_share):
            term = self._sharpened(term)
        if not self.span.add(term):
            return False
        self._paid[term] = price
        self.strong += [term] * bool(strong)
        self._to_shift += [term] * bool(placed and any(one.kind == "step" for one in term))
        self._refit()
        return True

    def force(self, term: Term) -> None:
        """Add a term, whatever it gives."""
        if self.span.add(term):
            self._paid[term] = -np.inf
            self._refit()

    def prune(self) -> "Stepwise":
        """Drop the terms that later ones have made needless."""
        span, added = self.span, self.span.terms[self._n_fixed :]
        if len(added) < 2:
            return self
        inverse = np.linalg.inv(span.triangle)[-len(added) :]
        slopes, covariance = inverse @ (span.basis @ self._target.T), inverse @ inverse.T
        prices, each, dropped = (
            np.array([self._paid[term] for term in added]),
            self._each,
            list[int](),
        )
        while len(dropped) < len(added) - 1:
            losses = np.square(slopes) / np.maximum(covariance.diagonal(), 1e-300)[:, None]
            profits = self._evidence(losses, each + losses, len(dropped)) - prices
            if not profits.min() < 0:
                break
            worst = int(profits.argmin())
            dropped.append(self._n_fixed + worst)
            each, prices[worst] = each + losses[worst], -np.inf
            slopes, covariance = without_term(slopes, covariance, worst)
        if dropped:
            self.span = span.without(dropped)
            self._refit()
        return self

    def _refit(self) -> None:
        self.errors = self.span.residual(self._target)
        self._each = np.einsum("kn,kn->k", self.errors, self.errors)
        self._each += 1e-14 * self._total / len(self.errors)
        self._squares = float(self._each.sum())

    def _is_done(self) -> bool:
        return len(self.span.terms) >= self._prices.most or self.unexplained < 1e-11

    @property
    def _is_of_classes(self) -> bool:
        """Whether it fits a response of classes, which a few more terms would soon separate."""
        return self._prices.discrete and not self._prices.least_share

    def _favoured(self) -> list[int]:
        return [] if self._prices.least_share or self._prices.discrete else columns_of(self.strong)

    def _floor(self) -> float:
        return -self.span.n_free * float(np.log1p(-self._prices.least_share))

    def _evidence(self, gains: Floats, squares: Floats | None = None, n_dropped: int = 0) -> Floats:
        """Turn the outputs' falls from their `squares` into one likelihood ratio, as if of one."""
        squares = self._each if squares is None else squares
        if self._is_of_classes:
            squares = np.maximum(squares, _CLASS_NOISE * self._total / len(self._each))
        # A chosen term uses up more than one degree of freedom, which tells once there are many.
        n_spent = _SPENT * max(len(self.span.terms) - n_dropped - self._n_fixed - 4, 0)
        n_free = max(self.span.n_free + n_dropped - 1.5 - n_spent, 1)
        ratios = np.log1p(np.maximum(gains / -squares, 1e-15 - 1)) * (-n_free * self._kept)
        count = len(self.errors)
        if count == 1:
            return ratios[:, 0]
        jointly = np.maximum(np.sqrt(ratios.sum(axis=1)) - count**0.5 + 1, 0) ** 2
        return np.maximum(jointly, ratios.max(axis=1) - 2 * np.log(count))

    def _is_widespread(self, term: Term, evidence: float, price: float) -> bool:
        """Tell whether a term's evidence comes from more than a few clusters, or a few rows."""
        if self._clusters is None and not self._prices.discrete:
            return True
        products = self.span.residual(self.span.whiten(term_values(term))) * self.errors
        scores = np.square(products.sum(axis=1)) / (np.square(products).sum(axis=1) + 1e-300)
        if self._prices.discrete and scores.max() < _LEAST_ROWS_SHARE * price:
            return False
        if self._clusters is None:
            return True
        products -= products.mean(axis=1, keepdims=True)
        sums = sum(np.square(np.bincount(self._clusters, row)).sum() for row in products)
        return bool(evidence * np.square(products).sum() > price * sums)

    def _sharpened(self, term: Term) -> Term:
        """Move a term's steps and hinges for as long as that helps."""
        while options := shifts(term):
            gains = self.span.gains([term, *options], self.errors).sum(axis=1)
            noise = max((self._squares - gains.max()) / self.span.n_free, 1e-9 * gains[0])
            if gains.max() <= gains[0] + noise:
                break
            term = options[int(gains.argmax()) - 1]
        return term

    def _shift(self) -> bool:
        """A step that was placed while much else was unexplained may be a few rows out."""
        terms, self._to_shift = self._to_shift, []
        terms = [term for term in terms if term != self.span.terms[-1]]
        return bool(sum(self.enter(shifts(term), _SHIFT_PRICE) for term in terms))

    def _multiply(
        self, dictionary: Dictionary, excluded: Collection[int], finished: Collection[int] = ()
    ) -> bool:
        """Screen every product of two factors, and of one with a strong product already in.

        No product is sought within the `finished` columns.
        """
        partners = dictionary.partners
        allowed = _among(partners.owners, excluded, invert=True)
        if allowed.sum() < 2 or self._is_done():
            return False
        errors, done = self._unit_errors(), _among(partners.owners, finished)
        scores = partners.scores(errors) * ~(done & done[:, None])
        favoured = allowed & _among(partners.owners, [*self._favoured(), *self._prices.exempt])
        price = 1.5 * self._prices.line + _PRODUCT_PRICE
        for among, own_price in ((allowed, price), (favoured, _PRODUCT_PRICE)):
            if self.enter(best_products(partners, scores * among * among[:, None]), own_price):
                return True
        columns, options = set(partners.owners[favoured & ~done]), list[Term]()
        parents = [
            one for one in self.strong if len(one) == 2 and set(columns_of([one])) <= columns
        ]
        for parent in parents[:3]:
            for place in largest(partners.scores_with(parent, errors) * allowed, 1):
                options += [(*parent, factor) for factor in variants(partners.factors[place])]
        return self.enter(options, price)

    def _add_weak_shape(self, dictionary: Dictionary, excluded: Collection[int]) -> bool:
        """Add a shape that is too weak for a long table's sample to show.

        Left out, it would pass to its column's stand-ins.
        """
        assert dictionary.sample is not None
        sample, passed = dictionary.sample, {*excluded, *well_fitted(self.span.terms)}
        shares, prices = (
            rough_shares(dictionary, self.span, self._unit_errors(), passed),
            self._prices_of(sample),
        )
        places = largest(shares * self.span.n_free - prices / 2, _ROUGHLY_BEST)
        if not places:
            return False
        terms = [on_all_rows((sample.factors[place],)) for place in places]
        best = int(np.argmax(self._evidence(self.span.gains(terms, self.errors)) - prices[places]))
        return self.enter([terms[best]], prices[places[best]])

    def _unit_errors(self) -> Floats:
        return (self.span.whiten.transposed(self.errors[:8]) / self._squares**0.5).astype(
            np.float32
        )

    def _prices_of(self, dictionary: Dictionary) -> Floats:
        prices = self._prices.line + _KIND_PRICES[dictionary.kinds] * (1 + self._is_of_classes)
        prices *= 1 - 0.5 * _among(dictionary.owners, self._favoured())
        exempt = _among(dictionary.owners, self._prices.exempt)
        return np.where(exempt, prices, np.maximum(prices, self._floor()))


def _among(owners: Indices, columns: Collection[int], invert: bool = False) -> Flags:
    flags = np.full(max(int(owners.max(initial=0)), *columns, 0) + 2, invert)  # The last is for -1.
    flags[list(columns)] = not invert
    return flags[owners]
