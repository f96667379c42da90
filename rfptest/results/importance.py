"""The result of testing many features."""

from collections.abc import Hashable
from dataclasses import dataclass
from typing import Any, ClassVar

import numpy as np

from rfptest.inference.outcome import ADJUSTMENTS, ALPHA
from rfptest.results.base import Result, RSquared, absent
from rfptest.results.dependence import Checks
from rfptest.results.display import wording
from rfptest.results.display.report import Report
from rfptest.support.arrays import Floats, Indices
from rfptest.support.words import joined, label_of
from rfptest.version import __version__

# An R squared is worth remarking on from this, and from this many divided by the rows.
_PREDICTIVE, _PREDICTIVE_ROWS = 0.05, 8


@dataclass(frozen=True, repr=False, eq=False)
class ImportanceResult(Result):
    """The result of `importance` or `model_importance`, in the order of the input.

    Attributes
    ----------
    features
        Column names, column indices if there were none, or the names of groups.
    columns
        The columns in each.
    pvalues, statistics, z_scores, losses_full, losses_muted
        As in `PermutationResult`, for each.
    pvalues_adjusted
        The p-values, adjusted for multiple testing.
    repeat_pvalues
        Features by repeats.
    min_pvalue, settings, cautions, rfptest_version, dependence
        As in `PermutationResult`.
    r_squared
        The same as `predictability`.
    model_r_squared
        Where no feature is significant, how well they all predict unseen rows. Otherwise None.
    acts_on
        With several responses, those that each significant feature acts on.
    statistics_low, statistics_high
        For `model_importance`, a 95% interval for each rise in loss.
    """

    kind: ClassVar[str] = "importance"

    features: list[Hashable]
    columns: list[list[Hashable]]
    pvalues: Floats
    pvalues_adjusted: Floats
    statistics: Floats
    z_scores: Floats
    losses_full: Floats
    losses_muted: Floats
    repeat_pvalues: Floats
    min_pvalue: float
    settings: dict[str, Any]
    cautions: list[str]
    r_squared: RSquared
    rfptest_version: str = __version__
    model_r_squared: float | None = absent()
    dependence: Checks = absent()
    acts_on: list[list[Hashable]] | None = absent()
    statistics_low: Floats | None = absent()
    statistics_high: Floats | None = absent()

    @property
    def predictability(self) -> list[float | None]:
        """Each shuffled feature's R squared on the other columns, or None."""
        return self.r_squared

    @property
    def ranking(self) -> Indices:
        """Positions from the smallest p-value up, with ties going to the larger z-score."""
        return np.lexsort((-self.z_scores, self.pvalues))

    def significant(self, alpha: float = ALPHA) -> list[Hashable]:
        """Return the features whose adjusted p-value is at most `alpha`."""
        return [self.features[place] for place in np.flatnonzero(self.pvalues_adjusted <= alpha)]

    def table(self) -> dict[str, list[Any]]:
        columns = {
            "statistic": self.statistics,
            "z_score": self.z_scores,
            "pvalue": self.pvalues,
            "pvalue_adjusted": self.pvalues_adjusted,
        }
        if self.statistics_low is not None and self.statistics_high is not None:
            columns |= {
                "statistic_low": self.statistics_low,
                "statistic_high": self.statistics_high,
            }
        if self.repeat_pvalues.shape[1] > 1:
            columns["pvalue_lowest"] = self.repeat_pvalues.min(axis=1)
            columns["pvalue_highest"] = self.repeat_pvalues.max(axis=1)
        table = {"feature": self.features, **{name: v.tolist() for name, v in columns.items()}}
        return table | wording.acts_on_column(self.acts_on)

    def report(self) -> Report:
        repeated = self.repeat_pvalues.shape[1] > 1
        names = list(map(label_of, self.features))
        rows = [
            ["feature", "statistic", "z-score", "p-value", "adjusted", ""] + ["repeats"] * repeated
        ]
        rows += [
            [
                names[place],
                f"{self.statistics[place]:.4g}",
                f"{self.z_scores[place]:.2f}",
                wording.pvalue_text(self.pvalues[place]),
                wording.pvalue_text(self.pvalues_adjusted[place]),
                "*" if self.pvalues_adjusted[place] <= ALPHA else "",
            ]
            + [wording.spread(self.repeat_pvalues[place])] * repeated
            for place in self.ranking
        ]
        if self.acts_on is not None:
            cells = ["acts on", *(joined(self.acts_on[place], 4) for place in self.ranking)]
            rows = [[*row, cell] for row, cell in zip(rows, cells, strict=True)]
        key = (
            f"* {len(self.significant())} of {len(names)} with an adjusted p-value of at most "
            f"{ALPHA} ({ADJUSTMENTS[self.settings['adjust']]})."
        )
        if self.statistics_low is not None and self.statistics_high is not None:
            rows[0][1:3] = "rise in loss", "95% interval"
            for row, place in zip(rows[1:], self.ranking, strict=True):
                row[2] = f"{self.statistics_low[place]:.3g} to {self.statistics_high[place]:.3g}"
            null = "muting the feature, given the others, does not raise this model's loss"
            notes = [key, wording.OF_FITTED, *(f"Warning: {one}." for one in self.cautions)]
            facts = wording.model_facts(self.settings, null, self.min_pvalue)
            return Report("What a fitted model uses", facts, rows, notes)
        return Report(
            "Permutation test of each feature",
            [
                *wording.facts(self.settings, "the feature", self.dependence),
                wording.resolution(self.settings, self.min_pvalue),
            ],
            rows,
            [
                key,
                *self._why_nothing(),
                *wording.notes(
                    self.settings, self.cautions, names, self.predictability, self.dependence
                ),
            ],
        )

    def _why_nothing(self) -> list[str]:
        r_squared = self.model_r_squared or 0
        if r_squared < max(_PREDICTIVE, _PREDICTIVE_ROWS / self.settings["n_rows"]):
            return []
        return [
            f"Note: no feature is significant, yet together they predict the response (R2 "
            f"{r_squared:.2f}). Where features stand in for each other, little is lost without any "
            "one of them, and so a test of one at a time has little power. To test them in "
            "groups too, use rfptest.analyze (rfptest analyze)."
        ]

    def plot(self, ax: Any = None, *, top: int | None = 30) -> Any:
        """Draw the `top` importance scores, ranked; None draws them all."""
        from rfptest.results.display.plots import plot_scores

        return plot_scores(self, ax, top)
