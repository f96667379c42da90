"""What an analysis draws: each finding's curve, and which features stand in for each other."""

from collections.abc import Hashable, Iterable
from dataclasses import dataclass
from typing import Any

from rfptest.support.arrays import Floats

# A curve is broken where this share of its axis has no data.
VOID = 0.25


@dataclass(frozen=True, eq=False)
class Curve:
    """How the response changes with a finding's first column: its accumulated local effect.

    Attributes
    ----------
    feature
        The column. The first of a group stands for the group, whose other columns move with it.
    response
        The class whose probability it is of, or one of several responses. Otherwise None.
    kind
        "number", "duration" (in seconds), "date" or "level".
    x
        Numbers, ISO dates, or the names of levels: a round grid, or values that several rows share.
    y, low, high
        The response at each, less its average, and a pointwise 95% band. They are in the
        response's units; for a class, in probability; for censored times, in log hazard.
    missing
        The same three numbers for the rows in which the column is missing; or else empty.
    quantiles
        Up to 40 of the data's quantiles, rounded to the grid. Empty if `x` is no grid.
    """

    feature: Hashable
    response: Hashable
    kind: str
    x: list[Any]
    y: Floats
    low: Floats
    high: Floats
    missing: list[float]
    quantiles: list[Any]


@dataclass(frozen=True, eq=False)
class StandIns:
    """How alike up to 20 of the features are: those that rank first, and the most like them.

    Attributes
    ----------
    features
        In an order that keeps like ones together.
    similarity
        For each pair, from 0 to 1: the larger of how well one predicts the other, as a
        correlation, and their partial correlation.
    """

    features: list[Hashable]
    similarity: Floats


def curve_table(curves: Iterable[Curve]) -> dict[str, list[Any]]:
    """Return columns with a row for each point. `x` is None for the missing values."""
    rows = [
        (curve.feature, curve.response, *point)
        for curve in curves
        for point in [
            *zip(curve.x, curve.y.tolist(), curve.low.tolist(), curve.high.tolist(), strict=True),
            *[(None, *curve.missing)] * bool(curve.missing),
        ]
    ]
    names = ("feature", "response", "x", "y", "low", "high")
    return {name: [row[place] for row in rows] for place, name in enumerate(names)}
