"""The tests of an analysis: of columns alone, of columns and groups given the rest, of pairs."""

from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import partial
from itertools import combinations
from math import comb
from typing import NamedTuple

import numpy as np

from rfptest import tuning
from rfptest.analysis.findings import adjusted_pvalues, choose_findings, remainders, still_open
from rfptest.data.study import Group
from rfptest.inference.base import Call, Common
from rfptest.inference.outcome import Outcome, adjust, merged
from rfptest.inference.running.checkpoint import Checkpoint
from rfptest.inference.running.job import Job
from rfptest.inference.running.run import run_job, running
from rfptest.inference.scores.settings import Interactions, Scores
from rfptest.models.additive.response import ResponseFit
from rfptest.results.analysis import Interaction
from rfptest.support._random import derive
from rfptest.support.arrays import Floats


class Hypotheses(NamedTuple):
    """The columns and then their groups. One that needed no test has a p-value of inf."""

    groups: list[Group]
    pvalues: Floats
    outcomes: dict[int, Outcome]

    @classmethod
    def untested(cls, groups: Sequence[Group]) -> "Hypotheses":
        return cls(list(groups), np.full(len(groups), np.inf), {})

    def record(self, places: Sequence[int], outcomes: Sequence[Outcome]) -> None:
        for place, outcome in zip(places, outcomes, strict=True):
            self.outcomes[place], self.pvalues[place] = outcome, outcome.pvalue


class Tester(NamedTuple):
    call: Call
    method: Scores
    response: ResponseFit
    alpha: float
    label: str

    def job(self, groups: Sequence[Group]) -> Job:
        """The first repeat uses the fit that is at hand, unless it is to run elsewhere."""
        call, method, seed = self.call, self.method, derive(self.method.common.seed, 0)
        first = None if "executor" in call.options else method.test_of(self.response, seed)
        return Job(call.study, groups, method, False, first)

    def test(self, tested: Hypotheses, places: Sequence[int]) -> None:
        job = self.job([tested.groups[place] for place in places])
        each = run_job(job, self.call.options.get("executor"), label=self.label)
        tested.record(places, list(map(merged, each)))

    def settle(self, tested: Hypotheses, adjusted: Floats) -> None:
        """Draw the null more closely where Monte Carlo error could carry a p-value past alpha."""
        pvalues = tested.pvalues.clip(max=1)
        n_reaching = np.clip(pvalues * tuning.USUAL_DRAWS, 1, tuning.STOP_AFTER)
        errors = np.abs(np.log(adjusted / self.alpha)) * np.sqrt(n_reaching)
        places = np.argsort(errors, kind="stable")[: tuning.CLOSE_CALLS]
        if len(places := places[errors[places] < tuning.CLOSE]) and (
            method := self.method.closely(pvalues[places].min())
        ):
            self._replace(method=method).test(tested, places.tolist())

    def each(self, adjusted: Callable[[Floats], Floats]) -> Hypotheses:
        """Test all the call's groups, which pass if they are `adjusted` to alpha or less."""
        tested = Hypotheses.untested(self.call.groups)
        self.test(tested, range(len(tested.groups)))
        self.settle(tested, adjusted(tested.pvalues))
        return tested

    def in_turn(self, checkpoint: Checkpoint | None) -> Hypotheses:
        """Test the columns, then the groups that could be findings, then what those leave."""
        tested, executor = Hypotheses.untested(self.call.groups), self.call.options.get("executor")
        groups, pvalues, _ = tested
        columns = range(sum(len(group) == 1 for group in groups))
        with running(self.job(self.call.groups), executor, checkpoint, (), self.label) as run:
            tested.record(columns, list(map(merged, run(columns))))
            if left := still_open(groups, pvalues[columns], self.alpha):
                tested.record(left, list(map(merged, run(left))))
        self._test_remainders(tested)
        self.settle(tested, adjusted_pvalues(groups, pvalues))
        self._test_remainders(tested)
        return tested

    def _test_remainders(self, tested: Hypotheses) -> None:
        groups, pvalues, _ = tested
        while rests := remainders(groups, pvalues, choose_findings(groups, pvalues, self.alpha)):
            for place, rest in rests.items():
                groups[place] = rest
            self.test(tested, list(rests))


def paired(
    call: Call,
    common: Common,
    response: ResponseFit,
    findings: Sequence[Group],
    pvalues: Floats,
    alpha: float,
) -> list[Interaction]:
    """Test each pair of the leading findings and other columns. Return them all, the surest first.

    `pvalues` are those of the columns.
    """
    found = {column for one in findings for column in one}
    others = [c for c in np.argsort(pvalues, kind="stable").tolist() if c not in found]
    near = [(c,) for c in others[: tuning.PAIRED_OTHERS] if pvalues[c] <= tuning.PAIRED_PVALUE]
    if not (pairs := list(combinations([*findings, *near][: tuning.PAIRED_FINDINGS], 2))):
        return []
    sides = [
        (first[: tuning.PAIRED_COLUMNS], second[: tuning.PAIRED_COLUMNS]) for first, second in pairs
    ]
    call = replace(call, groups=[first + second for first, second in sides])
    method = Interactions.of(call, common, sides)
    response = response if response.study is call.study else method.fit(call.study)
    # A chance product can be what made a column lead. So the pairs that hold one that is no finding
    # stand for all such pairs that there could have been.
    is_chosen = np.array([second in near for _, second in pairs])
    n_possible = comb(len(findings) + len(others), 2) - comb(len(findings), 2)
    adjusted = partial(_adjusted, np.where(is_chosen, n_possible / max(is_chosen.sum(), 1), 1))
    own = Tester(call, method, response, alpha, "testing pairs").each(adjusted).pvalues
    labels = call.study.data.table.names.labels
    tested = [
        Interaction([labels[c] for c in first], [labels[c] for c in second], *both)
        for (first, second), *both in zip(pairs, own.tolist(), adjusted(own).tolist(), strict=True)
    ]
    return sorted(tested, key=lambda pair: (pair.pvalue_adjusted, pair.pvalue))


def _adjusted(factors: Floats, pvalues: Floats) -> Floats:
    return adjust(np.minimum(factors * pvalues, 1), "bh")
