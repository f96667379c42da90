"""The tests of features."""

from collections.abc import Hashable, Mapping, Sequence
from dataclasses import replace
from functools import partial
from typing import Any, Unpack

import numpy as np

from rfptest.analysis.accuracy import cross_validated, sample_of
from rfptest.analysis.neighbours import deferred_checks
from rfptest.analysis.steps import run_analysis
from rfptest.api.options import (
    AnalysisOptions,
    ImportanceOptions,
    Options,
    check_options,
    lists_options,
)
from rfptest.api.reading import FILE_NAME, READING_NOTES
from rfptest.data.loading import load_study
from rfptest.data.study import Group, Study
from rfptest.data.table import Names
from rfptest.inference.base import Call, Common, Method
from rfptest.inference.muting.predictability import deferred_predictability
from rfptest.inference.outcome import ALPHA, Outcome, acted_on, adjust, merge, merged, penalty
from rfptest.inference.registry import check_response, method_named, resolve
from rfptest.inference.running.checkpoint import Checkpoint
from rfptest.inference.running.job import Job
from rfptest.inference.running.run import run_job
from rfptest.inference.scores.settings import Interactions, Scores
from rfptest.results.analysis import Analysis
from rfptest.results.importance import ImportanceResult
from rfptest.results.mediation import MediationResult
from rfptest.results.single import PermutationResult
from rfptest.support.checks import (
    DataWarning,
    ResolutionWarning,
    check_real,
    check_seed,
    listing,
    warn,
)
from rfptest.support.progress import shows_progress

# If all repeats' nulls have more values than this, the median one's is worked out again.
_MAX_KEPT_NULLS = 500_000
_ACCURACY_ROWS = 500


@shows_progress
@lists_options(AnalysisOptions)
def analyze(X: Any, y: Any, alpha: float = ALPHA, **options: Unpack[AnalysisOptions]) -> Analysis:
    """Find which features matter, how much, and in what way.

    Each feature, and each group of features that stand in for each other, is tested given all
    the others by `method="scores"`. The findings are the smallest that pass.

    Parameters
    ----------
    X
        A NumPy array, or a pandas, polars or Arrow table. It may hold numbers, labels,
        dates and missing values.
    y
        Numbers or class labels, one for each row. Rows in which it is missing are left out.
        It may also be a table of several responses, or censored times: with `event`, or as
        scikit-survival's structured array.
    alpha
        The false discovery rate of the findings.

    Examples
    --------
    >>> X, y = rfptest.datasets.chain(rng=0)
    >>> analysis = rfptest.analyze(X, y, rng=0)
    >>> print(analysis)
    >>> analysis.to_frame()
    """
    if "given" in options:
        raise TypeError(
            "analyze() has no option 'given', since it tests each feature given all the others; "
            "name the columns that are always to be allowed for in covariates="
        )
    check_options("analyze", options, AnalysisOptions)
    alpha, given = check_real("alpha", alpha, 0, 1), _given(options)
    checkpoint = _checkpoint(given)
    study = load_study(X, y, given, skip_gaps=True)
    analysis = run_analysis(Call(X, study, [], given), alpha, checkpoint)
    analysis.settings.update(_codes(study))
    if study.n_left_out:
        analysis.settings["n_left_out"] = study.n_left_out
    if isinstance(name := getattr(y, "name", None), str) and name:
        analysis.settings["target"] = name
    if isinstance(attributes := getattr(X, "attrs", None), dict) and READING_NOTES in attributes:
        analysis.reading.extend(attributes[READING_NOTES])
        analysis.settings["file"] = attributes[FILE_NAME]
    return analysis


@shows_progress
@lists_options(Options)
def feature_test(X: Any, y: Any, features: Any, **options: Unpack[Options]) -> PermutationResult:
    """Test whether a feature, or a group of them, helps to predict y.

    Parameters
    ----------
    X
        A NumPy array, or a pandas, polars or Arrow table. It may hold numbers, labels,
        dates and missing values.
    y
        Numbers or class labels, one for each row. Scores also take a table of several responses,
        or censored times, as `analyze` does.
    features
        A column's name or index, or a list of them to be tested as one group.

    Examples
    --------
    >>> X, y = rfptest.datasets.chain(rng=0)
    >>> rfptest.feature_test(X, y, 1, method="blocks", rng=0).pvalue
    0.001
    """
    call = _call("feature_test", X, y, options, Options)
    call = replace(call, groups=[_group(call.study.data.table.names, features, "features")])
    return _test_one(call, resolve(call))


@shows_progress
@lists_options(Options)
def overall_test(X: Any, y: Any, **options: Unpack[Options]) -> PermutationResult:
    """Test whether any feature helps to predict y, as an F-test does in a linear model.

    With `swap="trees"`, muting defaults to "permute_per_tree", since one shuffle of every
    column gives too many false positives.

    Parameters
    ----------
    X, y
        The table and the response, as in `feature_test`.
    """
    call = _call("overall_test", X, y, options, Options)
    group = method_named(call.options).overall_group(call.options, call.study)
    call = replace(call, groups=[group], overall=True)
    return _test_one(call, resolve(call))


@shows_progress
@lists_options(ImportanceOptions)
def importance(
    X: Any, y: Any, features: Any = None, **options: Unpack[ImportanceOptions]
) -> ImportanceResult:
    """Test each feature in turn, and adjust the p-values for their number.

    With the same seed and `n_permutations`, each row is just what `feature_test` gives.

    Parameters
    ----------
    X, y
        The table and the response, as in `feature_test`.
    features
        The columns to test, by default all; or named groups, as {"name": [columns]}.
    """
    call = _call("importance", X, y, options, ImportanceOptions)
    names, given = call.study.data.table.names, call.options
    labels, groups = named_groups(call.study, features)
    call = replace(call, groups=groups)
    checkpoint = _checkpoint(given)
    method = resolve(call)
    cautions = [*method.cautions(call.study, groups), *_check_resolution(len(groups), method)]
    job = Job(call.study, groups, method, keep_null=False)
    repeats = list(run_job(job, given.get("executor"), checkpoint))
    cautions += checkpoint.cautions if checkpoint else []
    repeat_pvalues = [[outcome.pvalue for outcome in outcomes] for outcomes in repeats]
    shown = list(map(merged, repeats))
    pvalues = [outcome.pvalue for outcome in shown]
    adjusted = adjust(np.array(pvalues), method.common.adjust)
    responses = call.study.data.response.names
    in_vain = adjusted.min() > ALPHA and features is None and len(groups) > 1
    return ImportanceResult(
        features=labels,
        columns=[[names.labels[column] for column in group] for group in groups],
        pvalues=np.array(pvalues),
        pvalues_adjusted=adjusted,
        statistics=np.array([outcome.statistic for outcome in shown]),
        z_scores=np.array([outcome.z_score for outcome in shown]),
        losses_full=np.array([outcome.loss_full for outcome in shown]),
        losses_muted=np.array([outcome.loss_muted for outcome in shown]),
        repeat_pvalues=np.array(repeat_pvalues),
        min_pvalue=method.min_pvalue,
        settings={**_described(call, method), "adjust": method.common.adjust},
        cautions=[*call.study.cautions, *cautions, *_raised(shown)],
        r_squared=_proxy_check(call, pvalues, method),
        model_r_squared=_deferred_accuracy(call.study, method.common.seed) if in_vain else None,
        dependence=deferred_checks(call.study),
        acts_on=[
            acted_on(outcome, responses, ALPHA) if pvalue <= ALPHA else []
            for outcome, pvalue in zip(shown, adjusted, strict=True)
        ]
        if responses
        else None,
    )


@shows_progress
@lists_options(Options)
def mediation_test(
    X: Any, y: Any, feature: Any, mediator: Any, **options: Unpack[Options]
) -> MediationResult:
    """Test a feature without a possible mediator in the table, then with it.

    The two steps share one seed, and so one split of the rows.

    Parameters
    ----------
    X, y
        The table and the response, as in `feature_test`.
    feature, mediator
        Each a column's name or index, or a list of them.
    """
    call = _call("mediation_test", X, y, options, Options)
    study, table = call.study, call.study.data.table
    group = _group(table.names, feature, "feature")
    between = _group(table.names, mediator, "mediator")
    if both := [table.names.labels[column] for column in group if column in between]:
        raise ValueError(f"{listing(both)} is both the feature and the mediator; name two columns")
    call.options["rng"] = check_seed(options.get("rng"))
    widened = method_named(call.options).widened(call.options, study, between)
    call = replace(call, groups=[group], options=widened)
    method = resolve(call)

    kept = table.others(between)
    narrowed = _given(method.narrowed(call.options, study, kept))
    first = Call(X, study.select(kept), [tuple(map(kept.index, group))], narrowed)
    # The first step mutes the larger share of the columns, so its cautions cover both.
    without = _test_one(first, resolve(first))
    return MediationResult(
        mediator=[table.names.labels[column] for column in between],
        without_mediator=without,
        with_mediator=_test_one(call, method, without.cautions),
    )


@shows_progress
@lists_options(Options)
def interaction_test(
    X: Any, y: Any, first: Any, second: Any, **options: Unpack[Options]
) -> PermutationResult:
    """Test whether two features act together, beyond what each does alone.

    Under the null their effects add up, whatever their shapes: on the scale of y itself, of the
    log odds of a class, or of the log hazard. Counts interact only if their logarithms do too.
    The method is always "scores".

    Parameters
    ----------
    X, y
        The table and the response, as in `feature_test`.
    first, second
        Each a column's name or index, or a list of them.
    """
    method = {"method": Scores.name}
    if _given(options).get("method", Scores.name) != Scores.name:
        raise ValueError(
            f"method={options['method']!r} has no test of interactions; use method='scores'"
        )
    call = _call("interaction_test", X, y, {**options, **method}, Options)
    names = call.study.data.table.names
    sides = _group(names, first, "first"), _group(names, second, "second")
    if both := [names.labels[column] for column in sides[0] if column in sides[1]]:
        raise ValueError(f"{listing(both)} is both first and second; name two columns")
    call = replace(call, groups=[sides[0] + sides[1]])
    settings = Interactions.of(call, Common.from_options(call.options), [sides])
    return _test_one(call, settings, test="interaction")


def _call(function: str, X: Any, y: Any, options: Mapping[str, Any], known: type) -> Call:
    """Check what can be checked before the groups are known."""
    check_options(function, options, known)
    given = _given(options)
    if "adjust" in options:
        given["adjust"] = options["adjust"] or "none"
    method = method_named(given)
    if not hasattr(X, "fit"):  # A model in place of the table has an error of its own.
        check_response(method, y)
    return Call(X, load_study(X, y, given), [], given)


def _checkpoint(given: dict[str, Any]) -> Checkpoint | None:
    """Open any checkpoint. Its seed serves where none is given."""
    checkpoint = Checkpoint(given["checkpoint"]) if "checkpoint" in given else None
    if checkpoint and checkpoint.seed is not None:
        given.setdefault("rng", checkpoint.seed)
    return checkpoint


def _given(options: Mapping[str, Any]) -> dict[str, Any]:
    return {name: value for name, value in options.items() if value is not None}


def _test_one(
    call: Call, method: Method, cautions: list[str] | None = None, test: str = "feature"
) -> PermutationResult:
    study, options, n_repeats = call.study, call.options, method.common.n_repeats
    if cautions is None:
        cautions = [*study.cautions, *method.cautions(study, call.groups)]
    keep_all = n_repeats == 1 or n_repeats * method.n_permutations <= _MAX_KEPT_NULLS
    executor = options.get("executor")
    [outcomes] = run_job(Job(study, call.groups, method, keep_all), executor)
    pvalues = [outcome.pvalue for outcome in outcomes]
    pvalue, middle = merge(pvalues)
    shown = outcomes[middle]
    if not keep_all:
        [[again]] = run_job(Job(study, call.groups, method, True), executor, repeats=[middle])
        shown = shown._replace(null=again.null)
    responses = study.data.response.names
    return PermutationResult.of(
        shown._replace(pvalue=pvalue),
        test="overall" if call.overall else test,
        features=[study.data.table.names.labels[column] for column in call.groups[0]],
        repeat_pvalues=np.array(pvalues),
        min_pvalue=method.min_pvalue,
        settings=_described(call, method),
        cautions=list(dict.fromkeys([*cautions, *_raised([shown])])),
        r_squared=_proxy_check(call, [pvalue], method),
        dependence=deferred_checks(study),
        acts_on=(acted_on(shown, responses, ALPHA) if pvalue <= ALPHA else [])
        if responses
        else None,
    )


def _group(names: Names, columns: Any, role: str) -> Group:
    group = names.find_all(columns, role)
    if not group:
        raise ValueError(f"{role} is empty; name at least one column")
    return group


def named_groups(study: Study, features: Any) -> tuple[list[Hashable], list[Group]]:
    names, every = study.data.table.names, study.data.table.others(study.covariates)
    if isinstance(features, Mapping):
        groups = [_group(names, columns, f"group {name!r}") for name, columns in features.items()]
        if not groups:
            raise ValueError("features is empty; name at least one group")
        return list(features), groups
    places = every if features is None else _group(names, features, "features")
    return [names.labels[place] for place in places], [(place,) for place in places]


def _described(call: Call, method: Method) -> dict[str, Any]:
    return method.describe(call.study) | _codes(call.study)


def _codes(study: Study) -> dict[str, int]:
    n_codes = study.data.response.n_codes
    return {"n_codes": n_codes} if n_codes else {}


def _deferred_accuracy(study: Study, seed: int) -> Any:
    """It would take longer than the tests, so it waits until a summary asks for it."""
    return partial(cross_validated, sample_of(study, _ACCURACY_ROWS, seed), seed)


def _check_resolution(n_tests: int, method: Method) -> list[str]:
    adjustment = penalty(n_tests, method.common.adjust, 1)
    if adjustment * method.min_pvalue <= ALPHA * (1 + 1e-12):
        return []
    factor = penalty(n_tests, method.common.adjust, method.common.n_repeats)
    message = (
        f"with n_permutations={method.n_permutations:,} and {n_tests:,} tests, a lone important "
        f"feature cannot reach an adjusted p-value of {ALPHA}; "
        + method.finer(int(np.ceil(factor / ALPHA - 1e-9)) - 1)
    )
    return [warn(message, ResolutionWarning)]


def _raised(outcomes: Sequence[Outcome]) -> list[str]:
    """Warn of what the tests themselves came upon, wherever they ran."""
    found = dict.fromkeys(outcome.caution for outcome in outcomes)
    return [warn(caution, DataWarning) for caution in found if caution]


def _proxy_check(call: Call, pvalues: Sequence[float], method: Method) -> Any:
    data = call.study.data
    if method.flags_proxies and min(map(len, call.groups)) < data.table.n_columns:
        return deferred_predictability(data, call.groups, pvalues)
    return [None] * len(call.groups)
