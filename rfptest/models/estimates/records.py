"""The estimates of the usual regression, and the joint effects of features that are alike."""

from collections.abc import Hashable
from dataclasses import dataclass

CURVED = "not a straight line"
ALIASED = "fixed by other features"
UNBOUNDED = "no finite estimate"
NOT_PROPORTIONAL = "hazards not proportional"
SELDOM_KNOWN = "too often missing to impute"
ONE_ROW = "one row"
WITHIN, BETWEEN = "within clusters", "between clusters"


@dataclass(frozen=True)
class Estimate:
    """A number's slope, or a level against its reference, with the other features held fixed.

    Attributes
    ----------
    feature, level, reference
        The column and, for a factor, the two levels that are compared. Otherwise those are None.
    step
        For a number, the rise in it that the estimate is for. That of a time is in days.
    scale
        "difference", "odds ratio", "rate ratio" or "hazard ratio".
    estimate, low, high, pvalue
        With a robust 95% interval. They are None if the data cannot give them. Only those of
        `Analysis.contrasts` are adjusted, for the number of their factor's pairs.
    n
        The rows in the level (for a contrast, in both), or in which the number is known.
    response
        The class whose odds it is of, or one of several responses. Otherwise None.
    note
        Empty, or "not a straight line", "hazards not proportional", "too often missing to impute",
        "one row" (in a level), "fixed by other features", or "no finite estimate", as where a level
        has no events, or the features separate the classes.
    values
        Those of a number that takes just two. Otherwise empty.
    """

    feature: Hashable
    level: Hashable
    reference: Hashable
    step: float | None
    scale: str
    estimate: float | None
    low: float | None
    high: float | None
    pvalue: float | None
    n: int
    response: Hashable
    note: str
    values: list[float]


@dataclass(frozen=True)
class Mean:
    """The mean fitted response if every row had one level of a factor, and kept its other values.

    Attributes
    ----------
    feature, level
        The factor, and its level.
    scale
        "mean", "risk", or "rate" for a unit of exposure.
    estimate, low, high
        With a robust 95% interval. They are None if the data cannot give them.
    n, response, note
        As in an `Estimate`.
    """

    feature: Hashable
    level: Hashable
    scale: str
    estimate: float | None
    low: float | None
    high: float | None
    n: int
    response: Hashable
    note: str


@dataclass(frozen=True)
class Subgroup:
    """A feature's estimates in some of the rows, or within or between clusters.

    Attributes
    ----------
    feature, by
        The column, and the one that it interacts with; or None, for clusters.
    name
        Such as "sex is female", or "within clusters".
    estimates
        As `Estimate`s.
    """

    feature: Hashable
    by: Hashable
    name: str
    estimates: list[Estimate]


@dataclass(frozen=True)
class RegressionFacts:
    """Which regression gave the estimates.

    Attributes
    ----------
    models
        Such as "linear" or "Cox". Several responses may need more than one.
    baseline
        The class that odds are against, if there are classes; or the lowest, if they are ordered.
    selected
        Whether the features were too many, so that only findings were fitted.
    """

    models: list[str]
    baseline: Hashable
    selected: bool


@dataclass(frozen=True)
class FeatureGroup:
    """Features that stand in for each other.

    Attributes
    ----------
    columns
        The one that goes most with the response comes first.
    effect, effect_low, effect_high
        The share of the response's variance that is lost without them all, and a 95% interval.
    """

    columns: list[Hashable]
    effect: float
    effect_low: float
    effect_high: float
