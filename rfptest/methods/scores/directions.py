"""The directions in which some columns might act, each with a prior weight.

They are listed without looking at how the tested columns go with the response.
"""

from collections.abc import Collection, Iterator, Mapping, Sequence
from dataclasses import dataclass
from itertools import combinations

import numpy as np

from rfptest.regression.span import Projection
from rfptest.regression.terms import SAMPLED_FROM, Factor, Variable, values_of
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
# A product of the part of a column that the others explain would be theirs alone. So some of
# that part is taken out first.
_EXPLAINED = 0.6
_ALL_SHAPES_UP_TO = 40  # columns in a group
_MAX_PAIRED = 12
_MAX_JOINT = 200


@dataclass(frozen=True)
class Directions:
    """Vectors with a weight each, or with one weight if they are to be tested jointly."""

    vectors: Floats
    weights: Floats
    joint: bool = False


def directions(
    tested: Sequence[Variable], partners: Mapping[Variable, float], span: Projection
) -> Iterator[Directions]:
    """`partners` are the other columns that the tested ones may act with, and a weight for each."""
    if not tested:
        return
    if len(tested) > 1:
        yield from _together(tested)
    share = (1 if len(tested) == 1 else 1 - _JOINT) / len(tested)
    for variable in tested:
        if len(tested) <= _ALL_SHAPES_UP_TO:
            yield from _alone(variable, share * (1 - _PRODUCTS))
        else:
            shapes = [f for f in variable.factors if f.kind in ("rank", "bowl")] or variable.mains
            yield _even([factor.values() for factor in shapes], share)
    if len(tested) <= _MAX_PAIRED:
        total = sum(partners.values()) + len(tested) - 1
        for variable in tested if partners else ():
            weights = {one: share * _PRODUCTS * weight / total for one, weight in partners.items()}
            # On a long table, only the likelier partners are worth the time of every product.
            least = 1 if span.n_rows > SAMPLED_FROM else 0
            rich = {one for one, weight in partners.items() if weight > least and len(tested) <= 2}
            yield from _products(variable, weights, span, rich)
    if len(tested) <= _ALL_SHAPES_UP_TO:
        pairs = [
            _centred(one.partners[0]) * _centred(other.partners[0])
            for one, other in combinations(tested, 2)
        ]
        if pairs:
            yield _even(pairs, _PRODUCTS / 2)


def _even(vectors: Sequence[Floats], weight: float) -> Directions:
    return Directions(np.array(vectors), np.full(len(vectors), weight / len(vectors)))


def _centred(factor: Factor) -> Floats:
    values = factor.values()
    return values - values.mean()


def _alone(variable: Variable, weight: float) -> Iterator[Directions]:
    """Its trend, bends and steps; or its levels, one by one and all together."""
    factors = [factor for factor in variable.factors if factor.kind in _KINDS]
    kinds = [factor.kind for factor in factors]
    weights = np.array([_KINDS[kind] / kinds.count(kind) for kind in kinds])
    # A long tail would make a few rows the whole of a line.
    clip = len(variable.distinct) > 2
    shapes = [(f._replace(kind="clipped") if clip and f.kind == "line" else f,) for f in factors]
    vectors = values_of(shapes, len(variable.line))
    joint, joint_weight = vectors[:0], 0.0
    if variable.codes is not None and len(factors) > 1:
        joint, joint_weight = vectors, 2 * weights.sum()
    elif len(variable.distinct) > 20:  # Waves, of up to three periods.
        joint, joint_weight = waves(variable.rank) * ~variable.gaps, _SMOOTH
    scale = weight / (weights.sum() + joint_weight)
    yield Directions(vectors, scale * weights)
    if len(joint):
        yield Directions(joint, np.array([scale * joint_weight]), joint=True)


def waves(ranks: Floats) -> Floats:
    """Return cosines of one to six half periods, each by recurrence from the two before."""
    cosines = [np.ones_like(ranks), first := np.cos(np.pi * (ranks / 12**0.5 + 0.5))]
    for _ in range(5):
        cosines.append(2 * first * cosines[-1] - cosines[-2])
    return np.array(cosines[1:])


def _together(tested: Sequence[Variable]) -> Iterator[Directions]:
    """What a group's columns have in common, and all their trends at once."""
    trends = np.array([_centred(one) for variable in tested for one in variable.trend])
    trends /= np.linalg.norm(trends, axis=1, keepdims=True)
    count, n_rows = trends.shape
    if count <= n_rows:
        components = np.linalg.eigh(trends @ trends.T)[1].T[::-1][:_MAX_JOINT] @ trends
    else:
        components = np.linalg.eigh(trends.T @ trends)[1].T[::-1][:_MAX_JOINT]
    yield _even(components[:1], _JOINT / 2)
    yield Directions(components[: n_rows // 3], np.array([_JOINT / 2]), joint=True)


def _products(
    variable: Variable,
    partners: Mapping[Variable, float],
    span: Projection,
    rich: Collection[Variable],
) -> Iterator[Directions]:
    """Its trend times each partner's; and its trend and halves within each half of a `rich` one."""
    trends = [
        _centred(one)
        for one in (variable.partners[:1] if variable.codes is None else variable.halves)
    ]
    own = list(trends)
    if len(variable.distinct) > 2 and variable.halves:
        own += [half := variable.halves[0].values(), 1 - half]
    explained = span.explained(np.array(own))
    own = list(own - _EXPLAINED * (explained - explained.mean(axis=1, keepdims=True)))
    for partner, weight in partners.items():
        if partner.partners:
            vectors = [trend * _centred(partner.partners[0]) for trend in own[: len(trends)]]
            halves = [one.values() for one in partner.halves] if partner in rich else []
            within = [mine * side for half in halves for side in (half, 1 - half) for mine in own]
            share = 0.4 if within else 1
            weights = [share / len(vectors)] * len(vectors) + [
                (1 - share) / (len(within) or 1)
            ] * len(within)
            yield Directions(np.array(vectors + within), weight * np.array(weights))
