"""The functions of one column that fits and tests use. None depends on a response."""

from typing import NamedTuple

import numpy as np

from rfptest import tuning
from rfptest.data.design import commonest, level_codes
from rfptest.models.additive._scales import scales_of
from rfptest.support.arrays import Floats, Indices

N_SMOOTH = 2 + len(tuning.HINGES)  # of a number's curves. The rest are steps.
_STEPS, _KNOTS = np.array(tuning.CUTS), np.array(tuning.HINGES)
_HALF_PERIODS = np.array(tuning.HALF_PERIODS, np.float32)[:, None]
_MISSING = np.zeros(1, np.intp)


class Basis(NamedTuple):
    """A column's terms, each by rows."""

    linear: Floats
    curves: Floats
    waves: Floats


class Variable:
    """A number, with an indicator of where it is missing; or a factor, with one for each level."""

    codes: Indices
    """Each row's level, or its place among the distinct numbers, from 1. Missing is 0."""
    levels: Indices
    """The codes that have an indicator, the commonest first."""
    line: Floats
    rank: Floats
    """A number's standardized values and mid-ranks, which are 0 where it is missing."""

    def __init__(self, values: Floats, is_factor: bool = False) -> None:
        self.is_factor, self.missing = is_factor, np.isnan(values)
        if is_factor:
            self.codes, self.n_distinct = level_codes(values), 0
            self.levels = _levels_with_terms(self.codes)
            return
        self.codes, self._counts, self.line, self.rank = scales_of(
            np.ascontiguousarray(values, float)
        )
        self.n_distinct = len(self._counts)
        self.levels = _MISSING[: int(0 < np.count_nonzero(self.missing) < len(values))]

    @property
    def varies(self) -> bool:
        return self.n_distinct > 1 or bool(len(self.levels))

    @property
    def clipped(self) -> Floats:
        """A long tail would make a few rows the whole of a line."""
        line = self.line.astype(np.float32)
        return (
            np.minimum(np.maximum(line, -tuning.CLIP), tuning.CLIP) if self.n_distinct > 2 else line
        )

    @property
    def has_tail(self) -> bool:
        """Whether clipping changes it, so that its third linear term is its unclipped values."""
        return self.n_distinct > 2 and np.abs(self.line).max() > tuning.CLIP

    def indicators(self, most: int = tuning.MOST_LEVELS) -> Floats:
        return (self.codes == self.levels[:most, None]).astype(np.float32)

    def mains(self) -> Floats:
        """Return the fewest terms that a linear regression would give it."""
        return self._beside_indicators([self.line] if self.n_distinct > 1 else [])

    def trends(self) -> Floats:
        """Return the same, with a long tail clipped."""
        return self._beside_indicators([self.clipped] if self.n_distinct > 1 else [])

    def plain(self) -> Floats:
        """Return a few terms, enough to screen it by: ranks and their squares, or levels."""
        if self.n_distinct <= 2:
            return self.trends()
        return self._beside_indicators([self.rank, self.rank * self.rank])

    def paired(self) -> Floats:
        """Return the centred terms that enter products: a line and a step, or a few levels."""
        if self.n_distinct > 2:
            rows = np.array([self.clipped, *self.steps(np.array([0.5]))])
        else:
            rows = (
                self.clipped[None]
                if self.n_distinct == 2
                else self.indicators(tuning.PAIRED_LEVELS)
            )
        return rows - rows.sum(axis=1, keepdims=True) / len(self.codes)

    def basis(self) -> Basis:
        none = np.zeros((0, len(self.codes)), np.float32)
        if self.n_distinct <= 2:
            return Basis(self.trends(), none, none)
        clipped, square = self.clipped, self.rank * self.rank
        lines = [clipped, self.rank]
        if self.has_tail:
            lines.append(self.line.astype(np.float32))
        curves, waves = square[None], none
        if self.n_distinct > tuning.QUADRATIC_VALUES:
            below, within = self._shares()
            known = np.sort(clipped[~self.missing])
            knots = np.interp(_KNOTS * (len(known) - 1), np.arange(len(known)), known)
            hinges = np.abs(clipped - knots.astype(np.float32)[:, None])
            curves = np.concatenate([[square, np.exp(-square)], hinges, self.steps(_STEPS)])
            waves = np.cos(np.float32(np.pi) * (below + within / 2) * _HALF_PERIODS)
            curves[:, self.missing] = waves[:, self.missing] = 0
        return Basis(self._beside_indicators(lines), curves, waves)

    def steps(self, cuts: Floats) -> Floats:
        """Return centred steps at some quantiles.

        Ties that straddle a cut get the share of them above it, so one row moves a step little.
        """
        (below, within), cuts = self._shares(), cuts.astype(np.float32)[:, None]
        steps = below + within - cuts
        steps /= within
        np.minimum(np.maximum(steps, 0, out=steps), 1, out=steps)
        steps -= 1 - cuts
        steps[:, self.missing] = 0
        return steps

    def _shares(self) -> tuple[Floats, Floats]:
        """Return the shares of the known values that are below each row's, and equal to it."""
        ends, places = self._counts.cumsum(), self.codes - 1
        below, within = (one / ends[-1] for one in (ends - self._counts, self._counts))
        return below.astype(np.float32).take(places), within.astype(np.float32).take(places)

    def _beside_indicators(self, rows: list[Floats]) -> Floats:
        if not rows:
            return self.indicators()
        return np.array([*rows, *self.indicators()] if len(self.levels) else rows)


def _levels_with_terms(codes: Indices) -> Indices:
    """Two levels need one term. Of very many, the rare ones are pooled by having none."""
    levels = commonest(codes, tuning.MOST_LEVELS)
    if len(levels) <= 2:
        return levels[1:]
    if len(levels) > len(codes) / tuning.ROWS_A_LEVEL:
        return levels[np.bincount(codes)[levels] >= tuning.LEAST_LEVEL]
    return levels


def rounded(fitted: Floats) -> Floats:
    """Put standardized fitted values on a grid, before they are ranked or cut.

    Many are tied, or halfway between two others, and rounding error must not pick their side.
    """
    return np.rint(fitted * tuning.GRID) / tuning.GRID


def unit_rows(vectors: Floats) -> Floats:
    """Scale each row to length 1, or to 0 if it is next to nothing."""
    sizes = np.sqrt(np.vecdot(vectors, vectors))[..., None]
    return vectors * (1 / np.where(sizes > 1e-5, sizes, np.inf)).astype(vectors.dtype)
