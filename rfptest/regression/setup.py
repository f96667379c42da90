"""Makes a study's predictors, with the whitening that its rows call for."""

from collections.abc import Sequence

from rfptest.data.study import Study
from rfptest.dependence.covariance import Covariance
from rfptest.dependence.tiles import units_of
from rfptest.dependence.whitening import Weighting, Whitening, fit_intercepts
from rfptest.regression.predictors import Predictors
from rfptest.regression.response_fit import ResponseFit
from rfptest.regression.span import Span
from rfptest.regression.survival import hazards_of, working_response
from rfptest.regression.terms import columns_of
from rfptest.support.arrays import Floats

_SEASONAL_COLUMNS = 30


def weighted_predictors(study: Study, seed: int, given: Sequence[int] | None = None) -> Predictors:
    """Whiten by the weights alone. `study` must be compact. By default all columns are given."""
    data = study.data
    whiten = Whitening() if data.weights is None else Weighting(data.weights)
    given = range(data.table.n_columns) if given is None else given
    return Predictors(data.table, given, whiten, study.clusters, seed)


def outputs_of(study: Study, given: Sequence[int] | None = None) -> Floats:
    """Return the response as least squares is to fit it: outputs by rows, centred."""
    if hazards := hazards_of(study.data):
        return working_response(hazards, weighted_predictors(study, 0, given))
    return study.data.response.standardized()


def predictors_of(study: Study, given: Sequence[int], outputs: Floats, seed: int) -> Predictors:
    """Also whiten by the likeness of errors in a cluster, or close in time or space."""
    weighted = weighted_predictors(study, seed, given)
    if study.is_independent:
        return weighted

    def after(first: Whitening) -> Predictors:
        whiten, units = weighted.whiten.after(first), units_of(study)
        predictors = Predictors(study.data.table, given, whiten, study.clusters, seed, units)
        predictors.is_sampled &= not study.places.axes  # A sample would lose the neighbours.
        return predictors

    if study.clusters is not None and not study.places.axes:
        errors = outputs - ResponseFit(weighted, outputs).full.span.fitted(outputs)
        return after(fit_intercepts(errors, study.clusters))
    # Terms that were chosen before any whitening would take up the dependence itself.
    columns = range(study.data.table.n_columns)[:_SEASONAL_COLUMNS]
    features = [weighted.variable(column).line for column in columns]
    covariance = Covariance(study.places, study.clusters, features)
    fit = ResponseFit(
        after(covariance.fit(outputs, weighted.constant.design(), rough=True)), outputs, plain=True
    ).full
    # So would a term that was chosen by chance, which would then seem the more certain.
    strong = [term for term in fit.span.terms if set(columns_of([term])) <= set(fit.strong)]
    span = Span(fit.span.n_rows, fit.span.whiten, strong)
    return after(covariance.fit(outputs - span.fitted(outputs), span.design()))
