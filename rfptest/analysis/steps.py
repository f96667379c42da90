"""From a study to its analysis."""

from collections.abc import Hashable, Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from rfptest.analysis.doubts import disguised, odd_columns
from rfptest.analysis.effects import Effect, effect_of
from rfptest.analysis.findings import choose_findings
from rfptest.analysis.groups import candidate_groups
from rfptest.analysis.shapes import shape_of
from rfptest.data.study import Group, Study
from rfptest.methods.base import Call, Common
from rfptest.methods.outcome import adjust, merge
from rfptest.methods.scores.response import normal_scores
from rfptest.methods.scores.settings import Scores
from rfptest.regression.accuracy import cross_validated, sample_of
from rfptest.regression.predictors import Predictors
from rfptest.regression.response_fit import ResponseFit
from rfptest.regression.setup import weighted_predictors
from rfptest.regression.terms import columns_of
from rfptest.results.analysis import Analysis, Finding
from rfptest.running.checkpoint import Checkpoint
from rfptest.running.job import Job
from rfptest.running.run import run_job
from rfptest.support._random import derive
from rfptest.support.arrays import Floats
from rfptest.support.blas import one_blas_thread
from rfptest.support.threads import thread_map

# The tests take the streams from 0 up, one for each repeat.
_EFFECTS, _ACCURACY = 2**32, 2**32 + 1
_MAX_VALIDATED_ROWS = 20_000
_SUSPECTS = 10
_FEW_ROWS, _RARE_CLASS = 50, 10


def groups_of(study: Study) -> list[Group]:
    """Return the groups that are tested besides the single columns."""
    with one_blas_thread():
        return candidate_groups(weighted_predictors(study.compact(), 0))


def run_analysis(call: Call, alpha: float, checkpoint: Checkpoint | None) -> Analysis:
    study, common = call.study.compact(), Common.from_options(call.options)
    singles, labels = (
        [(column,) for column in range(study.data.table.n_columns)],
        study.data.table.names.labels,
    )
    predictors = weighted_predictors(study, derive(common.seed, _EFFECTS))
    outputs = study.data.response.standardized()
    with one_blas_thread():
        # Test each column, and each group of like columns, given all the columns outside it.
        groups = [*singles, *candidate_groups(predictors)]
        method = Scores.from_call(replace(call, groups=groups), common)
        pvalues, _ = _tested(call, groups, method, checkpoint)
        # The findings are the smallest of those that pass.
        found = choose_findings(groups, pvalues, alpha)
        alone, strengths = _tested(call, singles, method.alone(study), None)
        verdicts = ["related" if p <= alpha else "no evidence" for p in adjust(alone, "bh")]
        for place in found:
            for column in groups[place]:
                verdicts[column] = "matters" if len(groups[place]) == 1 else "shared"

        # Say how much each adds, and in what way.
        response = ResponseFit(predictors, outputs, logistic=True)
        wanted = sorted({*range(len(singles)), *found})
        sized = thread_map(
            lambda i: effect_of(response, groups[i], pvalues[i]), wanted, method.common.n_jobs
        )
        effects: dict[int, Effect] = dict(zip(wanted, sized, strict=True))
        shapes, points_to, top_levels = _patterns(study, response, verdicts)
        suspects = [
            c for c in np.argsort(-strengths, kind="stable")[:_SUSPECTS].tolist() if alone[c] < 0.01
        ]
        cautions = [*disguised(predictors, outputs, suspects), *odd_columns(study.data.table)]
    findings = [
        Finding(
            [labels[c] for c in sorted(groups[i], key=lambda c: -strengths[c])],
            float(pvalues[i]),
            *effects[i],
        )
        for i in found
    ]
    estimates, lows, highs = np.array(sized[: len(singles)]).T
    seed = derive(common.seed, _ACCURACY)
    return Analysis(
        findings=sorted(findings, key=lambda finding: (-finding.effect, finding.pvalue)),
        r_squared=cross_validated(sample_of(study, _MAX_VALIDATED_ROWS, seed), seed, common.n_jobs),
        features=list(labels),
        verdicts=verdicts,
        pvalues=pvalues[: len(singles)],
        pvalues_alone=alone,
        effects=estimates,
        effects_low=lows,
        effects_high=highs,
        shapes=shapes,
        points_to=points_to,
        top_levels=top_levels,
        settings={**method.describe(study), "alpha": alpha},
        cautions=[*cautions, *study.cautions, *_scarce(study)],
    )


def _tested(
    call: Call, groups: Sequence[Group], method: Scores, checkpoint: Checkpoint | None
) -> tuple[Floats, Floats]:
    """Return each group's p-value and statistic."""
    job, options = Job(call.study, groups, method, keep_null=False), call.options
    repeats = run_job(job, options.get("executor"), checkpoint, options.get("progress", True))
    pvalues = [merge([outcome.pvalue for outcome in outcomes])[0] for outcomes in repeats]
    return np.array(pvalues), np.array([outcomes[0].statistic for outcomes in repeats])


def _patterns(
    study: Study, response: ResponseFit, verdicts: list[str]
) -> tuple[list[str], list[Hashable], list[Hashable]]:
    """Return each column's shape, the class that it points to, and its highest level."""
    predictors: Predictors = response.predictors
    y, target = study.data.response, normal_scores(response.target)
    classes = (
        y.classes
        if len(y.classes) <= 2
        else [y.classes[i] for i in np.flatnonzero(y.values.any(axis=0))]
    )
    rows: list[tuple[str, Any, Any]] = []
    for column, verdict in enumerate(verdicts):
        if verdict == "no evidence":
            rows.append(("", None, None))
            continue
        others = [term for term in response.full.span.terms if column not in columns_of([term])]
        span = predictors.empty_span().extend(others if verdict == "matters" else [])
        word, output, level = shape_of(predictors.variable(column), span, target)
        pointed = None
        if classes and (word != "varies" or level is not None):
            pointed = (
                classes[word not in ("falls", "dips")] if len(target) == 1 else classes[output]
            )
        levels = ("missing", *study.data.table.fields[column].levels)
        rows.append((word, pointed, None if level is None else levels[level]))
    shapes, points_to, top_levels = map(list, zip(*rows, strict=True))
    return shapes, points_to, top_levels


def _scarce(study: Study) -> list[str]:
    """Say where there is little to go on."""
    y, unit = study.data.response, "rows" if study.clusters is None else "clusters"
    messages = []
    if study.n_units < _FEW_ROWS:
        messages.append(f"with only {study.n_units} {unit}, only large effects can be found")
    if y.classes:
        counts = (
            y.values.sum(axis=0) if len(y.classes) > 2 else [(1 - y.values).sum(), y.values.sum()]
        )
        if 0 < (fewest := int(min(counts))) < _RARE_CLASS:
            rarest = y.classes[int(np.argmin(counts))]
            messages.append(f"little can be said of the class {rarest}, with {fewest} of the rows")
    return messages
