"""How the response goes with a column, in a word."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from rfptest.regression.broken_lines import broken_lines
from rfptest.regression.span import Span
from rfptest.regression.terms import Variable
from rfptest.support.arrays import Floats

_MAX_KNOTS, _ROWS_A_KNOT = 9, 40
# A turn must be this many standard errors deep, and this share of the curve's whole range.
_CLEAR, _SIZEABLE = 2.5, 0.2
_CLEAR_TREND = 2.0


class Shape(NamedTuple):
    word: str
    output: int
    """The output that it describes: the one that the column's higher values go with most."""
    level: int | None = None
    """For a categorical column, the code of the level at which that output is highest."""


def shape_of(variable: Variable, span: Span, target: Floats) -> Shape:
    """Fit a broken line in the column's ranks, or its levels, beside the terms of `span`."""
    codes, vectors = _basis(variable)
    if len(vectors) < 2:
        return Shape("varies", 0)
    vectors = span.residual(span.whiten(vectors))
    errors = span.residual(span.whiten(target))
    inverse = np.linalg.pinv(vectors @ vectors.T, 1e-9, hermitian=True)
    heights = errors @ vectors.T @ inverse
    noise = np.square(errors - heights @ vectors).sum(axis=1) / max(span.n_free - len(vectors), 1)
    if codes is not None:
        scores = (heights - heights.mean(axis=1, keepdims=True)) - 2 * np.sqrt(
            noise[:, None] * inverse.diagonal()
        )
        output, level = np.unravel_index(scores.argmax(), scores.shape)
        return Shape("varies", int(output), codes[level])
    ramp = np.linspace(-1, 1, len(vectors))
    slope = ramp @ vectors
    trends = errors @ slope / np.sqrt((slope @ slope) * noise + 1e-300)
    output = (
        int(trends.argmax())
        if trends.max() > _CLEAR_TREND
        else int(np.ptp(heights, axis=1).argmax())
    )
    return Shape(_word(heights[output], noise[output] * inverse, trends[output]), output)


def _basis(variable: Variable) -> tuple[Sequence[Any] | None, Floats]:
    if variable.codes is not None:
        counts = np.bincount(variable.codes)
        codes = np.argsort(-counts, kind="stable")[: min(np.count_nonzero(counts), 30)]
        return codes.tolist(), 1.0 * (variable.codes == codes[:, None])
    count = min(
        len(variable.distinct),
        _MAX_KNOTS,
        3 + len(variable.rank) // (2 * _ROWS_A_KNOT) + (len(variable.rank) > _ROWS_A_KNOT),
    )
    known = variable.rank[~variable.gaps]
    knots = (
        np.unique(known)
        if count == len(variable.distinct)
        else np.linspace(known.min(), known.max(), count)
    )
    lines = broken_lines(variable.rank, knots)
    if variable.gaps.any():
        lines[:, variable.gaps] = lines[:, ~variable.gaps].mean(axis=1, keepdims=True)
    return None, lines


def _word(heights: Floats, covariance: Floats, trend: float) -> str:
    """Find the clear rises and falls between knots, and name their order."""
    changes = heights - heights[:, None]
    variances = covariance.diagonal() + covariance.diagonal()[:, None] - 2 * covariance
    least = np.maximum(_CLEAR * np.sqrt(np.abs(variances)), _SIZEABLE * np.ptp(heights))
    rises, falls = (np.argwhere(np.triu(sign * changes > least, 1)) for sign in (1, -1))
    if len(rises) and len(falls):
        peaks, dips = (
            first[:, 1].min() <= then[:, 0].max()
            for first, then in ((rises, falls), (falls, rises))
        )
        return "varies" if peaks == dips else "peaks" if peaks else "dips"
    if abs(trend) > _CLEAR_TREND:
        return "rises" if trend > 0 else "falls"
    # With no trend, a clear rise or fall is one side of a turn.
    ends = (heights[0] + heights[-1]) / 2
    if len(heights) > 2 and len(rises) + len(falls):
        return "peaks" if heights[1:-1].mean() > ends else "dips"
    return "varies"
