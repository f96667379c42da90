"""Makes a study's predictors, with the whitening that its rows call for."""

from collections.abc import Sequence
from typing import Any

from rfptest.data.study import Study
from rfptest.dependence.covariance import Covariance
from rfptest.dependence.tiles import units_of
from rfptest.dependence.whitening import Weighting, Whitening, fit_intercepts
from rfptest.regression.predictors import Predictors
from rfptest.regression.response_fit import ResponseFit
from rfptest.regression.scales import has_long_tail, normal_scores
from rfptest.regression.span import Span
from rfptest.regression.survival import hazards_of, working_response
from rfptest.regression.terms import RESUMED_FROM, columns_of
from rfptest.support.arrays import Floats

_SEASONAL_COLUMNS = 30
_ROWS_A_LINE, _MAX_LINES = 10, 60


def weighted_predictors(study: Study, given: Sequence[int] | None = None) -> Predictors:
    """Whiten by the weights alone. `study` must be compact. By default all columns are given."""
    table, weights = study.data.table, study.data.weights
    whiten = Whitening() if weights is None else Weighting(weights)
    given = range(table.n_columns) if given is None else given
    made = None
    if len(given) == table.n_columns:
        key = tuple(one is not None and one.tobytes() for one in (weights, study.clusters))
        made = table.derived.setdefault(key, {})
    return Predictors(table, given, whiten, study.clusters, made=made)


def outputs_of(study: Study, given: Sequence[int] | None = None) -> Floats:
    """Return the response as least squares is to fit it: outputs by rows, centred."""
    if hazards := hazards_of(study.data):
        return working_response(hazards, weighted_predictors(study, given))
    return study.data.response.standardized()


def own_scale_fit(
    study: Study,
    predictors: Predictors,
    outputs: Floats,
    plain: bool = False,
    logistic: bool = False,
    estimates: bool = False,
) -> ResponseFit:
    """Fit outputs as they are. On a long table, begin from the terms that the tests choose.

    Those would be the wrong ones for a long tail. Its terms must then hold in more than a few
    rows, as they must on any table if the fit is for `estimates`.
    """
    is_long = predictors.n_rows > RESUMED_FROM
    if study.data.response.event is not None or not (is_long or estimates):
        return ResponseFit(predictors, outputs, logistic, plain)
    outliers, like = has_long_tail(outputs), None
    if is_long and not outliers and not study.places.axes:
        like = ResponseFit(predictors, normal_scores(outputs), plain=True, thorough=False)
    return ResponseFit(predictors, outputs, logistic, plain, like, has_outliers=outliers)


def predictors_of(study: Study, given: Sequence[int], outputs: Floats) -> Predictors:
    """Also whiten by the likeness of errors in a cluster, or close in time or space."""
    weighted = weighted_predictors(study, given)
    if study.is_independent:
        return weighted
    first, _, made = _kept_whitening(study, weighted, outputs)
    return _after(study, weighted, first, made)


def _kept_whitening(
    study: Study, weighted: Predictors, outputs: Floats
) -> tuple[Whitening, bool, dict[Any, Any]]:
    """Return the whitening, whether it has patches, and a place for what is worked out with it."""
    return weighted.kept(
        ("whitening", outputs.tobytes()),
        lambda: (*_whitening(study, weighted, outputs), dict[Any, Any]()),
    )


def _after(
    study: Study, weighted: Predictors, first: Whitening, made: dict[Any, Any] | None = None
) -> Predictors:
    whiten, units = weighted.whiten.after(first), units_of(study)
    predictors = Predictors(weighted.table, weighted.given, whiten, study.clusters, units, made)
    predictors.is_sampled &= not study.places.axes  # A sample would lose the neighbours.
    return predictors


def _whitening(study: Study, weighted: Predictors, outputs: Floats) -> tuple[Whitening, bool]:
    if study.clusters is not None and not study.places.axes:
        errors = outputs - own_scale_fit(study, weighted, outputs).full.span.fitted(outputs)
        return fit_intercepts(errors, study.clusters), False
    # Terms that were chosen before any whitening would take up the dependence itself.
    columns = range(study.data.table.n_columns)[:_SEASONAL_COLUMNS]
    features = [weighted.variable(column).line for column in columns]
    covariance = Covariance(study.places, study.clusters, features)
    rough = covariance.fit(outputs, weighted.constant.design(), rough=True)
    fit = ResponseFit(_after(study, weighted, rough), outputs, plain=True).full
    # So would a term that was chosen by chance, which would then seem the more certain.
    strong = [term for term in fit.span.terms if set(columns_of([term])) <= set(fit.strong)]
    # A weak effect that is left in the errors passes for dependence, so fit every line if few.
    # Not in time, where a few lines can take up a whole season.
    most = min(weighted.n_rows // _ROWS_A_LINE, _MAX_LINES)
    lines = [(main,) for c in weighted.given[: most + 1] for main in weighted.variable(c).mains]
    is_safe = study.places.time is None and max(len(lines), len(weighted.given)) <= most
    span = Span(fit.span.n_rows, fit.span.whiten, strong + lines * is_safe)
    # The effect of a column that is not given would pass for patches, so ask the fit of them all.
    patches = (
        len(weighted.given) == study.data.table.n_columns
        or _kept_whitening(study, weighted_predictors(study), outputs)[1]
    )
    whiten = covariance.fit(outputs - span.fitted(outputs), span.design(), patches=patches)
    return whiten, covariance.has_patches
