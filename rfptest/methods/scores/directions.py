"""The directions in which some columns might act, each with a prior weight.

They are listed without looking at how the tested columns go with the response.
"""

from collections.abc import Collection, Iterable, Iterator, Mapping, Sequence
from itertools import combinations, product
from typing import NamedTuple

import numpy as np

from rfptest.regression.span import Projection
from rfptest.regression.terms import SAMPLED_FROM, Factor, Product, Variable
from rfptest.support._products import inner
from rfptest.support.arrays import Floats

# The weight of all of a column's directions of one kind.
_KINDS = {
    "line": 0.2,
    "rank": 0.25,
    "bowl": 0.04,
    "bell": 0.06,
    "step": 0.15,
    "hinge": 0.03,
    "level": 0.2,
}
_SMOOTH = 0.04
_PRODUCTS = 0.3
_JOINT = 0.35
# A product of the part of a column that the others explain would be theirs alone, and so that part
# is taken out first. Leaving some gains power. But it also scores any product that the fit of the
# response missed, the more surely the more rows there are, so a longer table leaves less.
_LEFT, _LEFT_UP_TO = 0.4, 1000  # a share, and rows
_ALL_SHAPES_UP_TO = 40  # columns in a group
_MAX_PAIRED = 12
_MAX_JOINT = 200


class Directions(NamedTuple):
    """Products with a weight each, or with one weight if they are to be tested jointly."""

    products: Sequence[Product]
    weights: Sequence[float]
    joint: bool = False

    @classmethod
    def even(cls, products: Iterable[Product], weight: float, joint: bool = False) -> "Directions":
        """Share a weight among some products."""
        listed = list(products)
        return cls(listed, [weight] if joint else [weight / len(listed) for _ in listed], joint)


def directions(
    tested: Sequence[Variable], partners: Mapping[Variable, float], span: Projection
) -> Iterator[Directions]:
    """`partners` are the other columns that the tested ones may act with, and a weight for each."""
    if not tested:
        return
    if len(tested) > 1:
        yield from together(tested)
    share = (1 if len(tested) == 1 else 1 - _JOINT) / len(tested)
    for variable in tested:
        if len(tested) <= _ALL_SHAPES_UP_TO:
            yield from _alone(variable, share * (1 - _PRODUCTS))
        else:
            shapes = [f for f in variable.factors if f.kind in ("rank", "bowl")] or variable.mains
            yield Directions.even(zip(shapes), share)
    if len(tested) <= _MAX_PAIRED:
        total = sum(partners.values()) + len(tested) - 1
        for variable in tested if partners else ():
            weights = {one: share * _PRODUCTS * weight / total for one, weight in partners.items()}
            # On a long table, only the likelier partners are worth the time of every product.
            least = 1 if span.n_rows > SAMPLED_FROM else 0
            rich = {one for one, weight in partners.items() if weight > least and len(tested) <= 2}
            yield from _products(variable, weights, span, rich)
    if len(tested) <= _ALL_SHAPES_UP_TO:
        trends = [_centred(variable.partners[0]) for variable in tested if len(tested) > 1]
        yield Directions.even(combinations(trends, 2), _PRODUCTS / 2)


def _centred(factor: Factor) -> Floats:
    values = factor.values()
    return values if factor.kind == "rank" else values - values.mean()


def _alone(variable: Variable, weight: float) -> Iterator[Directions]:
    """Its trend, bends and steps; or its levels, one by one and all together."""
    factors = [factor for factor in variable.factors if factor.kind in _KINDS]
    kinds = [factor.kind for factor in factors]
    weights = [_KINDS[kind] / kinds.count(kind) for kind in kinds]
    # A long tail would make a few rows the whole of a line.
    clip = len(variable.distinct) > 2
    shapes = [(f._replace(kind="clipped") if clip and f.kind == "line" else f,) for f in factors]
    joint: Sequence[Product] = []
    joint_weight = 0.0
    if variable.codes is not None and len(factors) > 1:
        joint, joint_weight = shapes, 2 * sum(weights)
    elif len(variable.distinct) > 20:  # Waves, of up to three periods, and 0 in a gap.
        known = [Factor(variable, "step", -1)] * bool(variable.gaps.any())
        joint, joint_weight = [(wave, *known) for wave in _waves(variable.rank)], _SMOOTH
    scale = weight / (sum(weights) + joint_weight)
    yield Directions(shapes, [scale * one for one in weights])
    if joint:
        yield Directions(joint, [scale * joint_weight], joint=True)


def _waves(ranks: Floats) -> list[Floats]:
    """Return cosines of one to six half periods, each by recurrence from the two before."""
    first = np.cos((np.pi * (ranks / 12**0.5 + 0.5)).astype(np.float32)).astype(np.float64)
    twice = 2 * first
    cosines: list[Floats] = [first, twice * first - 1]
    for _ in range(4):
        cosines.append(twice * cosines[-1] - cosines[-2])
    return cosines


def together(tested: Sequence[Variable]) -> Iterator[Directions]:
    """What a group's columns have in common, and all their trends at once."""
    if not tested:
        return
    trends = np.array([_centred(one) for variable in tested for one in variable.trend])
    trends /= np.linalg.norm(trends, axis=1, keepdims=True)
    count, n_rows = trends.shape
    if count <= n_rows:
        components = np.linalg.eigh(trends @ trends.T)[1].T[::-1][:_MAX_JOINT] @ trends
    else:
        components = np.linalg.eigh(trends.T @ trends)[1].T[::-1][:_MAX_JOINT]
    components = np.ascontiguousarray(components)
    yield Directions.even(zip(components[:1]), _JOINT / 2)
    yield Directions.even(zip(components[: n_rows // 3]), _JOINT / 2, joint=True)


def _products(
    variable: Variable,
    partners: Mapping[Variable, float],
    span: Projection,
    rich: Collection[Variable],
) -> Iterator[Directions]:
    """Its trend times each partner's; and its trend and step within each half of a `rich` one."""
    trends = [
        _centred(one)
        for one in (variable.partners[:1] if variable.codes is None else variable.halves)
    ]
    steps = list(map(_centred, variable.halves)) if len(variable.distinct) > 2 else []
    own = np.array([*trends, *steps])
    explained = span.explained(own)
    explained -= explained.mean(axis=1, keepdims=True)
    own -= (1 - _LEFT * min(_LEFT_UP_TO / span.n_rows, 1)) * explained
    rows, totals = list(own), own.sum(axis=1)
    for partner, weight in partners.items():
        if partner.partners:
            halves, first = partner.halves if partner in rich else [], partner.partners[0]
            plain: Iterable[Product] = product(rows[: len(trends)], [first])
            if first.kind != "rank":
                square = np.square(centred := _centred(first))
                plain = _within(rows[: len(trends)], centred, inner(own, square) / square.sum())
            yield Directions.even(plain, weight * (0.4 if halves else 1))
            sides: list[Product] = []
            for half in halves:
                inside = half.values()
                sums, count = inner(own, inside), inside.sum()
                sides += _within(rows, half, sums / count)
                rest = (totals - sums) / (len(inside) - count)
                sides += _within(rows, Factor(*half[:3], upper=False), rest)
            yield Directions.even(sides, weight * 0.6)


def _within(rows: list[Floats], factor: Factor | Floats, means: Floats) -> list[Product]:
    """Return products that hold nothing of the factor alone, whose effect a fit may miss.

    `means` are those of the rows, weighted by the factor's square.
    """
    return [(centred, factor) for centred in zip(rows, means.tolist(), strict=False)]
