"""From a study to its analysis."""

from collections.abc import Hashable, Sequence
from dataclasses import replace
from itertools import combinations, zip_longest
from typing import NamedTuple

import numpy as np

from rfptest.analysis.curves import curves_of
from rfptest.analysis.description import Description
from rfptest.analysis.doubts import disguised, odd_columns, scarce
from rfptest.analysis.effects import effects_of
from rfptest.analysis.findings import choose_findings, still_open
from rfptest.analysis.groups import candidate_groups
from rfptest.analysis.neighbours import deferred_checks
from rfptest.analysis.patterns import Pattern, Patterns
from rfptest.analysis.stand_ins import stand_ins
from rfptest.data.study import Group, Study
from rfptest.methods.base import Call, Common
from rfptest.methods.outcome import Outcome, acted_on, adjust, merged
from rfptest.methods.scores.response import fit_response
from rfptest.methods.scores.settings import Interactions, Scores
from rfptest.methods.scores.tested import Tested
from rfptest.regression.accuracy import cross_validated, sample_of
from rfptest.regression.predictors import Predictors
from rfptest.regression.setup import weighted_predictors
from rfptest.regression.terms import RESUMED_FROM
from rfptest.results.analysis import Analysis, Finding, Interaction
from rfptest.results.curves import Curve
from rfptest.results.dependence import notices
from rfptest.running.checkpoint import Checkpoint
from rfptest.running.job import Job
from rfptest.running.run import run_job, running
from rfptest.support._random import derive
from rfptest.support.arrays import Floats
from rfptest.support.blas import one_blas_thread
from rfptest.support.threads import side_by_side, thread_map

# The tests take the streams from 0 up, one for each repeat.
_ACCURACY, _PAIRS = range(2**32 + 1, 2**32 + 3)
_MAX_VALIDATED_ROWS, _MAX_PAIRED_ROWS = 20_000, 10_000
_SUSPECTS = 10
# Pairs are tested among this many of the largest findings, each by its first few columns.
_PAIRED_FINDINGS, _PAIRED_COLUMNS = 8, 3


class _Tests(NamedTuple):
    pvalues: Floats
    outcomes: list[Outcome]


def groups_of(study: Study) -> list[Group]:
    """Return the groups that are tested besides the single columns."""
    with one_blas_thread():
        return candidate_groups(weighted_predictors(study.compact()))


def run_analysis(call: Call, alpha: float, checkpoint: Checkpoint | None) -> Analysis:
    study, common = call.study.compact(), Common.from_options(call.options)
    labels, responses = study.data.table.names.labels, study.data.response.names
    singles: list[Group] = [(column,) for column in range(len(labels))]
    call = replace(call, study=study, groups=singles)
    # This also refuses a table that is too large, before any work is done.
    each_alone = Scores.from_call(call, common).alone(study)
    predictors, n_jobs = weighted_predictors(study), each_alone.common.n_jobs
    # An executor may fork at its first task, which is unsafe while other threads are at work.
    n_stages = 1 if "executor" in call.options else n_jobs
    with one_blas_thread():
        predictors.rank_all(n_jobs)
        described, like_columns, checks, (n_missing, odd), r_squared, (alone, alone_outcomes), _ = (
            side_by_side(
                n_stages,
                lambda: Description.of(study, predictors),
                lambda: candidate_groups(predictors, n_jobs),
                deferred_checks(study, copy=False),
                lambda: (_count_missing(predictors), odd_columns(study.data.table)),
                lambda: _r_squared(study, derive(common.seed, _ACCURACY), common.n_jobs),
                # Work that any thread can share in comes last, so that none is left idle.
                lambda: _tested(call, singles, each_alone, "testing each alone"),
                lambda: _begin_tests(study, predictors, n_stages),
            )
        )
        # Test each column, and each group of like columns, given all the columns outside it.
        groups = [*singles, *like_columns]
        method = Scores.from_call(replace(call, groups=groups), common)
        method = replace(method, reports_groups=False)
        pvalues, outcomes = _tested_in_turn(call, groups, method, alpha, checkpoint)
        # The findings are the smallest of those that pass.
        found = choose_findings(groups, pvalues, alpha)
        strengths = np.array([outcome.statistic for outcome in alone_outcomes])
        ranked = np.argsort(-strengths, kind="stable")
        verdicts = ["related" if p <= alpha else "no evidence" for p in adjust(alone, "bh")]
        acts_on: list[Sequence[Hashable]] = [
            acted_on(outcome, responses, alpha) if verdict == "related" else ()
            for outcome, verdict in zip(alone_outcomes, verdicts, strict=True)
        ]
        members = {i: tuple(sorted(groups[i], key=lambda c: -strengths[c])) for i in found}
        for place in found:
            for column in groups[place]:
                verdicts[column] = "matters" if len(groups[place]) == 1 else "shared"
                acts_on[column] = acted_on(outcomes[place], responses, alpha)

        # Say how much each adds, in what way, and which findings act together.
        effects = effects_of(described, groups, pvalues, found, n_jobs)
        found.sort(key=lambda place: (-effects[place, 0], pvalues[place]))
        leading = [members[place] for place in found]
        shown = [c for turn in zip_longest(*leading) for c in turn if c is not None]
        shown += [column for column in ranked if verdicts[column] == "related"]
        suspects = [column for column in ranked[:_SUSPECTS].tolist() if alone[column] < 0.01]
        (curves, words), pairs, alike, leaks = side_by_side(
            n_stages,
            lambda: _shapes(study, described, leading, verdicts, acts_on, n_jobs),
            lambda: _paired(call, common, leading),
            lambda: stand_ins(predictors, shown),
            lambda: disguised(predictors, study.data.response, suspects),
        )
    estimates, lows, highs = effects[: len(singles)].T.copy()
    return Analysis(
        findings=[
            Finding([labels[c] for c in members[i]], float(pvalues[i]), *effects[i].tolist())
            for i in found
        ],
        r_squared=r_squared,
        features=list(labels),
        verdicts=verdicts,
        pvalues=pvalues[: len(singles)],
        pvalues_alone=alone,
        statistics_alone=strengths,
        effects=estimates,
        effects_low=lows,
        effects_high=highs,
        shapes=[word.shape for word in words],
        points_to=[word.points_to for word in words],
        top_levels=[word.top_level for word in words],
        interactions=[pair for pair in pairs if pair.pvalue_adjusted <= alpha],
        dependence=checks,
        curves=curves,
        stand_ins=alike,
        kinds=[field.kind for field in study.data.table.fields],
        n_missing=n_missing,
        acts_on=list(map(list, acts_on)) if responses else None,
        settings={**method.describe(study), "alpha": alpha, "n_pairs": len(pairs)},
        cautions=[
            *notices(checks),
            *leaks,
            *odd,
            *study.cautions,
            *scarce(study),
        ],
    )


def _shapes(
    study: Study,
    described: Description,
    findings: list[Group],
    verdicts: list[str],
    acts_on: list[Sequence[Hashable]],
    n_jobs: int,
) -> tuple[list[Curve], list[Pattern]]:
    """Return the findings' curves, and each column's pattern."""
    patterns, led = Patterns(study, described.response), {group[0]: group for group in findings}

    def of(column: int) -> tuple[list[Curve], Pattern]:
        group, responses = led.get(column, ()), acts_on[column]
        curves = curves_of(study, described.response, group, responses) if group else []
        own = curves if len(group) == 1 else ()
        return curves, patterns.of(column, verdicts[column], own, *responses[:1])

    others = [c for c, verdict in enumerate(verdicts) if verdict != "no evidence" and c not in led]
    columns, words = [*led, *others], [Pattern()] * len(verdicts)
    found = thread_map(of, columns, n_jobs, "fitting curves")
    for column, (_, pattern) in zip(columns, found, strict=True):
        words[column] = pattern
    return [curve for curves, _ in found for curve in curves], words


def _begin_tests(study: Study, predictors: Predictors, n_jobs: int) -> None:
    """A long table's description leaves threads idle, which can work out what its tests share."""
    if n_jobs > 1 and predictors.is_sampled and study.is_independent and not predictors.is_wide:
        thread_map(lambda column: Tested(predictors, (column,)), predictors.given, n_jobs)
        fit_response(study, predictors.given)


def _count_missing(predictors: Predictors) -> list[int]:
    return [int(np.count_nonzero(predictors.variable(c).gaps)) for c in predictors.given]


def _r_squared(study: Study, seed: int, n_jobs: int) -> float:
    sample, whole = _at_most(study, _MAX_VALIDATED_ROWS, seed), None
    if sample is study and study.is_independent and len(study.data.rows) > RESUMED_FROM:
        whole = Description.of(study, weighted_predictors(study)).best  # Its fits are kept.
    return cross_validated(sample, seed, n_jobs, whole)


def _at_most(study: Study, n_rows: int, seed: int) -> Study:
    return study if len(study.data.rows) <= n_rows else sample_of(study, n_rows, seed)


def _tested(call: Call, groups: Sequence[Group], method: Scores, label: str) -> _Tests:
    """Return each group's p-value, and the outcome of its median repeat."""
    job = Job(call.study, groups, method, keep_null=False)
    outcomes = list(map(merged, run_job(job, call.options.get("executor"), label=label)))
    return _Tests(np.array([one.pvalue for one in outcomes]), outcomes)


def _tested_in_turn(
    call: Call, groups: list[Group], method: Scores, alpha: float, checkpoint: Checkpoint | None
) -> tuple[Floats, dict[int, Outcome]]:
    """The same for the columns, and then for the groups that could be findings. Others get inf."""
    job, pvalues = Job(call.study, groups, method, keep_null=False), np.full(len(groups), np.inf)
    n_columns, outcomes = call.study.data.table.n_columns, dict[int, Outcome]()
    with running(job, call.options.get("executor"), checkpoint, (), "testing") as run:

        def test(places: Sequence[int]) -> None:
            outcomes.update(zip(places, map(merged, run(places)), strict=True))
            pvalues[places] = [outcomes[place].pvalue for place in places]

        test(range(n_columns))
        if left := still_open(groups, pvalues[:n_columns], alpha):
            test(left)
    return pvalues, outcomes


def _paired(call: Call, common: Common, findings: list[Group]) -> list[Interaction]:
    """Test each pair of findings, and return them all, the surest first."""
    pairs = list(combinations(findings[:_PAIRED_FINDINGS], 2))
    if not pairs:
        return []
    sides = [(first[:_PAIRED_COLUMNS], second[:_PAIRED_COLUMNS]) for first, second in pairs]
    study = _at_most(call.study, _MAX_PAIRED_ROWS, derive(common.seed, _PAIRS))
    call = replace(call, study=study, groups=[first + second for first, second in sides])
    pvalues = _tested(
        call, call.groups, Interactions.of(call, common, sides, screens=True), "testing pairs"
    ).pvalues
    labels = call.study.data.table.names.labels
    tested = [
        Interaction([labels[c] for c in first], [labels[c] for c in second], pvalue, adjusted)
        for (first, second), pvalue, adjusted in zip(
            pairs, pvalues.tolist(), adjust(pvalues, "bh").tolist(), strict=True
        )
    ]
    return sorted(tested, key=lambda pair: pair.pvalue)
