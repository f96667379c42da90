"""The result of the two-step mediation test."""

from collections.abc import Hashable
from dataclasses import dataclass
from typing import Any, ClassVar

from rfptest.inference.outcome import ALPHA
from rfptest.results.base import Result
from rfptest.results.display import wording
from rfptest.results.display.report import Report
from rfptest.results.single import PermutationResult
from rfptest.support.words import joined
from rfptest.version import __version__


@dataclass(frozen=True, repr=False, eq=False)
class MediationResult(Result):
    """The result of `mediation_test`: the feature tested without the mediator, then with it.

    Attributes
    ----------
    mediator
        Its columns.
    without_mediator, with_mediator
        The `PermutationResult` of each step.
    pvalue_without, pvalue_with
        Their p-values.
    steps
        Both results, by a name for each.
    settings
        Those of the second step.
    rfptest_version
        The release that ran the test.
    """

    kind: ClassVar[str] = "mediation"

    mediator: list[Hashable]
    without_mediator: PermutationResult
    with_mediator: PermutationResult
    rfptest_version: str = __version__

    @property
    def settings(self) -> dict[str, Any]:  # type: ignore[override]
        return self.with_mediator.settings

    @property
    def pvalue_without(self) -> float:
        return self.without_mediator.pvalue

    @property
    def pvalue_with(self) -> float:
        return self.with_mediator.pvalue

    @property
    def steps(self) -> dict[str, PermutationResult]:
        mediator = joined(self.mediator)
        return {
            f"without {mediator}": self.without_mediator,
            f"with {mediator}": self.with_mediator,
        }

    @property
    def reading(self) -> str:
        """What the two p-values say, at the 0.05 level."""
        feature, mediator = self.with_mediator.subject, joined(self.mediator)
        if self.pvalue_without > ALPHA:
            if self.pvalue_with <= ALPHA:
                return (
                    f"{feature} matters only beside {mediator}: not mediation, but a joint effect."
                )
            return f"{feature} shows no effect in either step, so there is nothing to mediate."
        if self.pvalue_with <= ALPHA:
            return (
                f"{feature} still matters with {mediator} in the table, "
                f"so {mediator} carries at most part of its effect."
            )
        return (
            f"{feature} matters without {mediator}, but not detectably with it. That fits "
            "mediation, though a common cause, or too few rows, would look the same."
        )

    def to_dict(self) -> dict[str, Any]:
        return {**super().to_dict(), "settings": self.settings, "reading": self.reading}

    def table(self) -> dict[str, list[Any]]:
        first, second = self.without_mediator.table(), self.with_mediator.table()
        return {"step": list(self.steps), **{name: first[name] + second[name] for name in first}}

    def report(self) -> Report:
        second, repeated = self.with_mediator.report(), self.settings["n_repeats"] > 1
        rows = [
            [step, f"{one.statistic:.4g}", f"{one.z_score:.2f}", wording.pvalue_text(one.pvalue)]
            + [wording.spread(one.repeat_pvalues)] * repeated
            for step, one in self.steps.items()
        ]
        return Report(
            f"Test of {self.with_mediator.subject} mediated by {joined(self.mediator)}",
            second.facts,
            [["step", "statistic", "z-score", "p-value"] + ["repeats"] * repeated, *rows],
            [self.reading, *second.notes],
        )

    def plot(self, ax: Any = None) -> Any:
        """Draw both steps' null distributions. `ax`, if given, is a pair of axes."""
        from rfptest.results.display.plots import plot_steps

        return plot_steps(self, ax)
