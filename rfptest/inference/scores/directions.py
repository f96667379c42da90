"""Step 2: list the directions in which the tested columns might act, each with a prior weight."""

from collections.abc import Sequence
from dataclasses import dataclass, field

import numpy as np

from rfptest import tuning
from rfptest.data.study import Study
from rfptest.models.additive.feature import FeatureFit
from rfptest.models.additive.response import ResponseFit
from rfptest.models.additive.variables import N_SMOOTH, Variable
from rfptest.models.dependence.whitening import Within
from rfptest.support.arrays import Floats, Indices


@dataclass
class Directions:
    """Vectors, each scored alone with some weight; and sets of them, which are scored jointly."""

    vectors: list[Floats] = field(default_factory=list)
    weights: list[float] = field(default_factory=list)
    sets: list[tuple[Indices, float]] = field(default_factory=list)
    unlisted: float = 0.0
    """The weight of those that an approximation leaves out."""
    signs: Floats | None = None
    """If the last was learned from the response, the sign that it should have for each output."""

    def add(self, vectors: Floats, alone: float, jointly: float = 0.0) -> None:
        """Add some vectors, which share the weight `alone` equally."""
        start, count = len(self.weights), len(vectors)
        if count == 1:
            alone, jointly = alone + jointly, 0.0
        if count:
            self.vectors.append(vectors)
            self.weights += [alone / count] * count
        if count and jointly:
            self.sets.append((np.arange(start, start + count), jointly))

    @property
    def listed_share(self) -> float:
        listed = sum(self.weights) + sum(weight for _, weight in self.sets)
        return listed / (listed + self.unlisted)


def main_directions(variables: Sequence[Variable]) -> Directions:
    """List each column's shapes and, for a group, their trends together and in pairs."""
    listed, count = Directions(), len(variables)
    share = (1 - tuning.JOINT * (count > 1)) / max(count, 1)
    for variable in variables:
        if count > tuning.ALL_SHAPES_UP_TO:
            listed.add(variable.plain(), share)
        elif variable.n_distinct <= 2:
            whole = share * (tuning.LINES + tuning.CURVES + tuning.STEPS + tuning.WAVES)
            listed.add(variable.trends(), whole / tuning.SINGLY, whole - whole / tuning.SINGLY)
        else:
            linear, curves, waves = variable.basis()
            listed.add(np.vstack([linear[:2], variable.indicators()]), share * tuning.LINES)
            listed.add(curves[:N_SMOOTH], share * tuning.CURVES)
            listed.add(curves[N_SMOOTH:], share * tuning.STEPS)
            listed.add(waves, 0, share * tuning.WAVES)
    if count > 1:
        listed.add(np.vstack([one.trends() for one in variables]), 0, tuning.JOINT)
    if 1 < count <= tuning.PAIRED_UP_TO:
        trends = np.array([one.paired()[0] for one in variables])
        first, second = np.triu_indices(count, 1)
        listed.add(trends[first] * trends[second], tuning.PRODUCTS / 2)
    return listed


def add_parts(listed: Directions, variables: Sequence[Variable], study: Study) -> Within | None:
    """Add a single number's cluster means, and what those leave, since the two slopes can cancel.

    If it has both parts, return the map that takes out the means.
    """
    is_number = len(variables) == 1 and variables[0].n_distinct > 1
    # A subject's mean over its periods at risk would tell how long it survived.
    if not is_number or study.clusters is None or study.data.response.entry is not None:
        return None
    within = Within(study.clusters, study.data.shares())
    rest = within(line := variables[0].clipped)
    if not tuning.MIN_BETWEEN_SHARE < rest.var() / line.var() < 1 - tuning.MIN_BETWEEN_SHARE:
        return None
    listed.add(np.array([rest, line - rest], np.float32), tuning.PARTS)
    return within


def add_products(
    listed: Directions,
    feature: FeatureFit,
    response: ResponseFit,
    partners: Sequence[int],
    n_others: int,
    relevance: Floats,
) -> None:
    """Add the tested columns' trends times each of the `partners`, and on each side of it.

    The part of a trend that the others predict would score any product that y's fit missed. So
    most of that is taken out, and all of it from a near copy. So are the means of any strata.
    """
    predictors = response.predictors
    kept = tuning.LEFT * (min(feature.fit.noise, 1) - tuning.LEAST_NOISE)
    own = response.within(feature.targets - np.float32(1 - kept) * feature.fitted)
    even = tuning.PRODUCTS * (1 - tuning.PARTNER) / n_others
    listed.unlisted = even * (n_others - len(partners))
    likely = tuning.PRODUCTS * tuning.PARTNER / max(relevance[list(partners)].sum(), 1)
    for column in partners:
        paired, weight = (
            predictors.of_column(column).paired.values,
            even + likely * relevance[column],
        )
        is_number = predictors.variables[column].n_distinct > 2
        trends, step = (paired[:1], paired[1:]) if is_number else (paired, paired)
        sides = tuning.SIDES * relevance[column] * (len(step) == 1)
        listed.add(products_of(own, trends), weight * (1 - sides))
        if sides:
            listed.add(
                products_of(own, np.vstack([step - step.min(), step.max() - step])), weight * sides
            )


def products_of(first: Floats, second: Floats) -> Floats:
    return (first[:, None] * second).reshape(-1, first.shape[1])
