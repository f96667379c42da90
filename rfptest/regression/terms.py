"""The shapes in which one column may act. None of them depends on a response."""

from functools import cached_property
from typing import Literal, NamedTuple

import numpy as np

from rfptest.data.design import commonest, level_codes, standardized
from rfptest.support.arrays import Floats

MAX_LEVELS = 120
_LEAST_ROWS = 3  # on either side of a step
_CLIP = 3
_STEPS = np.array([0.04, *np.arange(1, 10) / 10, 0.96])
_HINGES = np.arange(1, 10, 2) / 10
_QUARTILES = np.arange(1, 4) / 4

Kind = Literal["line", "clipped", "rank", "bowl", "bell", "square", "level", "step", "hinge"]


class Variable:
    """A column, or something fitted from `columns`, on the scales that its terms need.

    A gap is 0 on each scale, and has an indicator of its own.
    """

    def __init__(self, values: Floats, columns: tuple[int, ...], categorical: bool = False) -> None:
        self.columns, self.gaps = columns, np.isnan(values)
        self.codes = level_codes(values) if categorical else None
        known = values[:0] if categorical else values[~self.gaps]
        _, places, counts = np.unique(known, return_inverse=True, return_counts=True)
        self.below = np.cumsum(counts) / max(len(known), 1)
        """The share of the numbers up to each distinct one."""
        self.distinct = np.zeros(len(counts))
        self.places = np.full(len(values), -1, np.int32)
        """Each row's place among the distinct numbers."""
        self.line, self.rank = np.zeros((2, len(values)))
        if len(known):
            self.places[~self.gaps] = places
            self.line[~self.gaps] = self.distinct[places] = standardized(known)
            self.rank[~self.gaps] = standardized((self.below - counts / len(known) / 2)[places])

    def cuts(self, shares: Floats) -> list[int]:
        """Return the places after which cuts come nearest to these quantiles, none twice."""
        below = self.below[:-1]
        if not len(below):
            return []
        places = np.searchsorted((below[1:] + below[:-1]) / 2, shares)
        smaller = np.minimum(below[places], 1 - below[places]) * np.count_nonzero(~self.gaps)
        return sorted(set(places[smaller > _LEAST_ROWS - 0.5].tolist()))

    @cached_property
    def mains(self) -> list["Factor"]:
        """The plainest shapes that say all that it holds: a line, or its levels."""
        if self.codes is None:
            gaps = [Factor(self, "level")] * bool(self.gaps.any() and len(self.distinct))
            return [Factor(self, "line")] * (len(self.distinct) > 1) + gaps
        levels, counts = commonest(self.codes, MAX_LEVELS), np.bincount(self.codes)
        if len(levels) <= 2:
            levels = levels[1:]
        elif len(levels) > len(self.codes) / 4:  # So many that each must earn its place.
            levels = levels[counts[levels] >= _LEAST_ROWS]
        return [Factor(self, "level", level) for level in levels.tolist()]

    @cached_property
    def factors(self) -> list["Factor"]:
        """Every shape that it may take alone."""
        factors, count = list(self.mains), len(self.distinct)
        if count > 2:
            factors += [Factor(self, "step", cut) for cut in self.cuts(_STEPS)]
            factors += [Factor(self, "rank"), Factor(self, "bowl")]
        if count > 5:
            factors += [Factor(self, "bell"), Factor(self, "square")]
            factors += [Factor(self, "hinge", cut) for cut in self.cuts(_HINGES) if cut]
        return factors

    @cached_property
    def partners(self) -> list["Factor"]:
        """The fewer shapes that it may take in a product."""
        if len(self.distinct) <= 2:
            return self.mains[:6]
        return [Factor(self, "rank"), *(Factor(self, "step", cut) for cut in self.cuts(_QUARTILES))]

    @cached_property
    def trend(self) -> list["Factor"]:
        """Its ranks, or its levels."""
        return self.partners[:1] if self.codes is None else self.mains

    @cached_property
    def halves(self) -> list["Factor"]:
        """Indicators of some rows: the upper half of a number, or its commonest levels."""
        if self.codes is not None:
            return self.mains[:4]
        return [Factor(self, "step", cut) for cut in self.cuts(_QUARTILES[1:2])]


class Factor(NamedTuple):
    """One function of a variable."""

    variable: Variable
    kind: Kind
    at: int = 0
    """Which level; or the place, among the distinct numbers, of a step or hinge."""
    upper: bool = True
    """A step is 1 above its place, and a level in its own rows; if not, in the others."""

    def values(self) -> Floats:
        own = self.variable
        match self.kind:
            case "step":
                return (own.places > self.at if self.upper else own.places <= self.at) * 1.0
            case "line":
                return own.line
            case "rank":
                return own.rank
            case "clipped":
                return np.clip(own.line, -_CLIP, _CLIP)
            case "bowl":
                return own.rank**2
            case "bell":
                return np.exp(-(own.rank**2))
            case "square":
                return own.line**2
            case "hinge":  # It opens toward its own tail.
                side = 1 if own.below[self.at] > 0.5 else -1
                return np.maximum(side * (own.line - own.distinct[self.at]), 0) * ~own.gaps
        return ((own.gaps if own.codes is None else own.codes == self.at) == self.upper) * 1.0


# A product of factors.
Term = tuple[Factor, ...]


def term_values(term: Term) -> Floats:
    values = term[0].values()
    for factor in term[1:]:
        values = values * factor.values()
    return values


def as_term(values: Floats, columns: list[int]) -> Term:
    """Make a term of something that was fitted from `columns`."""
    return (Factor(Variable(values, tuple(columns)), "line"),)


def columns_of(terms: list[Term]) -> list[int]:
    """List the columns that some terms read, in order of first use."""
    return list(dict.fromkeys(c for term in terms for one in term for c in one.variable.columns))


def hats(values: Floats, few: bool = False) -> Floats:
    """Return a basis of broken lines in some values, with knots even in them and in their ranks."""
    count = int(min(len(values) ** (1 / 3), len(values) / 25)) + 2
    count = min(count, 4) if few else count
    shares, (low, high) = np.linspace(0, 1, count), np.quantile(values, [0.01, 0.99])
    knots = np.unique([np.quantile(values, shares), low + shares * (high - low)])
    knots = knots[np.diff(knots, prepend=-np.inf) > 1e-6]
    return np.array([np.interp(values, knots, height) for height in np.eye(len(knots))])
