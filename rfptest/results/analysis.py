"""The result of `analyze`."""

import os
from collections.abc import Hashable, Sequence
from dataclasses import dataclass, field, fields
from pathlib import Path
from typing import Any, ClassVar, overload

from rfptest.inference.outcome import adjust
from rfptest.models.estimates.records import Estimate, FeatureGroup, Mean, RegressionFacts, Subgroup
from rfptest.results.base import Result, absent
from rfptest.results.curves import Curve, StandIns, curve_table
from rfptest.results.dependence import DependenceCheck
from rfptest.results.display import wording
from rfptest.results.display.methods import methods_of
from rfptest.results.display.narration import Narration, subgroups_of
from rfptest.results.display.report import Report, Table
from rfptest.support.arrays import Floats
from rfptest.support.writing import write_atomically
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
    """Two findings, or other leading features, that act together, beyond what each does alone.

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

    One that was saved by release 0.1 has None for those from `pvalues_adjusted` to `qualifiers`,
    and one from before 0.3 for `contrasts`, `means` and `n_imputations`.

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
    statistics_alone
        The log Bayes factor of each, given none. It ranks those whose p-values tie at the floor.
    effects, effects_low, effects_high
        (E Var(y | others) - E Var(y | all)) / Var(y), and a 95% interval. For classes, the
        Brier score takes the place of the variance; for censored times, the log of the
        cumulative hazard takes the place of y; several responses count equally.
    shapes
        "rises", "falls", "peaks", "dips" or "varies"; empty where there is no evidence. It is
        that of the curve for a finding's first column, and otherwise alone. With two classes it
        is that of the second's probability; with more, that of the class in `points_to`.
        With censored times it is that of the hazard, so "rises" means an earlier event.
    points_to
        For classes, the one that higher values go with; for a peak or dip, central ones; for
        a categorical feature, its `top_levels` entry. With several responses, the one that
        its shape is of. Otherwise None.
    top_levels
        For a categorical feature, the level with the highest response. Otherwise None.
    interactions
        The pairs, among the eight that lead, that act together, as `Interaction`s.
    dependence
        The checks for rows that depend on each other, as `DependenceCheck`s.
    curves
        How the response changes with each finding, as `Curve`s. With several classes or
        responses, a finding has one for each of the four that it moves most.
    stand_ins
        How alike the leading features are, as `StandIns`.
    kinds, n_missing
        How each feature was taken ("number", "time", "ordered" or "categorical"), and how
        often it is missing.
    reading
        The notes on reading the file, if X came from `read_table` or the command.
    acts_on
        With several responses, those that each feature's finding acts on; for a feature that is
        only related, those that it goes with. Otherwise None.
    pvalues_adjusted
        The least `alpha` at which each is in a finding, given the others. It is its group's for
        a shared feature.
    effects_alone
        The effect of each when no other feature is known.
    groups
        Features that stand in for each other, as `FeatureGroup`s, the largest joint effect first.
    estimates, regression
        Those of the usual regression, as `Estimate`s, and its `RegressionFacts`.
    undecided, predicted_by
        The features that the regression finds clearly and the test does not; and for each, the
        columns that could account for it.
    subgroups
        Estimates for the surest interactions, and for slopes that differ within and between
        clusters, as `Subgroup`s.
    qualifiers
        For each, any of "flat" (its curve shows no clear change), "spread" (the residuals' spread
        changes with it), "missing higher" and "missing lower".
    contrasts, means
        For each factor of up to 25 levels: every pair of them as an `Estimate`, adjusted for the
        number of pairs, and each one's adjusted `Mean`.
    n_imputations
        How many times missing features were imputed for the estimates; 0 if none was.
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
    statistics_alone: Floats
    effects: Floats
    effects_low: Floats
    effects_high: Floats
    shapes: list[str]
    points_to: list[Hashable]
    top_levels: list[Hashable]
    interactions: list[Interaction]
    dependence: list[DependenceCheck]
    curves: list[Curve]
    stand_ins: StandIns
    kinds: list[str]
    n_missing: list[int]
    settings: dict[str, Any]
    cautions: list[str]
    reading: list[str] = field(default_factory=list)
    acts_on: list[list[Hashable]] | None = absent()
    rfptest_version: str = __version__
    pvalues_adjusted: Floats | None = absent()
    effects_alone: Floats | None = absent()
    groups: list[FeatureGroup] | None = absent()
    estimates: list[Estimate] | None = absent()
    regression: RegressionFacts | None = absent()
    undecided: list[Hashable] | None = absent()
    predicted_by: list[list[Hashable]] | None = absent()
    subgroups: list[Subgroup] | None = absent()
    qualifiers: list[list[str]] | None = absent()
    contrasts: list[Estimate] | None = absent()
    means: list[Mean] | None = absent()
    n_imputations: int | None = absent()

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
                -self.statistics_alone[place],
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
            **self._newer_columns(),
            **self._undecided_column(),
        }

    def _undecided_column(self) -> dict[str, list[bool]]:
        if self.undecided is None:
            return {}
        return {"undecided": [name in self.undecided for name in self.features]}

    def _newer_columns(self) -> dict[str, list[Any]]:
        if self.effects_alone is None or self.pvalues_adjusted is None:
            return {}
        return {
            "effect_alone": self.effects_alone.tolist(),
            "pvalue_adjusted": self.pvalues_adjusted.tolist(),
            "pvalue_alone_adjusted": adjust(self.pvalues_alone, "bh").tolist(),
        }

    def estimates_table(self) -> dict[str, list[Any]]:
        """Return the columns of `estimates_frame`."""
        names = [one.name for one in fields(Estimate) if one.name != "values"]
        return {name: [getattr(one, name) for one in self.estimates or ()] for name in names}

    def estimates_frame(self) -> Any:
        """Return the estimates as a pandas frame, with a row for each number and each level."""
        return _frame(Estimate, self.estimates, "values")

    def contrasts_frame(self) -> Any:
        """Return every pair of each factor's levels, with Tukey's intervals and p-values."""
        return _frame(Estimate, self.contrasts, "step", "values")

    def means_frame(self) -> Any:
        """Return each level's mean, risk or rate, adjusted for the other features."""
        return _frame(Mean, self.means)

    def _printed(self) -> Sequence[tuple[Sequence[Sequence[str]], list[bool]]]:
        words = Narration(self)
        tables = [Table(words.table(len(self.features))[0], "", words.N_TEXT_COLUMNS)]
        if self.estimates:
            rows = words.estimates.table(len(self.estimates))[0]
            tables.append(Table(rows, "", words.estimates.N_TEXT_COLUMNS))
        return [(table.rows, table.is_text) for table in tables]

    def curves_frame(self) -> Any:
        """Return the curves as a pandas frame, with a row for each point."""
        import pandas as pd

        return pd.DataFrame(curve_table(self.curves))

    def methods(self) -> str:
        """Return a paragraph for a paper's methods, followed by its references."""
        paragraph, references = methods_of(self)
        return "\n\n".join([paragraph, *references])

    @overload
    def report(self) -> Report: ...

    @overload
    def report(self, path: str | os.PathLike[str]) -> Path: ...

    def report(self, path: str | os.PathLike[str] | None = None) -> Report | Path:
        """Write the whole analysis as one web page that needs no other file, and return its path.

        With no path, return the parts of the summary, as every result does.
        """
        if path is None:
            return Narration(self).report()
        from rfptest.results.display.page import page_of

        write_atomically(path, page_of(self).encode(errors="backslashreplace"))
        return Path(path)

    def plot(self, ax: Any = None, *, top: int | None = 30) -> Any:
        """Draw the effects of the findings, and of other features, up to `top` in all."""
        from rfptest.results.display.figures import plot_effects

        return plot_effects(self, ax, top)

    def plot_estimates(self, ax: Any = None, *, top: int | None = 30) -> Any:
        """Draw a forest plot of the `top` estimates, those of findings first."""
        from rfptest.results.display.forest_plot import plot_estimates

        return plot_estimates(self, ax, top)

    def plot_interaction(self, which: int = 0, ax: Any = None) -> Any:
        """Draw `interactions[which]`: one feature's estimates within the levels of the other."""
        from rfptest.results.display.forest_plot import plot_subgroups

        if not 0 <= which < (count := len(self.interactions)):
            raise ValueError(f"which={which} is not among the {count} in .interactions, from 0")
        return plot_subgroups(self, subgroups_of(self, self.interactions[which]), ax)

    def plot_curves(self, features: Any = None, *, top: int | None = 12) -> Any:
        """Draw the curves of the `top` findings, or of some `features`, and return the figure."""
        from rfptest.results.display.curve_figures import plot_curves

        return plot_curves(self, features, top)

    def plot_stand_ins(self, ax: Any = None) -> Any:
        """Draw how alike the leading features are, and return the axes."""
        from rfptest.results.display.figures import plot_stand_ins

        return plot_stand_ins(self, ax)


def _frame(kind: Any, records: Sequence[Any] | None, *left_out: str) -> Any:
    """Levels that are whole numbers must not turn into floats, beside a number's None."""
    import pandas as pd

    types: dict[Any, type] = {float | None: float, int: int}
    return pd.DataFrame(
        {
            one.name: pd.Series(
                [getattr(record, one.name) for record in records or ()],
                dtype=types.get(one.type, object),
            )
            for one in fields(kind)
            if one.name not in left_out
        }
    )
