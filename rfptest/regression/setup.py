"""Makes a study's predictors, with the whitening that its weights and clusters call for."""

from collections.abc import Sequence

from rfptest.data.study import Study
from rfptest.regression.predictors import Predictors
from rfptest.regression.response_fit import ResponseFit
from rfptest.regression.whitening import Weighting, Whitening, fit_intercepts
from rfptest.support.arrays import Floats


def weighted_predictors(study: Study, seed: int, given: Sequence[int] | None = None) -> Predictors:
    """Whiten by the weights alone. `study` must be compact. By default all columns are given."""
    data = study.data
    whiten = Whitening() if data.weights is None else Weighting(data.weights)
    given = range(data.table.n_columns) if given is None else given
    return Predictors(data.table, given, whiten, study.clusters, seed)


def predictors_of(study: Study, given: Sequence[int], outputs: Floats, seed: int) -> Predictors:
    """Also whiten by the likeness of a cluster's errors. `outputs` are the response's, by rows."""
    weighted = weighted_predictors(study, seed, given)
    if study.clusters is None:
        return weighted
    errors = outputs - ResponseFit(weighted, outputs).full.span.fitted(outputs)
    whiten = weighted.whiten.after(fit_intercepts(errors, study.clusters))
    return Predictors(study.data.table, given, whiten, study.clusters, seed)
