"""Forward selection of curves, steps and products, with each step placed to the row.

The price of a term is higher for a kind of which there are more. Unlike the smooth fit of
`additive.py`, this one follows a jump.
"""

import math
from collections.abc import Collection
from dataclasses import replace
from itertools import islice

import numpy as np

from rfptest.regression._gains import gains_from, owned_by
from rfptest.regression.candidates import best_products, largest, rough_shares, shifts
from rfptest.regression.dictionary import Dictionary
from rfptest.regression.long_tables import (
    condensed,
    curves_of,
    on_all_rows,
    on_sample,
    span_on_sample,
    well_fitted,
)
from rfptest.regression.selection import Selection
from rfptest.regression.terms import (
    KINDS,
    Term,
    columns_of,
    search_rows,
)
from rfptest.support.arrays import Floats
from rfptest.support.threads import check_cancelled

_SHAPE_PRICES = {"rank": 0.5, "bowl": 2, "bell": 2, "square": 2, "step": 3, "hinge": 4}
_KIND_PRICES = np.array([_SHAPE_PRICES.get(kind, 0) for kind in KINDS])
_PRODUCT_PRICE, _FEW_FAVOURED = 7.0, 5
_RAISED_FROM = 4000  # rows. With fewer, a product left out by a higher price can bias a test.
_SHIFT_PRICE = 9.0
_MAX_REFUSED = 6
_FALLEN = 0.01  # Products are worked out afresh once the errors' squares fall to this share.
_LEAST_ROOM = 2e-5  # Single precision cannot tell that less of a shape lies outside a span.
# On a long table: the share of the terms that a sample may choose, and the searches of all rows.
_SAMPLED_SHARE, _ROUNDS = 0.6, 2
_ROUGHLY_BEST = 10  # shapes, which are then scored exactly
_SAMPLE_PRICE = 5.0  # A term that is doubtful on the sample is left for all the rows to judge.


class Stepwise(Selection):
    """Searches dictionaries for the terms to enter."""

    def run(
        self, dictionary: Dictionary, excluded: Collection[int] = (), products: bool = True
    ) -> "Stepwise":
        """Search the dictionary's terms that read no excluded column."""
        return self.begin(dictionary, excluded, products).refine(dictionary, excluded)

    def begin(
        self, dictionary: Dictionary, excluded: Collection[int], products: bool = True
    ) -> "Stepwise":
        """Search a short table, or the sample of a long one, which shows its strong terms."""
        if dictionary.sample is None:
            return self._search(dictionary, excluded, products)
        self._take_from(dictionary.sample, excluded, products)
        return self

    def refine(
        self, dictionary: Dictionary, excluded: Collection[int], thorough: bool = False
    ) -> "Stepwise":
        """Add the lines and curves that a long table's sample hides.

        Only a `thorough` search also finds such steps and products.
        """
        if dictionary.sample is None:
            return self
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

    def _search(
        self, dictionary: Dictionary, excluded: Collection[int], products: bool
    ) -> "Stepwise":
        allowed, n_refused = ~owned_by(dictionary.owners, excluded), 0
        while allowed.any() and not self._is_done():
            check_cancelled()
            prices, profits = self._profits(dictionary)
            best = int(np.where(allowed, profits, -np.inf).argmax())
            if profits[best] > 0 and n_refused < _MAX_REFUSED:
                allowed[best] = self.enter([(dictionary.factors[best],)], prices[best])
                n_refused = 0 if allowed[best] else n_refused + 1
            elif not ((products and self._multiply(dictionary, excluded)) or self._shift()):
                break
            else:
                n_refused = 0
        return self

    def _profits(self, dictionary: Dictionary) -> tuple[Floats, Floats]:
        """Return each shape's price, and how far its evidence beats that."""
        if dictionary not in self._known:
            inside, prices = self.span.coordinates(dictionary), self._prices_of(dictionary)
            gains = gains_from(inside, self._products(dictionary, inside), _LEAST_ROOM)
            self._known[dictionary] = prices, self._evidence(gains) - prices
        found: tuple[Floats, Floats] = self._known[dictionary]
        return found

    def _products(self, dictionary: Dictionary, inside: Floats) -> Floats:
        """Return the shapes' inner products with the errors. Earlier ones are carried forward."""
        products, count, squares = self._earlier.get(dictionary, (inside, 0, np.inf))
        if self._squares > _FALLEN * squares:
            return products - inside[:, count:] @ self._slopes[count:]
        products = dictionary.products(self.errors / self._squares**0.5) * self._squares**0.5
        self._earlier[dictionary] = products, inside.shape[1], self._squares
        return products

    def _multiply(
        self, dictionary: Dictionary, excluded: Collection[int], finished: Collection[int] = ()
    ) -> bool:
        """Screen every product of two factors, and of one with a strong product already in.

        No product is sought within the `finished` columns.
        """
        partners = dictionary.partners
        allowed = ~owned_by(partners.owners, excluded)
        if np.count_nonzero(allowed) < 2 or self._is_done():
            return False
        if partners not in self._known:
            errors = self._unit_errors()
            self._known[partners] = errors, partners.scores(errors)
        (errors, scores), done = self._known[partners], owned_by(partners.owners, finished)
        scores = scores * ~(done & done[:, None]) if finished else scores
        favoured = allowed & owned_by(partners.owners, [*self._favoured(), *self._prices.exempt])
        price = 1.5 * self._prices.line + _PRODUCT_PRICE
        for among, own_price in ((allowed, price), (favoured, self._favoured_price())):
            if self.enter(best_products(partners, scores, among), own_price):
                return True
        columns, options = set(partners.owners[favoured & ~done].tolist()), list[Term]()
        parents = (
            one for one in self.strong if len(one) == 2 and columns.issuperset(columns_of([one]))
        )
        for parent in islice(parents, 3):
            for place in largest(partners.scores_with(parent, errors) * allowed, 1):
                options += [(*parent, factor) for factor in partners.variants(place)]
        return self.enter(options, price)

    def _shift(self) -> bool:
        """A step that was placed while much else was unexplained may be a few rows out."""
        terms, self._to_shift = self._to_shift, []
        terms = [term for term in terms if term != self.span.terms[-1]]
        return bool(sum(self.enter(shifts(term), _SHIFT_PRICE) for term in terms))

    def _take_from(self, sample: Dictionary, excluded: Collection[int], products: bool) -> None:
        rows, span = search_rows(self.span.n_rows), self.span
        small = span_on_sample(span, sample.whiten).copy()
        most = len(span.terms) + int(_SAMPLED_SHARE * (self._prices.most - len(span.terms)))
        clusters = None if self._clusters is None else self._clusters[rows]
        prices = replace(self._prices, line=self._prices.line + _SAMPLE_PRICE, most=most)
        search = Stepwise(small, self._raw[:, rows], prices, clusters)
        search.strong = list(map(on_sample, self.strong))
        found = search.run(sample, excluded, products).prune().selected()
        paid = {on_all_rows(term): price for term, (price, _) in found.items()}
        # Terms that are all weak may be the sample's luck, and would slow every later step.
        if not paid or not (any(strong for _, strong in found.values()) or self._any_pays(paid)):
            return
        terms = span.copy().extend(list(paid))
        kept = condensed(terms, len(span.terms), self._raw)
        selected = {term: (paid.get(term, self._prices.line), True) for term in kept}
        self.resume(selected, terms if kept == terms.terms[len(span.terms) :] else None)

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
        best = int(np.argmax(self._evidence(self._gains(terms)) - prices[places]))
        return self.enter([terms[best]], prices[places[best]])

    def _smooth(self, dictionary: Dictionary, excluded: Collection[int]) -> bool:
        """Add a curve of the errors in each column that they still follow."""
        before, seen = len(self.span.terms), None
        for variable in dictionary.variables:
            columns = set(variable.columns)
            if columns.isdisjoint(excluded) and len(variable.distinct) > 3:
                floor = self._floor(columns <= set(self._prices.exempt))
                if seen is not self.errors:
                    seen, errors = self.errors, self.span.whiten.transposed(self.errors[:8])
                    variances = np.einsum("kn,kn->k", errors, errors) / self.span.n_rows
                for term, price in curves_of(
                    variable, errors, variances, self.span.whiten.roots, floor
                ):
                    self.enter([term], price)
        return len(self.span.terms) > before

    def _unit_errors(self) -> Floats:
        return (self.span.whiten.transposed(self.errors[:8]) / self._squares**0.5).astype(
            np.float32, order="C"
        )

    def _prices_of(self, dictionary: Dictionary) -> Floats:
        key = dictionary, len(self.strong)
        if key not in self._earlier:
            prices = self._prices.line + _KIND_PRICES[dictionary.kinds] * (1 + self._is_of_classes)
            prices *= 1 - 0.5 * owned_by(dictionary.owners, self._favoured())
            self._earlier[key] = prices, owned_by(dictionary.owners, self._prices.exempt)
        prices, exempt = self._earlier[key]
        if not self._prices.least_share:
            return np.maximum(prices, self._floor(True))
        return np.maximum(prices, np.where(exempt, self._floor(True), self._floor(False)))

    def _favoured_price(self) -> float:
        """Among many columns, some product pays by chance, and a long fit would fill with those."""
        count = len(self._favoured()) if self.span.n_rows >= _RAISED_FROM else 0
        return _PRODUCT_PRICE + 4 * math.log(max(count / _FEW_FAVOURED, 1))

    def _favoured(self) -> list[int]:
        return [] if self._prices.least_share or self._prices.discrete else columns_of(self.strong)
