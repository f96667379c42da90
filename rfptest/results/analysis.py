"""The result of `analyze`."""

from collections.abc import Hashable
from dataclasses import dataclass
from typing import Any, ClassVar

from rfptest.results import wording
from rfptest.results.base import Result, absent
from rfptest.results.dependence import DependenceCheck
from rfptest.results.narration import Narration
from rfptest.results.report import Report
from rfptest.support.arrays import Floats
from rfptest.version import __version__

VERDICTS = ("matters", "shared", "related", "no evidence")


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


@dataclass(frozen=True)
class Interaction:
    """Two findings that act together, beyond what each does alone.

    Attributes
    ----------
    first, second
        The columns of each.
    pvalue, pvalue_adjusted
        That of its test, and the same after Benjamini-Hochberg over the pairs tested.
    """

    first: list[Hashable]
    second: list[Hashable]
    pvalue: float
    pvalue_adjusted: float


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
        Brier score takes the place of the variance; for censored times, the log of the
        cumulative hazard takes the place of y; several responses count equally.
    shapes
        "rises", "falls", "peaks", "dips" or "varies"; empty where there is no evidence. It is
        given the others for a feature that matters, and otherwise alone. With two classes it
        is that of the second's probability; with more, that of the class in `points_to`.
        With censored times it is that of the hazard, so "rises" means an earlier event.
    points_to
        For classes, the one that higher values go with; for a peak or dip, middling ones; for
        a categorical feature, its `top_levels` entry. With several responses, the one that
        its shape is of. Otherwise None.
    top_levels
        For a categorical feature, the level with the highest response. Otherwise None.
    interactions
        The pairs, among the eight largest findings, that act together, as `Interaction`s.
    dependence
        The checks for rows that depend on each other, as `DependenceCheck`s.
    acts_on
        With several responses, those that each feature's finding acts on; for a feature that is
        only related, those that it goes with. Otherwise None.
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
    interactions: list[Interaction]
    dependence: list[DependenceCheck]
    settings: dict[str, Any]
    cautions: list[str]
    acts_on: list[list[Hashable]] | None = absent()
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
            **wording.acts_on_column(self.acts_on),
            "finding": [numbers.get(name, 0) for name in self.features],
        }

    def report(self) -> Report:
        return Narration(self).report()

    def plot(self, ax: Any = None, *, top: int | None = 30) -> Any:
        """Draw the effects of the findings, and of other features, up to `top` in all."""
        from rfptest.results.plots import plot_effects

        return plot_effects(self, ax, top)
