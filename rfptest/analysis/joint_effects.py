"""What features that stand in for each other explain together."""

from collections.abc import Mapping, Sequence

from rfptest import tuning
from rfptest.analysis.described import Described, Tested
from rfptest.analysis.description import Describer
from rfptest.analysis.effects import effect_of
from rfptest.data.study import Group
from rfptest.models.estimates.records import FeatureGroup
from rfptest.support.arrays import Floats

_MAX_GROUPS = 8  # besides those that are findings


def joint_effects(
    describer: Describer,
    groups: Sequence[Group],
    similarity: Mapping[Group, float],
    tested: Tested,
    described: Mapping[int, Described],
    strengths: Floats,
) -> list[FeatureGroup]:
    """Size the findings that are groups, and the largest sets of like features that have evidence.

    `groups` are the columns and then their sets. `strengths` rank the columns, taken alone.
    """
    effects = {i: described[i].effect for i in tested.findings if len(groups[i]) > 1}
    taken, largest = set[int](), []
    for place in sorted(range(len(tested.verdicts), len(groups)), key=lambda i: -len(groups[i])):
        if similarity[groups[place]] >= tuning.ALIKE and taken.isdisjoint(groups[place]):
            taken.update(groups[place])
            if any(tested.verdicts[column] != "no evidence" for column in groups[place]):
                largest.append(place)
    largest.sort(key=lambda place: -strengths[list(groups[place])].max())
    members = {i: sorted(groups[i], key=lambda c: -strengths[c]) for i in (*effects, *largest)}
    for place in largest[:_MAX_GROUPS]:
        if place not in effects and (own := describer.describe(tuple(members[place]))):
            # A set that holds a finding adds something, though it was not tested itself.
            holds = any(set(one) <= set(groups[place]) for one in tested.findings.values())
            effects[place] = effect_of(own, 0 if holds else tested.pvalues[place])
    labels = describer.response.study.data.table.names.labels
    found = [FeatureGroup([labels[c] for c in members[i]], *own) for i, own in effects.items()]
    return sorted(found, key=lambda group: -group.effect)
