"""The columns that a fit may read, with the whitening of their rows."""

from collections.abc import Collection, Sequence
from typing import NamedTuple

import numpy as np

from rfptest import tuning
from rfptest.data.table import Table
from rfptest.models.additive.approximations import Approximations
from rfptest.models.additive.dictionary import Dictionary
from rfptest.models.additive.mixed import MixedModel
from rfptest.models.additive.terms import PAIRED, STRIDE, Terms, among
from rfptest.models.additive.variables import Variable, unit_rows
from rfptest.models.dependence.whitening import Whitening
from rfptest.support.arrays import Flags, Floats, Indices
from rfptest.support.cached import cached_property
from rfptest.support.threads import check_cancelled

_CELLS_AT_ONCE = 1 << 20


class Variables:
    """A table's columns as `Variable`s, each made when it is first asked for."""

    def __init__(self, table: Table) -> None:
        self.table, self._made = table, dict[int, Variable]()

    def __getitem__(self, column: int) -> Variable:
        if column not in self._made:
            check_cancelled()
            is_factor = bool(self.table.n_levels[column])
            self._made[column] = Variable(self.table.arrays[column], is_factor)
        return self._made[column]

    @cached_property
    def plain(self) -> tuple[Indices, Floats]:
        """The column of each plain term of the table, and those terms."""
        each = [self[column].plain() for column in range(self.table.n_columns)]
        return np.repeat(np.arange(len(each)), list(map(len, each))), np.concatenate(each)


class ColumnTerms(NamedTuple):
    linear: Terms
    curves: Terms
    """Its waves among them."""
    paired: Terms


class Predictors:
    """`given` are the columns that fits may read. Those that are constant are left out."""

    def __init__(
        self,
        variables: Variables,
        given: Sequence[int],
        whiten: Whitening,
        approximations: Approximations,
    ) -> None:
        self.variables, self.whiten, self.approximations = variables, whiten, approximations
        self.given = np.array([c for c in given if variables[c].varies], np.int64)
        self.n_rows, self.n_columns = variables.table.n_rows, variables.table.n_columns
        ones = whiten(np.ones((1, self.n_rows)))[0]
        self.constant = (ones / np.linalg.norm(ones)).astype(np.float32)
        """The whitened intercept, of length 1."""
        self._shares = whiten.transposed(ones[None])[0] / (ones @ ones)
        if np.any(whiten.absorbed):  # Strata leave too little of a constant to estimate a mean by.
            self._shares = np.full(self.n_rows, 1 / self.n_rows)
        self._terms: dict[int, ColumnTerms] = {}
        log_count = np.log(max(len(self.given), 1))
        extra = np.array(
            [0, tuning.CURVE_PENALTY, tuning.PRODUCT_PENALTY + tuning.PRODUCT_GROWTH * log_count]
        )
        design_effect = np.mean(np.square(np.square(whiten.roots)) / whiten.repeats)
        design_effect /= max(1 - np.mean(whiten.absorbed), tuning.LEAST_WITHIN)
        self._penalties = np.sqrt(tuning.PENALTY * (1 + log_count + extra) * design_effect)
        self.product_penalty = float(self._penalties[2])

    def centred(self, vectors: Floats) -> Floats:
        """Subtract the means that generalized least squares gives."""
        return vectors - (vectors @ self._shares.astype(vectors.dtype))[:, None]

    def whitened(self, vectors: Floats) -> Floats:
        """Return vectors centred and whitened, in single precision."""
        return self.whiten(self.centred(vectors)).astype(np.float32, copy=False)

    def standardized(self, vectors: Floats) -> Floats:
        """The same, each with a mean square of 1."""
        return unit_rows(self.whitened(vectors)) * np.float32(self.n_rows**0.5)

    def model(self, effects: Sequence[Floats], weights: Floats | None = None) -> MixedModel:
        """Return the mixed model of some sets of whitened random effects."""
        return MixedModel(self.constant, effects, weights, self.whiten.absorbed)

    def rewhitened(self, whiten: Whitening) -> "Predictors":
        return Predictors(self.variables, self.given.tolist(), whiten, self.approximations)

    def terms_of(self, keys: Indices, values: Floats, penalties: Floats) -> Terms:
        """Centre and scale some functions of the columns, in place. A constant becomes 0."""
        values -= (values @ self._shares.astype(np.float32))[:, None]
        whitened = self.whiten(values).astype(np.float32, copy=False)
        squares = np.vecdot(whitened, whitened) / self.n_rows
        scales = np.where(squares > 1e-10, squares, np.inf) ** -0.5
        values *= scales[:, None]
        if whitened is values:
            return Terms.of(keys, scales, penalties, values, None)
        whitened *= scales[:, None]
        return Terms.of(keys, scales, penalties, values, whitened)

    def products(self, paired: Terms, first: Indices, second: Indices) -> Terms:
        keys = np.column_stack([paired.keys[first, 0], paired.keys[second, 0]])
        penalties = np.full(len(keys), self.product_penalty)
        return self.terms_of(keys, paired.values[first] * paired.values[second], penalties)

    def is_linear(self, terms: Terms) -> Flags:
        return terms.penalties == self._penalties[0]

    def of_column(self, column: int) -> ColumnTerms:
        if column not in self._terms:
            check_cancelled()
            variable = self.variables[column]
            linear, *nonlinear = variable.basis()
            curves, first = np.vstack(nonlinear), column * STRIDE
            self._terms[column] = ColumnTerms(
                self._numbered(first, linear, self._penalties[0]),
                self._numbered(first + len(linear), curves, self._penalties[1]),
                self._numbered(first + PAIRED, variable.paired(), self._penalties[1]),
            )
        return self._terms[column]

    def _numbered(self, first: int, values: Floats, penalty: float) -> Terms:
        keys = np.arange(first, first + len(values)).repeat(2).reshape(-1, 2)
        return self.terms_of(keys, np.asarray(values, np.float32), np.full(len(values), penalty))

    def for_response(self, target: Floats) -> Dictionary:
        """Return the terms from which a whitened response is fitted."""
        if (most := self.approximations.candidates) is None:
            return self._whole
        return self.dictionary_of(self.closest(target, (), most).tolist())

    def for_feature(self, target: Floats, group: Collection[int]) -> Dictionary:
        """The same for a function of some columns."""
        if (most := self.approximations.neighbours) is None:
            return self._whole
        linear = None if self.approximations.candidates else self._linear
        return self.dictionary_of(self.closest(target, group, most).tolist(), linear)

    def dictionary_of(self, columns: Sequence[int], linear: Terms | None = None) -> Dictionary:
        """Return the terms of some columns, with any `linear` ones in place of theirs."""
        each = list(map(self.of_column, columns := sorted(columns)))
        linear = self._joined([one.linear for one in each]) if linear is None else linear
        curves = [one.curves for one in each if len(one.curves)]
        return Dictionary([linear, *curves], self._joined([one.paired for one in each]))

    def lines_of(self, dictionary: Dictionary) -> Terms:
        """Return the unclipped linear term of each of its numbers."""
        mains = dictionary.mains
        numbers = [c for c in np.unique(mains.columns).tolist() if self.variables[c].n_distinct > 1]
        keys = [c * STRIDE + 2 * self.variables[c].has_tail for c in numbers]
        return mains[among(mains.keys[:, 0], keys)]

    @cached_property
    def has_missing(self) -> bool:
        return any(self.variables[column].missing.any() for column in self.given.tolist())

    @cached_property
    def _whole(self) -> Dictionary:
        return self.dictionary_of(self.given.tolist(), self._linear)

    @cached_property
    def _linear(self) -> Terms:
        return self._joined([self.of_column(column).linear for column in self.given.tolist()])

    def _joined(self, parts: list[Terms]) -> Terms:
        return Terms.joined(parts or [self._numbered(0, np.zeros((0, self.n_rows)), 0)])

    @cached_property
    def plain(self) -> tuple[Indices, Floats]:
        """The column of each of the table's plain terms, and those whitened, of length 1."""
        owners, terms = self.variables.plain
        whitened, step = np.empty_like(terms), max(_CELLS_AT_ONCE // self.n_rows, 1)
        for start in range(0, len(terms), step):
            whitened[start : start + step] = unit_rows(self.whitened(terms[start : start + step]))
        return owners, whitened

    def plain_of(self, columns: Collection[int]) -> tuple[Indices, Floats]:
        """The same for some columns."""
        owners, terms = self.plain
        return owners[wanted := among(owners, columns)], terms[wanted]

    def called_for(self, residuals: Floats, most: int) -> list[int]:
        """Return the given columns whose terms of any kind a lasso would add first."""
        whole, sizes = self._whole, np.zeros(self.n_columns)
        ratios = whole.main_scores(residuals) / whole.mains.penalties
        np.maximum.at(sizes, whole.mains.columns[:, 0], ratios)
        products = whole.product_scores(self.whiten.transposed(residuals).astype(np.float32))
        for axis in (0, 1):
            ratios = products.max(axis, initial=0) / self.product_penalty
            np.maximum.at(sizes, whole.paired.columns[:, 0], ratios)
        return list(self.given[np.argsort(-sizes[self.given], kind="stable")[:most]].tolist())

    def closest(self, target: Floats, excluded: Collection[int], most: int) -> Indices:
        """Return the given columns whose plain terms go most with a whitened target."""
        owners, terms = self.plain
        sizes = np.zeros(self.n_columns, np.float32)
        np.maximum.at(sizes, owners, np.square(terms @ target.T).sum(axis=1))
        sizes[list(excluded)] = -1
        sizes = sizes[self.given]
        places = (
            np.argpartition(-sizes, most)[:most] if len(sizes) > most else np.arange(len(sizes))
        )
        return self.given[np.sort(places[sizes[places] >= 0])]
