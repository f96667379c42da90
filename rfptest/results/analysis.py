"""The result of `analyze`."""

from collections.abc import Hashable
from dataclasses import dataclass
from typing import Any, ClassVar

from rfptest.results import wording
from rfptest.results.base import Result
from rfptest.results.report import Report, shortened
from rfptest.support.arrays import Floats
from rfptest.support.words import joined, label_of
from rfptest.version import __version__

VERDICTS = ("matters", "shared", "related", "no evidence")

_MAX_ROWS, _MAX_FINDINGS = 40, 20
_SHOWN_FROM = 1e-6
_KEY = (
    "matters: it adds something that no other feature does. shared: its group does, but the "
    "data cannot say which member. related: it goes with {y} when taken alone, but may only "
    "echo other features. no evidence: which is no proof of no effect.",
    "The effect is the share of the variation in {y} that could no longer be predicted without "
    "the feature, the others being known. So it is small for one that has a close stand-in. None "
    "of this shows cause.",
)


@dataclass(frozen=True)
class Finding:
    """A column, or a group of them, that adds something given every column outside it.

    Attributes
    ----------
    columns
        Its columns. In a group, the one that goes most with the response comes first.
    pvalue
        That of its test, before any adjustment.
    effect, effect_low, effect_high
        The share of the response's variance that is lost without it, and a 95% interval.
    """

    columns: list[Hashable]
    pvalue: float
    effect: float
    effect_low: float
    effect_high: float


@dataclass(frozen=True, repr=False, eq=False)
class Analysis(Result):
    """The result of `analyze`. Lists and arrays are in the order of the columns.

    Attributes
    ----------
    findings
        Disjoint sets of columns, as `Finding`s, the largest effect first.
    r_squared
        How well all the features predict rows that the fit has not seen.
    features
        Column names, or indices if there were none.
    verdicts
        "matters" for a finding by itself, "shared" for a member of a group that is one,
        "related" for any other that goes with the response alone, or "no evidence".
    pvalues, pvalues_alone
        Given the other features, and given none. Neither is adjusted.
    effects, effects_low, effects_high
        (E Var(y | others) - E Var(y | all)) / Var(y), and a 95% interval. For classes, the
        Brier score takes the place of the variance.
    shapes
        "rises", "falls", "peaks", "dips" or "varies"; empty where there is no evidence. It is
        given the others for a feature that matters, and otherwise alone. With two classes it
        is that of the second's probability; with more, that of the class in `points_to`.
    points_to
        For classes, the one that higher values go with; for a peak or dip, middling ones; for
        a categorical feature, its `top_levels` entry. Otherwise None.
    top_levels
        For a categorical feature, the level with the highest response. Otherwise None.
    settings
        The options used, `alpha` and the seed among them, and the size of the data.
    cautions
        What a reader should know before trusting the rest.
    rfptest_version
        The release that ran the analysis.
    """

    kind: ClassVar[str] = "analysis"

    findings: list[Finding]
    r_squared: float
    features: list[Hashable]
    verdicts: list[str]
    pvalues: Floats
    pvalues_alone: Floats
    effects: Floats
    effects_low: Floats
    effects_high: Floats
    shapes: list[str]
    points_to: list[Hashable]
    top_levels: list[Hashable]
    settings: dict[str, Any]
    cautions: list[str]
    rfptest_version: str = __version__

    @property
    def ranking(self) -> list[int]:
        """Positions: the findings' columns in their order, then the rest by verdict and p-value."""
        found = {
            label: rank for rank, label in enumerate(c for f in self.findings for c in f.columns)
        }
        return sorted(
            range(len(self.features)),
            key=lambda place: (
                found.get(self.features[place], len(found)),
                VERDICTS.index(self.verdicts[place]),
                self.pvalues_alone[place],
            ),
        )

    def significant(self) -> list[Hashable]:
        """Return the features that lie in a finding."""
        return [
            name
            for name, verdict in zip(self.features, self.verdicts, strict=True)
            if verdict in VERDICTS[:2]
        ]

    def table(self) -> dict[str, list[Any]]:
        numbers = {c: n for n, finding in enumerate(self.findings, 1) for c in finding.columns}
        return {
            "feature": self.features,
            "verdict": self.verdicts,
            "pvalue": self.pvalues.tolist(),
            "pvalue_alone": self.pvalues_alone.tolist(),
            "effect": self.effects.tolist(),
            "effect_low": self.effects_low.tolist(),
            "effect_high": self.effects_high.tolist(),
            "shape": self.shapes,
            **({"points_to": self.points_to} if self.settings["n_classes"] else {}),
            "finding": [numbers.get(name, 0) for name in self.features],
        }

    def report(self) -> Report:
        settings, ranking = self.settings, self.ranking
        y = str(settings.get("target", "the response"))
        if len(ranking) > _MAX_ROWS:
            ranking = [place for place in ranking if self.verdicts[place] != VERDICTS[-1]][
                :_MAX_ROWS
            ] or ranking[:5]
        rows = [["feature", "verdict", "pattern", "effect", "95% interval", "p-value", "p alone"]]
        rows += [
            [
                label_of(self.features[place]),
                self.verdicts[place],
                self._pattern(place),
                _percent(self.effects[place]),
                f"{_percent(self.effects_low[place])} to {_percent(self.effects_high[place])}",
                _pvalue(self.pvalues[place]),
                _pvalue(self.pvalues_alone[place]),
            ]
            for place in ranking
        ]
        hidden = len(self.features) - len(ranking)
        notes = [f"{hidden:,} more features are in to_frame(), or --format csv."] * bool(hidden)
        facts = [
            ("Data", wording.data_line(settings)),
            ("Prediction", self._prediction(y)),
            ("Seed", str(settings["seed"])),
        ]
        lead = [self._findings(y), *([f"Caution: {caution}."] for caution in self.cautions)]
        notes += [*wording.notes(settings, [], [], []), *(text.format(y=y) for text in _KEY)]
        return Report(f"What matters for {y}", facts, rows, notes, lead, n_text_columns=3)

    def plot(self, ax: Any = None, *, top: int | None = 30) -> Any:
        """Draw the effects of the findings, and of other features, up to `top` in all."""
        from rfptest.results.plots import plot_effects

        return plot_effects(self, ax, top)

    def _prediction(self, y: str) -> str:
        if self.r_squared < 0.01:
            return f"the features do not predict {y} in new rows (R squared {self.r_squared:.2f})"
        return f"the features predict {self.r_squared:.0%} of the variation in {y}, in new rows"

    def _findings(self, y: str) -> list[str]:
        if not self.findings:
            if "related" in self.verdicts:
                return [
                    f"No finding. Some features go with {y}, but no feature or group was shown to "
                    "add anything to the others. More rows, or fewer like features, may tell."
                ]
            return [
                f"No finding: no feature was shown to go with {y}. Small effects need more rows."
            ]
        count, places = len(self.findings), {name: i for i, name in enumerate(self.features)}
        lines = [
            f"{count:,} finding{'s' * (count > 1)}. On average, at most "
            f"{100 * self.settings['alpha']:g}% of findings like these are false."
        ]
        for number, finding in enumerate(self.findings[:_MAX_FINDINGS], 1):
            first = places[finding.columns[0]]
            effect = (
                f"Effect {_percent(finding.effect)} "
                f"({_percent(finding.effect_low)} to {_percent(finding.effect_high)}), "
                f"p {'' if finding.pvalue < _SHOWN_FROM else '= '}{_pvalue(finding.pvalue)}."
            )
            if len(finding.columns) == 1:
                lines.append(f"{number}. {self._sentence(first, y)}. {effect}")
            else:
                lines.append(
                    f"{number}. At least one of {joined(finding.columns, 12)} matters; they "
                    f"stand in for each other. {effect} Taken alone, {self._sentence(first, y)}."
                )
        return lines

    def _sentence(self, place: int, y: str) -> str:
        name, shape = label_of(self.features[place]), self.shapes[place]
        level, target = self.top_levels[place], self.points_to[place]
        if target is not None and (level is not None or shape != "varies"):
            if level is not None:
                return f"{name} being {level} points to {target}"
            return f"{_where(shape, self.settings['n_classes'])} {name} points to {target}"
        if level is not None:
            return f"{y} differs by {name}, and is highest for {level}"
        return {
            "rises": f"{y} rises with {name}",
            "falls": f"{y} falls as {name} rises",
            "peaks": f"{y} is highest at middling {name}",
            "dips": f"{y} is lowest at middling {name}",
        }.get(shape, f"{y} varies with {name}, in no one direction")

    def _pattern(self, place: int) -> str:
        shape, level, target = self.shapes[place], self.top_levels[place], self.points_to[place]
        level, target = (
            None if one is None else shortened(str(one), 16) for one in (level, target)
        )
        if level is not None:
            return f"highest for {level}" if target is None else f"{level}: {target}"
        if target is None or shape == "varies":
            return shape
        return f"{_where(shape, self.settings['n_classes'])}: {target}"


def _where(shape: str, n_classes: int) -> str:
    """Say which of a feature's values point to its class."""
    if shape == "dips" and n_classes > 2:
        return "extreme"
    return "middling" if shape in ("peaks", "dips") else "higher"


def _percent(share: float) -> str:
    return f"{share:.0%}" if share >= 0.095 else f"{share:.1%}" if share else "0%"


def _pvalue(pvalue: float) -> str:
    return (
        f"< {_SHOWN_FROM:.0e}"
        if pvalue < _SHOWN_FROM
        else f"{pvalue:#.2g}"
        if pvalue >= 1e-3
        else f"{pvalue:.0e}"
    )
