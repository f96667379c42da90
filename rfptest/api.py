"""The tests of features. Their options are listed in `rfptest.Options`."""

from collections.abc import Hashable, Mapping, Sequence
from dataclasses import replace
from typing import Any, Unpack

import numpy as np

from rfptest.checks import ResolutionWarning, check_seed, listing, warn
from rfptest.data.study import Group, Study, load_study
from rfptest.data.table import Names
from rfptest.methods.calibration import check_calibration
from rfptest.methods.checkpoint import Checkpoint
from rfptest.methods.job import Job
from rfptest.methods.options import ImportanceOptions, Options
from rfptest.methods.predictability import deferred_predictability
from rfptest.methods.run import run_job
from rfptest.methods.settings import Settings, check_names, resolve
from rfptest.permute.outcome import ALPHA, adjust, merge, penalty
from rfptest.results.importance import ImportanceResult
from rfptest.results.mediation import MediationResult
from rfptest.results.single import PermutationResult


def feature_test(X: Any, y: Any, features: Any, **options: Unpack[Options]) -> PermutationResult:
    """Test whether a feature, or a group of them, helps to predict y.

    Parameters
    ----------
    X
        A NumPy array, or a pandas, polars or Arrow table. It may hold numbers, labels,
        dates and missing values.
    y
        Numbers or class labels, one for each row.
    features
        A column's name or index, or a list of them to be tested as one group.
    **options
        See `rfptest.Options`. `method="trees"`, the default, is Algorithm 1 of Coleman,
        Peng and Mentch (2022); `method="blocks"` is exact.
    """
    check_names("feature_test", options, Options)
    study = load_study(X, y, options)
    group = _group(study.data.table.names, features, "features")
    return _test_one("feature", study, group, resolve(X, study, [group], options), options)


def overall_test(X: Any, y: Any, **options: Unpack[Options]) -> PermutationResult:
    """Test whether any feature helps to predict y, as an F-test does in a linear model.

    Arguments are as in `feature_test`. With `method="trees"`, muting defaults to
    "permute_per_tree", since one shuffle of every column gives too many false positives.
    """
    check_names("overall_test", options, Options)
    study = load_study(X, y, options)
    if options.get("muting") is None and options.get("method") != "blocks":
        options["muting"] = "permute_per_tree"
    group = tuple(range(study.data.table.n_columns))
    return _test_one("overall", study, group, resolve(X, study, [group], options), options)


def importance(
    X: Any, y: Any, features: Any = None, **options: Unpack[ImportanceOptions]
) -> ImportanceResult:
    """Test each feature in turn, and adjust the p-values for their number.

    Parameters
    ----------
    X, y
        As in `feature_test`.
    features
        The columns to test, by default all; or named groups, as {"name": [columns]}.
    **options
        See `rfptest.ImportanceOptions`. With the same seed and `n_permutations`, each
        row is just what `feature_test` gives.
    """
    check_names("importance", options, ImportanceOptions)
    study = load_study(X, y, options)
    labels, groups = _named_groups(study.data.table.names, features)
    path = options.get("checkpoint")
    checkpoint = None if path is None else Checkpoint(path)
    if checkpoint and options.get("rng") is None:
        options["rng"] = checkpoint.seed
    settings = resolve(X, study, groups, options)
    cautions = _cautions(
        check_calibration(study, groups, settings), _check_resolution(groups, settings)
    )
    job = Job(study, groups, settings, keep_null=False)
    repeats = run_job(job, options.get("executor"), checkpoint, options.get("progress", True))
    repeat_pvalues = [[outcome.pvalue for outcome in outcomes] for outcomes in repeats]
    pvalues, middles = zip(*map(merge, repeat_pvalues), strict=True)
    shown = [outcomes[middle] for outcomes, middle in zip(repeats, middles, strict=True)]
    names = study.data.table.names.labels
    return ImportanceResult(
        features=labels,
        columns=[[names[column] for column in group] for group in groups],
        pvalues=np.array(pvalues),
        pvalues_adjusted=adjust(np.array(pvalues), settings.adjust),
        statistics=np.array([outcome.statistic for outcome in shown]),
        z_scores=np.array([outcome.z_score for outcome in shown]),
        losses_full=np.array([outcome.loss_full for outcome in shown]),
        losses_muted=np.array([outcome.loss_muted for outcome in shown]),
        repeat_pvalues=np.array(repeat_pvalues),
        min_pvalue=settings.min_pvalue,
        settings={**settings.describe(study), "adjust": settings.adjust},
        cautions=cautions,
        r_squared=_proxy_check(study, groups, pvalues, settings),
    )


def mediation_test(
    X: Any, y: Any, feature: Any, mediator: Any, **options: Unpack[Options]
) -> MediationResult:
    """Test a feature without a possible mediator in the table, then with it.

    `feature` and `mediator` are each a column or a list of columns; the other arguments
    are as in `feature_test`. The two steps share one seed, and so one split of the rows.
    """
    check_names("mediation_test", options, Options)
    study = load_study(X, y, options)
    table = study.data.table
    group, between = (
        _group(table.names, feature, "feature"),
        _group(table.names, mediator, "mediator"),
    )
    if both := [table.names.labels[column] for column in group if column in between]:
        raise ValueError(f"{listing(both)} is both the feature and the mediator; name two columns")
    options["rng"] = check_seed(options.get("rng"))
    settings = resolve(X, study, [group], options)

    kept = table.others(between)
    reduced, places = study.select(kept), tuple(map(kept.index, group))
    narrowed = {**options, "muting": settings.muting, "covariance": None}
    if options.get("mtry") is not None:
        narrowed["mtry"] = min(settings.bagging.rules.mtry, len(kept))
    first = resolve(X, reduced, [places], narrowed)
    if settings.covariance is not None:
        first = replace(first, covariance=settings.covariance[np.ix_(kept, kept)])
    # The first step mutes the larger share of the columns, so its caution covers both.
    without = _test_one("feature", reduced, places, first, options)
    return MediationResult(
        mediator=[table.names.labels[column] for column in between],
        without_mediator=without,
        with_mediator=_test_one("feature", study, group, settings, options, without.cautions),
    )


def _test_one(
    test: str,
    study: Study,
    group: Group,
    settings: Settings,
    options: Options,
    cautions: list[str] | None = None,
) -> PermutationResult:
    if cautions is None:
        cautions = _cautions(check_calibration(study, [group], settings))
    job = Job(study, [group], settings, keep_null=True)
    [outcomes] = run_job(job, options.get("executor"), None, options.get("progress", True))
    pvalues = [outcome.pvalue for outcome in outcomes]
    pvalue, middle = merge(pvalues)
    return PermutationResult.of(
        replace(outcomes[middle], pvalue=pvalue),
        test=test,
        features=[study.data.table.names.labels[column] for column in group],
        repeat_pvalues=np.array(pvalues),
        min_pvalue=settings.min_pvalue,
        settings=settings.describe(study),
        cautions=cautions,
        r_squared=_proxy_check(study, [group], [pvalue], settings),
    )


def _group(names: Names, columns: Any, role: str) -> Group:
    group = names.find_all(columns, role)
    if not group:
        raise ValueError(f"{role} is empty; name at least one column")
    return group


def _named_groups(names: Names, features: Any) -> tuple[list[Hashable], list[Group]]:
    if isinstance(features, Mapping):
        groups = [_group(names, columns, f"group {name!r}") for name, columns in features.items()]
        if not groups:
            raise ValueError("features is empty; name at least one group")
        return list(features), groups
    places = range(len(names.labels)) if features is None else _group(names, features, "features")
    return [names.labels[place] for place in places], [(place,) for place in places]


def _check_resolution(groups: Sequence[Group], settings: Settings) -> str | None:
    factor = penalty(len(groups), settings.adjust, settings.n_repeats)
    if factor / (settings.n_permutations + 1) <= ALPHA * (1 + 1e-12):
        return None
    cure = f"raise n_permutations to {int(np.ceil(factor / ALPHA - 1e-9)) - 1:,} or more"
    if settings.n_permutations + 1 == settings.n_versions**settings.n_blocks:
        cure = "these are all that the blocks allow, so test fewer features, or use more blocks"
    message = (
        f"with n_permutations={settings.n_permutations:,} and {len(groups):,} tests, a lone "
        f"important feature cannot reach an adjusted p-value of {ALPHA}; {cure}"
    )
    warn(message, ResolutionWarning)
    return message


def _cautions(*messages: str | None) -> list[str]:
    return [message for message in messages if message]


def _proxy_check(
    study: Study, groups: Sequence[Group], pvalues: Sequence[float], settings: Settings
) -> Any:
    partial = min(map(len, groups)) < study.data.table.n_columns
    if partial and settings.muting in ("permute", "permute_per_tree"):
        return deferred_predictability(study.data, groups, pvalues)
    return [None] * len(groups)
