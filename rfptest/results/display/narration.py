"""Puts an analysis into words that need no manual."""

from collections.abc import Hashable
from typing import TYPE_CHECKING

from rfptest.inference.outcome import adjust
from rfptest.results.display import wording
from rfptest.results.display.estimate_words import EstimateWords
from rfptest.results.display.patterns import Patterns, mid_sentence
from rfptest.results.display.report import Report, Table
from rfptest.results.display.rounding import p_is, percent, pvalue_cell
from rfptest.support.words import joined, label_of

if TYPE_CHECKING:
    from rfptest.models.estimates.records import FeatureGroup
    from rfptest.results.analysis import Analysis, Finding, Interaction

_MAX_ROWS, _MAX_FINDINGS, _MAX_UNDECIDED, _LONGEST_LEVEL = 40, 20, 10, 16
_VERDICTS = (
    "matters: it adds something that no other feature does. shared: its group does, but the "
    "data cannot say which member. related: it goes with {y} when taken alone, but may only "
    "echo other features. no evidence: which is no proof of no effect."
)
_UNDECIDED = " undecided: the regression finds it clearly, and the test does not."
_EFFECT = (
    "The effect is the share of the variation in {y} that could no longer be predicted without "
    "the feature, the others being known. So it is small for one that has a close stand-in. None "
    "of this shows cause."
)
_ADJUSTED = (
    "Both p-values are adjusted for the number of features: the first is given the others, and is "
    'that of its group for a shared feature. The second, like the effect "alone", is given none.'
)
_UNADJUSTED = (
    'The p-value is given the other features, and "p alone" is given none. Neither is adjusted for '
    "the number of features; the verdicts are."
)
_HAZARD = "Where the hazard is higher, the event comes sooner."


class Narration:
    N_TEXT_COLUMNS = 3

    def __init__(self, analysis: "Analysis") -> None:
        self._analysis, self._settings = analysis, analysis.settings
        self._places = {name: place for place, name in enumerate(analysis.features)}
        self._several, self._censored = (k in self._settings for k in ("n_responses", "n_events"))
        self.target = str(self._settings.get("target", "the response" + "s" * self._several))
        self.y = "the responses" if self._several else self.target
        self.y = "the time to the event" if self._censored else self.y
        self.estimates, self._patterns = EstimateWords(analysis), Patterns(analysis, self.target)

    def report(self) -> Report:
        analysis = self._analysis
        rows, hidden = self.table(_MAX_ROWS, _LONGEST_LEVEL)
        notes = [f"{hidden:,} more features are in to_frame(), or --format csv."] * bool(hidden)
        facts = [
            ("Data", wording.data_line(self._settings)),
            ("Prediction", self.prediction()),
            ("Seed", str(self._settings["seed"])),
        ]
        findings = [
            f"{number}. {self.finding(one)}"
            for number, one in enumerate(analysis.findings[:_MAX_FINDINGS], 1)
        ]
        lead = [self.leading_group(), [self.headline(), *findings], self.other_groups()]
        lead += [self.undecided(), list(map(self.interaction, analysis.interactions))]
        lead += [[f"Caution: {caution}."] for caution in analysis.cautions]
        notes += [*wording.notes(self._settings, [], [], []), *self.key()]
        estimates, hidden = self.estimates.table(_MAX_ROWS)
        more = f" {hidden:,} more are in estimates_frame(), or --estimates." * bool(hidden)
        table = Table(estimates, self.estimates.caption() + more, EstimateWords.N_TEXT_COLUMNS)
        return Report(
            self.title(),
            facts,
            rows,
            notes,
            list(filter(None, lead)),
            self.N_TEXT_COLUMNS,
            [table, *self.estimates.level_tables(_MAX_FINDINGS)] if analysis.estimates else [],
        )

    def title(self) -> str:
        return f"What matters for {'the time to the event' if self._censored else self.target}"

    def key(self) -> list[str]:
        one = self._analysis
        pvalues = _UNADJUSTED if one.pvalues_adjusted is None else _ADJUSTED
        return [
            _VERDICTS.format(y=self.y) + _UNDECIDED * bool(one.undecided),
            _EFFECT.format(y=self.y),
            " ".join([pvalues, *[_HAZARD] * self._censored, *self._patterns.key()]),
        ]

    def table(self, most: int, longest_level: int = 60) -> tuple[list[list[str]], int]:
        """Return a header and up to `most` rows, and how many features are left out."""
        one, ranking, undecided = self._analysis, self._analysis.ranking, self._analysis.undecided
        if len(ranking) > most:
            ranking = [i for i in ranking if one.verdicts[i] != "no evidence"][:most] or ranking[:5]
        # An analysis from release 0.1 has neither adjusted p-values nor effects alone.
        name, pvalues, alone = "p-value", one.pvalues, one.pvalues_alone
        if one.pvalues_adjusted is not None:
            name, pvalues, alone = "adjusted p", one.pvalues_adjusted, adjust(alone, "bh")
        sizes = [] if one.effects_alone is None else [one.effects_alone]
        rows = [["feature", "verdict", "pattern", "effect", "95% interval"]]
        rows[0] += [*["alone"] * len(sizes), name, "p alone"]
        rows += [
            [
                label_of(one.features[place]),
                "undecided" if one.features[place] in (undecided or ()) else one.verdicts[place],
                self._patterns.cell(place, longest_level),
                percent(one.effects[place]),
                f"{percent(one.effects_low[place])} to {percent(one.effects_high[place])}",
                *(percent(own[place]) for own in sizes),
                pvalue_cell(pvalues[place]),
                pvalue_cell(alone[place]),
            ]
            for place in ranking
        ]
        return rows, len(one.features) - len(ranking)

    def prediction(self) -> str:
        r_squared, where = self._analysis.r_squared, "in new rows"
        if "coordinates" in self._settings or "time" in self._settings:
            where = "at other places" if "coordinates" in self._settings else "at other times"
        if self._settings["n_clusters"]:
            where = "in new clusters"
        where += ", within strata" * ("n_strata" in self._settings)
        if r_squared < 0.01:
            return f"the features do not predict {self.y} {where} (R squared {r_squared:.2f})"
        return f"the features predict {r_squared:.0%} of the variation in {self.y}, {where}"

    def headline(self) -> str:
        one = self._analysis
        if count := len(one.findings):
            return (
                f"{count:,} finding{'s' * (count > 1)}. On average, at most "
                f"{100 * self._settings['alpha']:g}% of findings like these are false."
            )
        if related := [one.features[i] for i in one.ranking if one.verdicts[i] == "related"]:
            return (
                f"No finding. Taken alone, {joined(related)} go{'es' * (len(related) == 1)} with "
                f"{self.y}, but no feature or group was shown to add anything to the others. More "
                "rows, or fewer like features, may tell."
            )
        return (
            f"No finding: no feature was shown to go with {self.y}. Small effects need more rows."
        )

    def finding(self, finding: "Finding") -> str:
        one, name = self._analysis, finding.columns[0]
        first = self._places[name]
        clause, pvalue = self._patterns.clause(first), p_is(finding.pvalue)
        if one.pvalues_adjusted is not None:
            pvalue = f"adjusted {p_is(one.pvalues_adjusted[first])}"
        if len(finding.columns) > 1:
            return (
                f"At least one of {joined(finding.columns, 12)} matters ({pvalue}); they stand in "
                f"for each other. Together they explain {self._share(finding)}. With the rest of "
                f"them left out, {mid_sentence(clause)}.{self._acts_on(first)}"
            )
        alone = (
            "" if one.effects_alone is None else f", and {percent(one.effects_alone[first])} alone"
        )
        share, estimate = f"It explains {self._share(finding)}{alone}.", self._estimate(name)
        parts = [f"{clause} ({pvalue}).", estimate, share]
        if self._several:
            parts = [f"The responses are associated with {label_of(name)} ({pvalue}).", share]
            parts += [
                self._acts_on(first).strip(),
                f"Most clearly, {mid_sentence(clause)}.",
                estimate,
            ]
        return " ".join(filter(None, parts))

    def leading_group(self) -> list[str]:
        """Word the set of stand-ins that explains more than any finding, if there is one."""
        groups, findings = self._groups(), self._analysis.findings
        if groups and findings and groups[0].effect > findings[0].effect:
            return [f"What explains most: {self._group(groups[0])}"]
        return []

    def other_groups(self) -> list[str]:
        return list(map(self._group, self._groups()[len(self.leading_group()) :]))

    def undecided(self) -> list[str]:
        one, lines = self._analysis, []
        for name, others in zip(one.undecided or (), one.predicted_by or (), strict=True):
            reason = "does not confirm it"
            if others:
                reason = f"cannot tell it from {joined(others)}, which could account for it"
            lines.append(
                f"Undecided: {label_of(name)}. {self._estimate(name)} The regression finds it "
                f"clearly, but the test, which allows for curves and interactions, {reason}."
            )
        more = [f"{len(lines) - _MAX_UNDECIDED:,} more are undecided, and marked in the table."]
        return lines[:_MAX_UNDECIDED] + more * (len(lines) > _MAX_UNDECIDED)

    def interaction(self, pair: "Interaction") -> str:
        sides = [pair.first, pair.second]
        subgroups = [
            one
            for one in self._analysis.subgroups or ()
            if {one.feature, one.by} == {side[0] for side in sides}
        ]
        if subgroups and subgroups[0].feature != pair.first[0]:
            sides.reverse()
        first, second = (
            joined(side) if len(side) == 1 else f"the group of {label_of(side[0])}"
            for side in sides
        )
        return (
            f"Interaction: the effect of {first} depends on {second} "
            f"(adjusted {p_is(pair.pvalue_adjusted)}). {self.estimates.in_subgroups(subgroups)}"
        ).strip()

    def _estimate(self, feature: Hashable) -> str:
        subgroups = self._analysis.subgroups or ()
        if split := [one for one in subgroups if one.feature == feature and one.by is None]:
            lead = "Its slope within clusters differs from that between them."
            return f"{lead} {self.estimates.in_subgroups(split)}"
        place = self._places[feature]
        is_found = self._analysis.verdicts[place] == "matters"
        return self.estimates.sentence(feature, self._analysis.shapes[place] * is_found)

    def _acts_on(self, place: int) -> str:
        responses = self._analysis.acts_on[place] if self._analysis.acts_on else []
        return f" It acts on {joined(responses, 10)}." * bool(responses)

    def _groups(self) -> list["FeatureGroup"]:
        """Return those that are no findings themselves, and that surely add something."""
        found = [set(finding.columns) for finding in self._analysis.findings]
        return [
            g for g in self._analysis.groups or () if g.effect_low and set(g.columns) not in found
        ]

    def _group(self, group: "FeatureGroup") -> str:
        return (
            f"{joined(group.columns, 12)} stand in for each other, so each has a small share of "
            f"its own. Together they explain {self._share(group)}."
        )

    def _share(self, one: "Finding | FeatureGroup") -> str:
        of = "the variation in all the responses" if self._several else "the variation"
        return (
            f"{percent(one.effect)} ({percent(one.effect_low)} to {percent(one.effect_high)}) of "
            f"{of} beyond the other features"
        )
