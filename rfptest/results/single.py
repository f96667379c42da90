"""The result of one test."""

from collections.abc import Hashable
from dataclasses import dataclass
from typing import Any, ClassVar

from rfptest.inference.outcome import Outcome
from rfptest.results.base import Result, RSquared, absent
from rfptest.results.dependence import Checks
from rfptest.results.display import wording
from rfptest.results.display.report import Report
from rfptest.support.arrays import Floats
from rfptest.support.words import joined, label_of
from rfptest.version import __version__

_NOT_KEPT = ("caution", "by_response")


@dataclass(frozen=True, repr=False, eq=False)
class PermutationResult(Result):
    """The result of one test, such as `feature_test`, `interaction_test` or `compare_models`.

    With repeats, `pvalue` merges them all, and the other numbers are the median repeat's.

    Attributes
    ----------
    test
        "feature", "overall", "interaction", "ensembles" or "models".
    features
        The columns tested.
    pvalue
        The share of permutations, the observed one included, that reach `statistic`.
    statistic
        `loss_muted - loss_full`: positive where the features help. For scores, the log of a
        Bayes factor against no effect.
    loss_full, loss_muted
        The losses with the real features, and with them muted. For scores, both are the share
        of the response's variance that the other columns leave.
    null_distribution
        The statistic under each permutation.
    z_score
        The statistic in standard deviations of the null: the paper's importance score.
    min_pvalue
        The smallest p-value that these settings can give.
    repeat_pvalues
        Each repeat's own p-value.
    settings
        The options used, the seed among them, and the size of the data.
    cautions
        The warnings that the run gave.
    r_squared
        A list that holds `predictability`.
    rfptest_version
        The release that ran the test.
    dependence
        The checks for rows that depend on each other, as `DependenceCheck`s.
    acts_on
        With several responses, those that the features act on, at the 0.05 level.
    """

    kind: ClassVar[str] = "test"

    test: str
    features: list[Hashable]
    pvalue: float
    statistic: float
    z_score: float
    loss_full: float
    loss_muted: float
    min_pvalue: float
    settings: dict[str, Any]
    cautions: list[str]
    r_squared: RSquared
    repeat_pvalues: Floats
    null_distribution: Floats
    rfptest_version: str = __version__
    dependence: Checks = absent()
    acts_on: list[Hashable] | None = absent()

    @classmethod
    def of(cls, outcome: Outcome, **rest: Any) -> "PermutationResult":
        numbers = {
            name: value for name, value in outcome._asdict().items() if name not in _NOT_KEPT
        }
        return cls(null_distribution=numbers.pop("null"), **numbers, **rest)

    @property
    def predictability(self) -> float | None:
        """The R squared of a shuffled feature on the other columns, or else None."""
        return self.r_squared[0]

    @property
    def subject(self) -> str:
        """What was tested, in words."""
        if self.test == "interaction":
            return " and ".join(map(joined, self.settings["sides"]))
        names = {
            "overall": "all features",
            "ensembles": "two ensembles",
            "models": "two fitted models",
        }
        return names.get(self.test) or joined(self.features)

    def table(self) -> dict[str, list[Any]]:
        numbers = ("statistic", "z_score", "pvalue", "loss_full", "loss_muted")
        whole = ", ".join(map(label_of, self.features)) if self.test == "feature" else self.subject
        if self.test == "interaction":
            whole = " x ".join(map(joined, self.settings["sides"]))
        table = {"feature": [whole], **{name: [getattr(self, name)] for name in numbers}}
        return table | wording.acts_on_column(None if self.acts_on is None else [self.acts_on])

    def report(self) -> Report:
        settings = self.settings
        if self.test == "models":
            return self._of_models()
        if self.test == "ensembles":
            null = "the two ensembles predict alike"
            measure = f"{settings.get('difference')} absolute difference"
            if "loss" in settings:
                null = "the first ensemble predicts no better than the second"
                measure = settings["loss"].replace("_", " ")
            facts = [
                ("Null hypothesis", null),
                ("Method", f"members swapped, {settings['n_trees']:,} a side; {measure}"),
                ("Data", f"{settings['n_test_given']:,} test rows"),
                ("Seed", str(settings["seed"])),
            ]
        else:
            facts = wording.facts(
                settings, None if self.test == "overall" else self.subject, self.dependence
            )
        if self.acts_on is not None:
            facts.append(("Acts on", joined(self.acts_on, 20) or "no response that can be named"))
        rows = [
            ("p-value", wording.pvalue_text(self.pvalue)),
            ("z-score", f"{self.z_score:.2f}"),
            ("statistic", f"{self.statistic:.4g}"),
        ]
        if "loss" in settings:
            rows += [
                ("full loss", f"{self.loss_full:.5g}"),
                ("muted loss", f"{self.loss_muted:.5g}"),
            ]
        if len(self.repeat_pvalues) > 1:
            rows.append(("p-values of the repeats", wording.spread(self.repeat_pvalues)))
        of_pair = "the interaction of " * (self.test == "interaction")
        return Report(
            f"Permutation test of {of_pair}{self.subject}",
            [*facts, wording.resolution(settings, self.min_pvalue)],
            [("quantity", "value"), *rows],
            wording.notes(
                self.settings, self.cautions, [self.subject], [self.predictability], self.dependence
            ),
        )

    def _of_models(self) -> Report:
        low, high = self.settings["interval"]
        null = "the first model's loss is no lower than the second's"
        rows = [
            ("quantity", "value"),
            ("p-value", wording.pvalue_text(self.pvalue)),
            ("loss of the first", f"{self.loss_full:.5g}"),
            ("loss of the second", f"{self.loss_muted:.5g}"),
            ("second less first", f"{self.statistic:.4g}"),
            ("95% interval", f"{low:.3g} to {high:.3g}"),
        ]
        notes = [wording.OF_FITTED, *(f"Warning: {one}." for one in self.cautions)]
        facts = wording.model_facts(self.settings, null, self.min_pvalue)
        return Report(f"Paired permutation test of {self.subject}", facts, rows, notes)

    def plot(self, ax: Any = None) -> Any:
        """Draw the null distribution, its normal curve and the observed statistic."""
        from rfptest.results.display.plots import plot_null

        return plot_null(self, ax)
