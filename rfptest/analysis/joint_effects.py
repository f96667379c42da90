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

    `groups` are those tested: the columns and then their sets. `strengths` rank the columns, alone.
    """
    effects = {groups[i]: described[i].effect for i in tested.findings if len(groups[i]) > 1}
    taken, largest = set[int](), []
    for group in sorted(similarity, key=lambda group: -len(group)):
        if similarity[group] >= tuning.ALIKE and taken.isdisjoint(group):
            taken.update(group)
            if any(tested.verdicts[column] != "no evidence" for column in group):
                largest.append(group)
    largest.sort(key=lambda group: -strengths[list(group)].max())
    members = {one: sorted(one, key=lambda c: -strengths[c]) for one in (*effects, *largest)}
    pvalues = dict(zip(groups, tested.pvalues.tolist(), strict=True))
    for group in largest[:_MAX_GROUPS]:
        if group not in effects and (own := describer.describe(tuple(members[group]))):
            # A set that holds a finding adds something, though it was not tested itself.
            holds = any(set(one) <= set(group) for one in tested.findings.values())
            effects[group] = effect_of(own, 0 if holds else pvalues.get(group, 1))
    labels = describer.response.study.data.table.names.labels
    found = [FeatureGroup([labels[c] for c in members[i]], *own) for i, own in effects.items()]
    return sorted(found, key=lambda group: -group.effect)
