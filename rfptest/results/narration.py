"""Puts an analysis into words that need no manual."""

from typing import TYPE_CHECKING

from rfptest.results import wording
from rfptest.results.report import Report, shortened
from rfptest.support.words import joined, label_of

if TYPE_CHECKING:
    from rfptest.results.analysis import Analysis, Finding, Interaction

_MAX_ROWS, _MAX_FINDINGS, _LONGEST_LEVEL = 40, 20, 16
_SHOWN_FROM = 1e-6
_VERDICTS = (
    "matters: it adds something that no other feature does. shared: its group does, but the "
    "data cannot say which member. related: it goes with {y} when taken alone, but may only "
    "echo other features. no evidence: which is no proof of no effect."
)
_EFFECT = (
    "The effect is the share of the variation in {y} that could no longer be predicted without "
    "the feature, the others being known. So it is small for one that has a close stand-in. None "
    "of this shows cause."
)
_OUR_WORDS = ("the risk ", "the response ", "higher ", "middling ", "extreme ")
_RISK = "The risk is the hazard of the event: where it rises, the event comes sooner."


class Narration:
    N_TEXT_COLUMNS = 3

    def __init__(self, analysis: "Analysis") -> None:
        self._analysis, self._settings = analysis, analysis.settings
        self._places = {name: place for place, name in enumerate(analysis.features)}
        self._several, self._censored = (k in self._settings for k in ("n_responses", "n_events"))
        self.target = str(self._settings.get("target", "the response" + "s" * self._several))
        self.y = "the risk" if self._censored else "the responses" if self._several else self.target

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
        lead = [[self.headline(), *findings], list(map(self.interaction, analysis.interactions))]
        lead += [[f"Caution: {caution}."] for caution in analysis.cautions]
        notes += [*wording.notes(self._settings, [], [], []), *self.key()]
        return Report(
            self.title(), facts, rows, notes, list(filter(None, lead)), self.N_TEXT_COLUMNS
        )

    def title(self) -> str:
        return f"What matters for {'the time to the event' if self._censored else self.target}"

    def key(self) -> list[str]:
        return [_VERDICTS.format(y=self.y), _EFFECT.format(y=self.y), *[_RISK] * self._censored]

    def table(self, most: int, longest_level: int = 60) -> tuple[list[list[str]], int]:
        """Return a header and up to `most` rows, and how many features are left out."""
        one, ranking = self._analysis, self._analysis.ranking
        if len(ranking) > most:
            ranking = [i for i in ranking if one.verdicts[i] != "no evidence"][:most] or ranking[:5]
        rows = [["feature", "verdict", "pattern", "effect", "95% interval", "p-value", "p alone"]]
        rows += [
            [
                label_of(one.features[place]),
                one.verdicts[place],
                self._pattern(place, longest_level),
                percent(one.effects[place]),
                f"{percent(one.effects_low[place])} to {percent(one.effects_high[place])}",
                _pvalue(one.pvalues[place]),
                _pvalue(one.pvalues_alone[place]),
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
        first = self._places[finding.columns[0]]
        effect = (
            f"Effect {percent(finding.effect)} ({percent(finding.effect_low)} to "
            f"{percent(finding.effect_high)}), {_p_is(finding.pvalue)}."
        )
        if self._analysis.acts_on and (responses := self._analysis.acts_on[first]):
            effect += f" It acts on {joined(responses, 10)}."
        if len(finding.columns) == 1:
            sentence = self._sentence(first)
            if sentence.startswith(_OUR_WORDS):  # A column's name is never changed.
                sentence = sentence[0].upper() + sentence[1:]
            return f"{sentence}. {effect}"
        return (
            f"At least one of {joined(finding.columns, 12)} matters; they stand in for each other. "
            f"{effect} Taken alone, {self._sentence(first)}."
        )

    def interaction(self, pair: "Interaction") -> str:
        first, second = (
            joined(side) if len(side) == 1 else f"the group of {label_of(side[0])}"
            for side in (pair.first, pair.second)
        )
        return (
            f"Interaction: the effect of {first} depends on {second} "
            f"(adjusted {_p_is(pair.pvalue_adjusted)})."
        )

    def _sentence(self, place: int) -> str:
        one, y = self._analysis, self.y
        name, shape = label_of(one.features[place]), one.shapes[place]
        level, target = one.top_levels[place], one.points_to[place]
        if self._several:
            y = label_of(target, "response")
        elif target is not None and level is not None:
            return f"{name} being {level} points to {target}"
        elif target is not None and shape != "varies":
            return f"{self._where(shape)} {name} points to {target}"
        if level is not None:
            return f"{y} differs by {name}, and is highest for {level}"
        return {
            "rises": f"{y} rises with {name}",
            "falls": f"{y} falls as {name} rises",
            "peaks": f"{y} is highest at middling {name}",
            "dips": f"{y} is lowest at middling {name}",
        }.get(shape, f"{y} varies with {name}, in no one direction")

    def _pattern(self, place: int, longest: int) -> str:
        one = self._analysis
        shape, level, target = one.shapes[place], one.top_levels[place], one.points_to[place]
        if self._several and target is not None:
            target = label_of(target, "response")
        level, target = (None if x is None else shortened(str(x), longest) for x in (level, target))
        plain = shape if level is None else f"highest for {level}"
        if target is None or (level is None and shape == "varies"):
            return plain
        if self._several:
            return f"{target} {plain}"
        return f"{self._where(shape) if level is None else level}: {target}"

    def _where(self, shape: str) -> str:
        """Say which of a feature's values point to its class."""
        if shape == "dips" and self._settings["n_classes"] > 2:
            return "extreme"
        return "middling" if shape in ("peaks", "dips") else "higher"


def percent(share: float) -> str:
    if share < 0.0005:
        return "< 0.1%" if share else "0%"
    return f"{share:.0%}" if share >= 0.095 else f"{share:.1%}"


def _pvalue(pvalue: float) -> str:
    if pvalue < _SHOWN_FROM:
        return f"< {_SHOWN_FROM:.0e}"
    return f"{pvalue:#.2g}" if pvalue >= 1e-3 else f"{pvalue:.0e}"


def _p_is(pvalue: float) -> str:
    return f"p {'= ' * (pvalue >= _SHOWN_FROM)}{_pvalue(pvalue)}"
