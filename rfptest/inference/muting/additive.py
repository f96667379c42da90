"""A sparse additive model, chosen term by term: the smooth half of `regressor.py`.

Products are taken with einsum and not BLAS, whose rounding varies with its thread count.
"""

from collections.abc import Callable, Iterable
from dataclasses import dataclass
from functools import partial
from itertools import combinations

import numpy as np

from rfptest.data.design import commonest, filled, level_codes, location_scale, standardized
from rfptest.data.table import Table
from rfptest.inference.muting.spline import Spline
from rfptest.support.arrays import Floats, Indices

_MAX_CELLS = 1 << 23
_MIN_FIT_ROWS = 1000
_MAX_CURVES = 8
_MAX_CROSSED = 5
_MAX_SURFACES = 3
_GRID = 5
_MAX_TERMS = 60
_MAX_INDICATORS = 40
_MAX_PAIRED_COLUMNS = 20
_KNOTS = (0.05, 0.15, 0.3, 0.5, 0.7, 0.85, 0.95)


@dataclass(frozen=True)
class Term:
    """A regressor: a function of one or two columns, each prepared by `Additive._prepared`."""

    columns: tuple[int, ...]
    function: Callable[..., Floats]
    bends: bool = False


class Additive:
    """A dictionary of terms over a table, shared by every regression on it.

    Terms are lines, squares, hinges, level and gap indicators, and products of two columns.
    """

    def __init__(self, table: Table, rows: Indices) -> None:
        self._table, self._rows = table, rows
        # Fit on as many rows as leave room for every term; in a very wide table, on lines alone.
        width = (len(_KNOTS) + 2) * table.n_columns + min(
            table.n_columns, _MAX_PAIRED_COLUMNS
        ) ** 2 // 2
        curved = width * min(len(rows), _MIN_FIT_ROWS) <= _MAX_CELLS
        count = min(len(rows), max(_MAX_CELLS // (width if curved else table.n_columns), 100))
        self._places = np.arange(count, dtype=np.int64) * len(rows) // count
        self._units: dict[int, tuple[float, float, float, float]] = {}
        sample = [self._prepared(c, rows[self._places]) for c in range(table.n_columns)]
        self.terms = [t for c, values in enumerate(sample) for t in self._terms(c, values, curved)]
        numeric = [column for column, levels in enumerate(table.n_levels) if not levels]
        if len(numeric) <= _MAX_PAIRED_COLUMNS:
            self.terms += [Term(pair, _product) for pair in combinations(numeric, 2)]

        self._design = np.empty((len(self.terms), count))
        self._terms_of: list[list[int]] = [[] for _ in sample]
        for index, term in enumerate(self.terms):
            self._design[index] = term.function(*(sample[column] for column in term.columns))
            for column in term.columns:
                self._terms_of[column].append(index)
        self._means = self._design.mean(axis=1)
        self._design -= self._means[:, None]
        self._norms = np.sqrt(np.einsum("tn,tn->t", self._design, self._design))
        self._design /= np.where(self._norms > 1e-6, self._norms, np.inf)[:, None]
        self._overlaps: dict[int, Floats] = {}

    def products(self, target: Floats) -> Floats:
        """Return each term's inner product with a target, terms by outputs."""
        sample = target[self._places]
        return np.einsum("tn,kn->tk", self._design, (sample - sample.mean(axis=0)).T.copy())

    def count_terms(self, columns: Iterable[int]) -> int:
        return len({term for column in columns for term in self._terms_of[column]})

    def choose(
        self, target: Floats, products: Floats, excluded: Iterable[int], n_fewer: int = 0
    ) -> tuple[int, ...]:
        """Add the most useful term that reads no excluded column, while it beats chance.

        Chance is judged as if there were `n_fewer` terms.
        """
        count = len(self._places)
        total = remaining = float(target[self._places].var(axis=0).sum()) * count
        products, room = products.copy(), np.ones(len(self.terms))
        room[[term for column in excluded for term in self._terms_of[column]]] = 0
        chosen: list[int] = []
        factor = np.empty((min(_MAX_TERMS, count // 8), len(self.terms)))
        # About the largest gain that noise gives, in residual variances.
        bar = 1.5 * np.log(room.sum() - n_fewer + 1) / np.sqrt(target.shape[1]) + 1
        for step in range(len(factor)):
            gains = np.einsum("tk,tk->t", products, products) / np.where(room > 1e-6, room, np.inf)
            # Among terms that tie but for rounding, the first and plainest wins.
            best = int(np.argmax(gains >= gains.max() * (1 - 1e-7)))
            remaining -= gains[best]
            if gains[best] <= max(bar * remaining / (count - step - 2), 1e-10 * total):
                break
            overlap = self._overlap(best) - np.einsum("s,st->t", factor[:step, best], factor[:step])
            root = np.sqrt(room[best])
            factor[step] = overlap / root
            products -= factor[step][:, None] * (products[best] / root)
            room -= factor[step] ** 2
            chosen.append(best)
        return tuple(chosen)

    def fit(self, target: Floats, products: Floats, chosen: tuple[int, ...]) -> Floats:
        """Fit the chosen terms, then refine the curves that they only sketch."""
        fitted = np.tile(target[self._places].mean(axis=0), (len(target), 1))
        if not chosen:
            return fitted
        picks = list(chosen)
        slopes = np.linalg.solve([self._overlap(term)[picks] for term in picks], products[picks])
        bent = dict.fromkeys(
            self.terms[index].columns for index in chosen if self.terms[index].bends
        )
        sketches: dict[tuple[int, ...], Floats] = {
            columns: np.zeros(target.shape) for columns in list(bent)[:_MAX_CURVES]
        }
        for index, slope in zip(chosen, slopes, strict=True):
            term = self.terms[index]
            if len(self._places) == len(self._rows):
                values = self._design[index]
            else:
                values = term.function(*(self._prepared(c, self._rows) for c in term.columns))
                values = (values - self._means[index]) / self._norms[index]
            fitted += values[:, None] * slope
            if term.columns in sketches and term.bends and term.function is not _square:
                sketches[term.columns] += values[:, None] * slope
        # Backfit a spline in place of each column's hinges.
        prepared = {columns: self._prepared(columns[0], self._rows) for columns in sketches}
        splines = {columns: Spline(values) for columns, values in prepared.items()}
        for _ in range(2 if len(splines) > 1 else 1):
            for columns, spline in splines.items():
                curve = spline.fit(target - fitted + sketches[columns])
                gaps = np.isnan(prepared[columns])
                curve[gaps] = sketches[columns][gaps]
                fitted += curve - sketches[columns]
                sketches[columns] = curve
        fitted = _relinked(target, fitted)
        used = dict.fromkeys(c for index in chosen for c in self.terms[index].columns)
        numeric = [column for column in used if not self._table.n_levels[column]][:_MAX_CROSSED]
        return _crossed(target, fitted, [self._prepared(column, self._rows) for column in numeric])

    def _overlap(self, term: int) -> Floats:
        if term not in self._overlaps:
            overlap = np.einsum("tn,n->t", self._design, self._design[term])
            if len(self._overlaps) * len(overlap) > _MAX_CELLS:
                return overlap
            self._overlaps[term] = overlap
        return self._overlaps[term]

    def _prepared(self, column: int, rows: Indices) -> Floats:
        """Return level codes, or numbers in standard units within the fitted range."""
        values = self._table.arrays[column][rows].astype(np.float64, copy=False)
        if self._table.n_levels[column]:
            return level_codes(values).astype(np.float64)
        if column not in self._units:
            known = filled(values)
            self._units[column] = (known.min(), known.max(), *location_scale(known))
        low, high, centre, scale = self._units[column]
        return (np.clip(values, low, high) - centre) / scale

    def _terms(self, column: int, values: Floats, curved: bool) -> list[Term]:
        if self._table.n_levels[column]:
            levels = commonest(values.astype(np.intp), _MAX_INDICATORS if curved else 3)
            return [Term((column,), partial(np.equal, level)) for level in levels]
        terms = [Term((column,), _line)]
        known = np.sort(values[~np.isnan(values)])
        if len(known) < len(values):
            terms.append(Term((column,), np.isnan))
        if curved and len(known):
            knots = {known[int(share * len(known))] for share in _KNOTS} - {known[0], known[-1]}
            # Each hinge opens toward its own tail.
            hinges = [partial(_hinge, knot, 1 if knot > 0 else -1) for knot in sorted(knots)]
            terms.append(Term((column,), _square, bends=True))
            terms += [Term((column,), hinge, bends=True) for hinge in hinges]
        return terms


def _crossed(target: Floats, fitted: Floats, regressors: list[Floats]) -> Floats:
    """Add a surface for each pair of regressors over whose grid the errors clearly vary."""
    if len(target) < _GRID**2 * 4:
        return fitted
    edges = np.arange(1, _GRID) / _GRID
    bins = [np.searchsorted(np.quantile(_line(x), edges), _line(x)) for x in regressors]
    pairs = list(combinations(range(len(regressors)), 2))
    for _ in range(min(len(pairs), _MAX_SURFACES)):
        errors = target - fitted
        explained = []
        for a, b in pairs:
            cell = bins[a] * _GRID + bins[b]
            counts = np.maximum(np.bincount(cell), 1)
            explained.append(sum((np.bincount(cell, e) ** 2 / counts).sum() for e in errors.T))
        # About three standard deviations above what noise gives.
        if max(explained) <= 2 * (_GRID - 1) ** 2 * np.square(errors).mean(axis=0).sum():
            break
        a, b = pairs.pop(int(np.argmax(explained)))
        fitted += Spline(regressors[a], regressors[b]).fit(errors)
    return fitted


def _relinked(target: Floats, fitted: Floats) -> Floats:
    """Bend each output's fit where that clearly helps, as it does for a probability."""
    for output in range(target.shape[1]):
        errors = (target - fitted)[:, [output]]
        spline = Spline(standardized(fitted[:, output]))
        bend = spline.fit(errors)
        if np.square(bend).sum() > 2 * spline.size * np.square(errors).mean():
            fitted[:, [output]] += bend
    return fitted


def _line(values: Floats) -> Floats:
    return np.where(np.isnan(values), 0, values)


def _square(values: Floats) -> Floats:
    return _line(values) ** 2


def _hinge(knot: float, side: int, values: Floats) -> Floats:
    return np.fmax(side * (values - knot), 0)


def _product(first: Floats, second: Floats) -> Floats:
    return _line(first * second)
