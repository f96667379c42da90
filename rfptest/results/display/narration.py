"""Puts an analysis into words that need no manual."""

from collections.abc import Sequence
from itertools import permutations, product
from typing import TYPE_CHECKING

from rfptest.inference.outcome import adjust
from rfptest.models.estimates.records import FeatureGroup, Subgroup
from rfptest.results.display import wording
from rfptest.results.display.estimate_words import EstimateWords
from rfptest.results.display.patterns import Patterns, mid_sentence
from rfptest.results.display.report import Report, Table
from rfptest.results.display.rounding import p_is, percent, pvalue_cell
from rfptest.support.words import joined, label_of

if TYPE_CHECKING:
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
        self.estimates, facts = EstimateWords(analysis), analysis.regression
        is_multinomial = facts and any("multinomial" in model for model in facts.models)
        self._against = f" Odds are against {facts.baseline}." if facts and is_multinomial else ""
        self._patterns = Patterns(analysis, self.target, self.estimates)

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
        lead = [[self.headline(), *findings], self.undecided(), self.splits()]
        lead += [[self.interaction(pair)] for pair in analysis.interactions]
        lead += [[f"Caution: {caution}."] for caution in analysis.cautions]
        notes += [*wording.notes(self._settings, [], [], []), *self.key()]
        estimates, hidden = self.estimates.table(_MAX_ROWS)
        more = f" {hidden:,} more are in estimates_frame(), or --estimates." * bool(hidden)
        table = Table(estimates, self.estimates.caption() + more, EstimateWords.N_TEXT_COLUMNS)
        tables = [table, *self.estimates.level_tables(_MAX_FINDINGS), self.groups()]
        tables = [one for one in tables if len(one.rows) > 1]
        paragraphs = list(filter(None, lead))
        return Report(self.title(), facts, rows, notes, paragraphs, self.N_TEXT_COLUMNS, tables)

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
                *_shares(one.effects[place], one.effects_low[place], one.effects_high[place]),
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
        """Say in one sentence what moves, how surely, and by how much."""
        one, first = self._analysis, self._places[finding.columns[0]]
        (clause, amount), pvalue = self._patterns.said(first), p_is(finding.pvalue)
        if one.pvalues_adjusted is not None:
            pvalue = f"adjusted {p_is(one.pvalues_adjusted[first])}"
        if one.acts_on and len(one.acts_on[first]) > 1:
            amount += f"; it acts on {joined(one.acts_on[first], 10)}"
        if len(finding.columns) == 1:
            return f"{clause} ({pvalue}){amount}."
        return (
            f"At least one of {joined(finding.columns, 8)} matters ({pvalue}), and with the rest "
            f"of them left out, {mid_sentence(clause)}{amount}."
        )

    def groups(self) -> Table:
        """Return what features that stand in for each other explain together, if it is clear."""
        groups: Sequence[FeatureGroup | Finding] | None = self._analysis.groups
        if groups is None:  # as in release 0.1
            groups = [one for one in self._analysis.findings if len(one.columns) > 1]
        rows = [["features that stand in for each other", "joint effect", "95% interval"]]
        rows += [
            [joined(one.columns, 4), *_shares(one.effect, one.effect_low, one.effect_high)]
            for one in groups
            if one.effect_low
        ]
        return Table(rows, "", 1)

    def undecided(self) -> list[str]:
        one, lines = self._analysis, []
        for name, others in zip(one.undecided or (), one.predicted_by or (), strict=True):
            quoted = self.estimates.quoted(self.estimates.telling(name))
            why = "assumes less, and does not confirm it"
            why = f"cannot tell it from {joined(others)}" if others else why
            lines.append(
                f"Undecided: {label_of(name)}, with {quoted}; the test {why}.{self._against}"
            )
        more = [f"{len(lines) - _MAX_UNDECIDED:,} more are undecided, and marked in the table."]
        return lines[:_MAX_UNDECIDED] + more * (len(lines) > _MAX_UNDECIDED)

    def splits(self) -> list[str]:
        """Word the slopes that differ within and between clusters."""
        parts = [one for one in self._analysis.subgroups or () if one.by is None]
        return [
            f"The slope of {label_of(name)} within clusters differs from that between them. "
            + self.estimates.in_subgroups([one for one in parts if one.feature == name])
            for name in dict.fromkeys(one.feature for one in parts)
        ]

    def interaction(self, pair: "Interaction") -> str:
        sides, subgroups = [pair.first, pair.second], subgroups_of(self._analysis, pair)
        if subgroups and subgroups[0].feature != pair.first[0]:
            sides.reverse()
        first, second = ("the group of " * (len(side) > 1) + label_of(side[0]) for side in sides)
        why = " These are alike, so the difference may lie in a curve." * _are_alike(subgroups)
        if quoted := self.estimates.in_subgroups(subgroups):
            quoted = f" {quoted}{self._against}{why}"
        pvalue = p_is(pair.pvalue_adjusted)
        return (
            f"Interaction: the effect of {first} depends on {second} (adjusted {pvalue}).{quoted}"
        )


def subgroups_of(analysis: "Analysis", pair: "Interaction") -> list[Subgroup]:
    names = {pair.first[0], pair.second[0]}
    return [one for one in analysis.subgroups or () if {one.feature, one.by} == names]


def _are_alike(subgroups: list[Subgroup]) -> bool:
    """Tell whether, for each comparison, every subgroup's interval holds the others' estimates."""
    pairs = [
        (one, other)
        for own, others in permutations(subgroups, 2)
        for one, other in product(own.estimates, others.estimates)
        if (one.level, one.response) == (other.level, other.response)
        and None not in (one.estimate, other.estimate)
    ]
    return bool(pairs) and all(
        (one.low or 0) <= (other.estimate or 0) <= (one.high or 0) for one, other in pairs
    )


def _shares(effect: float, low: float, high: float) -> list[str]:
    return [percent(effect), f"{percent(low)} to {percent(high)}"]
