"""Describes every feature and finding: how much it explains, and in what way."""

from collections.abc import Hashable, Mapping, Sequence
from typing import NamedTuple

from rfptest.analysis.curves import curves_of
from rfptest.analysis.description import Describer
from rfptest.analysis.effects import Effect, effect_of, screened_effects
from rfptest.analysis.local_effects import LocalEffects
from rfptest.analysis.shapes import Shape, shape_of
from rfptest.data.study import Group
from rfptest.inference.outcome import ALPHA
from rfptest.models.additive.response import ResponseFit
from rfptest.results.curves import Curve
from rfptest.support.arrays import Floats
from rfptest.support.threads import thread_map


class Described(NamedTuple):
    effect: Effect = Effect()
    alone: float = 0.0
    """Its effect when no other feature is known."""
    shape: Shape = Shape()
    curves: Sequence[Curve] = ()


class Tested(NamedTuple):
    """What the tests found. Places are those of the columns, and then of the groups."""

    pvalues: Floats
    verdicts: list[str]
    findings: Mapping[int, Group]
    """The columns of each, the one that goes most with the response first."""
    acts_on: list[Sequence[Hashable]]


def describe(
    given_others: Describer, unadjusted: ResponseFit, tested: Tested, n_jobs: int
) -> dict[int, Described]:
    """Describe each column, and each finding that is a group, by their places."""
    (pvalues, verdicts, findings, acts_on), alone = tested, Describer(unadjusted)
    # On a wide table, a column without evidence is sized by its plain terms alone. On a very
    # wide one, so is any but a finding.
    effects: dict[int, Effect] = {}
    if (approximations := given_others.response.predictors.approximations).neighbours:
        faint = [
            c
            for c in range(len(verdicts))
            if c not in findings and (pvalues[c] > ALPHA or approximations.candidates)
        ]
        each = screened_effects(given_others, faint).tolist()
        effects = {column: Effect(*one) for column, one in zip(faint, each, strict=True)}
    rough = screened_effects(alone, list(range(len(verdicts))))[:, 0].tolist()

    def of(place: int) -> Described:
        columns = findings.get(place, (place,))
        first, adds = columns[0], place in findings
        own = None if place in effects else given_others.describe(columns, adds=adds)
        effect = effect_of(own, pvalues[place]) if own else effects.get(place, Effect())
        by_itself, size = None, rough[first]
        if len(columns) > 1:  # The first column stands for the group, whose others move with it.
            own = given_others.describe(columns[:1], columns[1:], adds)
        elif verdicts[first] != "no evidence" and (by_itself := alone.describe(columns)):
            size = effect_of(by_itself, 1).estimate
        if (shown := own if place in findings else by_itself) is None:
            return Described(effect, size)
        curve = LocalEffects.of(shown)
        curves = curves_of(curve, acts_on[first]) if place in findings else []
        return Described(effect, size, shape_of(curve, *acts_on[first][:1]), curves)

    places = sorted({*range(len(verdicts)), *findings})
    described = dict(zip(places, thread_map(of, places, n_jobs, "describing"), strict=True))
    for place, (first, *_) in findings.items():  # A group's sentence must agree with its curve.
        described[first] = described[first]._replace(shape=described[place].shape)
    return described
