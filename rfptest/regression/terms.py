"""The shapes in which one column may act. None of them depends on a response."""

from collections.abc import Sequence
from functools import lru_cache
from typing import Any, Literal, NamedTuple, get_args

import numpy as np
from numpy.typing import NDArray

from rfptest.data.design import commonest, level_codes
from rfptest.regression._values import columns_of as columns_of
from rfptest.regression._values import cuts_at, fill_terms, scales_of
from rfptest.support._random import draw
from rfptest.support.arrays import Flags, Floats, Indices, index_range
from rfptest.support.cached import cached_property

MAX_LEVELS = 120
PAIRED_LEVELS = 4  # the commonest, which are tested in products
# Past these many rows, a fit begins from a like one; and terms are sought on a sample.
RESUMED_FROM, SAMPLED_FROM = 1500, 5000
_LEAST_ROWS = 3  # on either side of a step
_CLIP = 3
_N_BINS = 40
_STEPS = np.array([0.04, *np.arange(1, 10) / 10, 0.96])
_HINGES = np.arange(1, 10, 2) / 10
_QUARTILES = np.arange(1, 4) / 4

Kind = Literal["line", "clipped", "rank", "bowl", "bell", "square", "level", "step", "hinge"]
KINDS: tuple[Kind, ...] = get_args(Kind)


@lru_cache(4)
def search_rows(n_rows: int) -> Indices:
    """Return the rows of a long table on which terms are sought."""
    count = int(0.8 * SAMPLED_FROM * (n_rows / SAMPLED_FROM) ** 0.2)
    return np.sort(draw(0, index_range(n_rows), count, 1)[0])


class Variable:
    """A column, or something fitted from `columns`, on the scales that its terms need.

    A gap is 0 on each scale, and has an indicator of its own. `below` has the share of the
    numbers up to each distinct one, and `places` each row's place among those.
    """

    codes: Indices | None
    whole: "Variable | None" = None
    """The variable on all the rows, if this one is on a sample of them."""

    def __init__(self, values: Floats, columns: tuple[int, ...], categorical: bool = False) -> None:
        numbers = np.full(len(values), np.nan) if categorical else np.ascontiguousarray(values)
        self._set(columns, scales_of(numbers[None])[0])
        if categorical:
            self.gaps, self.codes = np.isnan(values), level_codes(values)

    @classmethod
    def of_numbers(cls, values: Floats, columns: Sequence[int]) -> list["Variable"]:
        """Make one of each row of numbers. That is quicker than making them one by one."""
        made = [object.__new__(cls) for _ in columns]
        for variable, column, scales in zip(made, columns, scales_of(values), strict=True):
            variable._set((column,), scales)
        return made

    def _set(
        self,
        columns: tuple[int, ...],
        scales: tuple[Flags, Floats, Floats, Indices, Floats, Floats],
    ) -> None:
        self.columns = columns
        self.codes = None
        self.gaps, self.below, self.distinct, self.places, self.line, self.rank = scales

    @cached_property
    def sampled(self) -> "Variable":
        """The same on the rows of `search_rows`. Its steps are at the same values."""
        other, rows = object.__new__(type(self)), search_rows(len(self.line))
        for name, value in list(vars(self).items()):
            if not hasattr(type(self), name):  # What was worked out from the rows is left behind.
                by_row = name in ("gaps", "codes", "places", "line", "rank") and value is not None
                setattr(other, name, value[rows] if by_row else value)
        other.whole = self
        return other

    @cached_property
    def bins(self) -> NDArray[np.uint8]:
        """Each row's place among equal stretches of the ranks."""
        return ((self.rank - self.rank.min()) * (_N_BINS / np.ptp(self.rank))).astype(np.uint8)

    @cached_property
    def bin_sizes(self) -> Floats:
        return np.bincount(self.bins).astype(float)

    @property
    def varies(self) -> bool:
        return len(self.distinct) > 1 or bool(self.mains)

    def cuts(self, shares: Floats) -> list[int]:
        """Return the places after which cuts come nearest to these quantiles, none twice."""
        n_known = len(self.gaps) - int(np.count_nonzero(self.gaps))
        return cuts_at(self.below, shares, (_LEAST_ROWS - 0.5) / max(n_known, 1))

    @cached_property
    def mains(self) -> list["Factor"]:
        """The plainest shapes that say all that it holds: a line, or its levels."""
        if self.codes is None:
            gaps = [Factor(self, "level")] * bool(
                np.count_nonzero(self.gaps) and len(self.distinct)
            )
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
    def plainest(self) -> list["Factor"]:
        return self.mains + [Factor(self, "rank"), Factor(self, "bowl")] * (len(self.distinct) > 2)

    @cached_property
    def partners(self) -> list["Factor"]:
        """The fewer shapes that it may take in a product."""
        if len(self.distinct) <= 2:
            return self.mains[:6]
        return [Factor(self, "rank"), *(Factor(self, "step", cut) for cut in self.cuts(_QUARTILES))]

    @cached_property
    def trend(self) -> list["Factor"]:
        """Its ranks, or its levels."""
        if len(self.distinct) > 2:
            return [Factor(self, "rank")]
        return self.mains[:1] if self.codes is None else self.mains

    @cached_property
    def halves(self) -> list["Factor"]:
        """Indicators of some rows: the upper half of a number, or its commonest levels."""
        if self.codes is not None:
            return self.mains[:PAIRED_LEVELS]
        return [Factor(self, "step", cut) for cut in self.cuts(_QUARTILES[1:2])]


class Fitted(Variable):
    """Something fitted from `columns`, which serves only as a line."""

    def __init__(self, values: Floats, columns: tuple[int, ...]) -> None:
        centred = values - values.mean()
        self.columns, self.line = columns, centred / (centred.std() or 1)


class Factor(NamedTuple):
    """One function of a variable."""

    variable: Variable
    kind: Kind
    at: int = 0
    """Which level; or the place, among the distinct numbers, of a step or hinge."""
    upper: bool = True
    """A step is 1 above its place, and a level in its own rows; if not, in the others."""

    def hinge(self) -> tuple[int, float]:
        """Return the side on which a hinge rises, which is toward its own tail, and its knot."""
        return 1 if self.variable.below[self.at] > 0.5 else -1, self.variable.distinct[self.at]

    def values(self) -> Floats:
        own = self.variable
        match self.kind:
            case "step":
                return (own.places > self.at if self.upper else own.places <= self.at).astype(float)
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
            case "hinge":
                side, knot = self.hinge()
                return np.maximum(side * (own.line - knot), 0) * ~own.gaps
        return ((own.gaps if own.codes is None else own.codes == self.at) == self.upper) * 1.0


# A product of factors.
Term = tuple[Factor, ...]
# The same, where some factors are given by their values, or by values and a number to take off.
Product = tuple[Factor | Floats | tuple[Floats, float], ...]


def term_values(term: Term) -> Floats:
    values = term[0].values()
    for factor in term[1:]:
        values = values * factor.values()
    return values


def values_of(terms: Sequence[Product], n_rows: int, dtype: Any = np.float64) -> Floats:
    """Return the values of many terms, terms by rows."""
    fill_terms(terms, values := np.empty((len(terms), n_rows), dtype))
    return values


def stacked(variables: Sequence[Variable]) -> tuple[Floats, Floats, Flags]:
    """Return their ranks, lines and gaps, each as variables by rows."""
    return (
        np.array([one.rank for one in variables]),
        np.array([one.line for one in variables]),
        np.array([one.gaps for one in variables]),
    )


def as_term(values: Floats, columns: list[int]) -> Term:
    """Make a term of something that was fitted from `columns`."""
    return (Factor(Fitted(values, tuple(columns)), "line"),)
