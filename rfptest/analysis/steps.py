"""From a study to its analysis."""

from collections.abc import Hashable, Sequence
from dataclasses import replace
from functools import partial
from itertools import zip_longest

import numpy as np

from rfptest import tuning
from rfptest.analysis.accuracy import cross_validated, sample_of
from rfptest.analysis.described import Tested, describe
from rfptest.analysis.description import Describer
from rfptest.analysis.doubts import disguised, lopsided, odd_columns, scarce
from rfptest.analysis.estimation import estimation, references_of
from rfptest.analysis.findings import adjusted_pvalues, choose_findings
from rfptest.analysis.groups import candidate_groups
from rfptest.analysis.joint_effects import joint_effects
from rfptest.analysis.neighbours import deferred_checks
from rfptest.analysis.stand_ins import stand_ins
from rfptest.analysis.testing import Tester, paired
from rfptest.analysis.unsaid import design_notices, second_groupings
from rfptest.data.study import Group, Study
from rfptest.inference.base import Call, Common
from rfptest.inference.outcome import acted_on, adjust
from rfptest.inference.running.checkpoint import Checkpoint
from rfptest.inference.scores.settings import Scores
from rfptest.models.additive.approximations import Approximations
from rfptest.models.additive.response import weighted_predictors
from rfptest.models.estimates.steps import Estimator
from rfptest.results.analysis import Analysis, Finding
from rfptest.results.dependence import notices
from rfptest.support._random import derive
from rfptest.support.blas import one_blas_thread
from rfptest.support.threads import side_by_side

# The tests take the streams from 0 up, one for each repeat.
_SAMPLE, _ACCURACY = range(2**32, 2**32 + 2)


def groups_of(study: Study) -> list[Group]:
    """Return the groups that are tested besides the single columns."""
    with one_blas_thread():
        return list(candidate_groups(weighted_predictors(study.compact(), Approximations())))


def run_analysis(call: Call, alpha: float, checkpoint: Checkpoint | None) -> Analysis:
    study, common = call.study.compact(), Common.from_options(call.options)
    # The covariates go last, so that a feature's place among the results is that of its column.
    features = study.data.table.others(study.covariates)
    study = study.select([*features, *study.covariates]) if study.covariates else study
    table, responses = study.data.table, study.data.response.names
    labels, singles = table.names.labels, [(column,) for column in range(len(features))]
    call = replace(call, study=study, groups=singles)
    # This also refuses a table that is too large, before any work is done.
    method = Scores.from_call(call, common)
    references = references_of(table, call.options.get("reference", {}))
    approximate, n_jobs = call.options.get("approximate", True), method.common.n_jobs
    # An executor may fork at its first task, which is unsafe while other threads are at work.
    n_stages = 1 if "executor" in call.options else n_jobs
    with one_blas_thread():
        response = method.fit(study)
        variables = response.weighted.variables
        predictors = weighted_predictors(
            response.study, method.approximations, range(len(singles)), variables
        )
        unadjusted = method.alone(study).fit(study, variables)
        by_itself = Tester(call, method.alone(study), unadjusted, alpha, "testing each alone")
        sample = whole = replace(study, dispersion=response.study.dispersion)
        if most := method.approximations.sample:
            sample = sample_of(whole, most, derive(common.seed, _SAMPLE))
        like_columns, checks, r_squared, each_alone = side_by_side(
            n_stages,
            lambda: candidate_groups(predictors, n_jobs),
            deferred_checks(study, response.weighted),
            lambda: cross_validated(
                sample,
                derive(common.seed, _ACCURACY),
                approximate,
                response.weighted if sample is whole else None,
            ),
            lambda: by_itself.each(partial(adjust, rule="bh")),
        )
        # Test each column, and each group of like columns, given all the columns outside it.
        method = Scores.from_call(call := replace(call, groups=[*singles, *like_columns]), common)
        tester = Tester(call, method, response, alpha, "testing")
        groups, pvalues, outcomes = tester.in_turn(checkpoint)
        # The findings are the smallest of those that pass.
        found = choose_findings(groups, pvalues, alpha)
        alone_outcomes = list(each_alone.outcomes.values())
        alone, strengths = np.array(
            [(one.pvalue, one.statistic) for one in alone_outcomes]
        ).T.copy()
        ranked = np.argsort(-strengths, kind="stable")
        verdicts = ["related" if p <= alpha else "no evidence" for p in adjust(alone, "bh")]
        acts_on: list[Sequence[Hashable]] = [
            acted_on(outcome, responses, alpha) if verdict == "related" else ()
            for outcome, verdict in zip(alone_outcomes, verdicts, strict=True)
        ]
        members = {i: tuple(sorted(groups[i], key=lambda c: -strengths[c])) for i in found}
        adjusted = adjusted_pvalues(groups, pvalues)
        for place in found:
            for column in groups[place]:
                adjusted[column] = adjusted[place]
                verdicts[column] = "matters" if len(groups[place]) == 1 else "shared"
                acts_on[column] = acted_on(outcomes[place], responses, alpha)

        # Say how much each adds, in what way, and which findings act together.
        describer, tested = Describer(response), Tested(pvalues, verdicts, members, acts_on)
        described = describe(describer, unadjusted, tested, n_jobs)
        joint = joint_effects(describer, groups, like_columns, tested, described, strengths)
        found.sort(key=lambda place: (-described[place].effect.estimate, pvalues[place]))
        leading = [members[place] for place in found]
        shown = [c for turn in zip_longest(*leading) for c in turn if c is not None]
        shown += [column for column in ranked.tolist() if verdicts[column] == "related"]
        suspects = [
            column
            for column in ranked[: tuning.SUSPECTS].tolist()
            if alone[column] < tuning.SUSPECT_PVALUE
        ]
        call = call if study.n_table_rows or not most else replace(call, study=sample)
        pairs = paired(call, common, response, leading, pvalues[: len(singles)], alpha)
        interactions = [pair for pair in pairs if pair.pvalue_adjusted <= alpha]
        places = {label: column for column, label in enumerate(labels)}
        is_whitened = response.study.places.axes and not study.counted
        estimator = Estimator(
            study.counted or study, references, response.dependence if is_whitened else None
        )
        estimated = estimation(
            estimator,
            response.predictors,
            leading,
            [(places[pair.first[0]], places[pair.second[0]]) for pair in interactions],
            alpha,
        )
        alike = stand_ins(predictors, shown)
        unsaid = design_notices(study, call.options.get("sample_weight"))
        unsaid += second_groupings(response)
        leaks = disguised(predictors, study.data.response, suspects)
    words = [described[column].shape for column in range(len(singles))]
    estimates, lows, highs = np.array([described[c].effect for c in range(len(singles))]).T.copy()
    return Analysis(
        findings=[
            Finding([labels[c] for c in members[i]], float(pvalues[i]), *described[i].effect)
            for i in found
        ],
        r_squared=r_squared,
        features=list(labels[: len(singles)]),
        verdicts=verdicts,
        pvalues=pvalues[: len(singles)],
        pvalues_alone=alone,
        statistics_alone=strengths,
        effects=estimates,
        effects_low=lows,
        effects_high=highs,
        shapes=[word.word for word in words],
        points_to=[word.points_to for word in words],
        top_levels=[word.top_level for word in words],
        interactions=interactions,
        dependence=checks,
        curves=[curve for place in found for curve in described[place].curves],
        stand_ins=alike,
        kinds=[field.kind for field in table.fields[: len(singles)]],
        n_missing=[
            int(np.count_nonzero(np.isnan(array))) for array in table.arrays[: len(singles)]
        ],
        acts_on=list(map(list, acts_on)) if responses else None,
        pvalues_adjusted=adjusted[: len(singles)],
        effects_alone=np.array([described[column].alone for column in range(len(singles))]),
        groups=joint,
        qualifiers=[list(word.qualifiers) for word in words],
        **estimated._asdict(),
        settings={**method.describe(study), "alpha": alpha, "n_pairs": len(pairs)},
        cautions=[
            *notices(checks),
            *unsaid,
            *leaks,
            *odd_columns(table),
            *study.cautions,
            *scarce(study),
            *lopsided(study),
            *(checkpoint.cautions if checkpoint else ()),
        ],
    )
