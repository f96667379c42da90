"""The fit from which effects, shapes and curves are read: of the response as it is."""

from dataclasses import dataclass
from typing import Self

from rfptest.data.study import Study
from rfptest.dependence.whitening import Whitening
from rfptest.regression.long_tails import better_of
from rfptest.regression.predictors import Predictors
from rfptest.regression.response_fit import ResponseFit
from rfptest.regression.setup import outputs_of, own_scale_fit, predictors_of
from rfptest.regression.survival import LOG_HAZARD_NOISE


@dataclass(frozen=True)
class Description:
    response: ResponseFit
    """Its terms are in the columns themselves, as shapes and curves need."""
    best: ResponseFit
    """The same, unless a long tail calls for another to size the effects."""
    weighting: Whitening
    """The whitening by the weights alone."""
    variance_ratio: float
    """The variance that effects are shares of, over that of the fit's target."""

    @classmethod
    def of(cls, study: Study, weighted: Predictors) -> Self:
        outputs, y = outputs_of(study), study.data.response
        predictors = weighted
        if study.places.axes:
            predictors = predictors_of(study, weighted.given, outputs)
        censored = y.event is not None
        response = own_scale_fit(study, predictors, outputs, censored, not y.names, estimates=True)
        best = better_of(response) if response.prices.has_outliers else response
        ratio = 1.0
        if censored:
            ratio = (response.full.span.fitted(outputs).var() + LOG_HAZARD_NOISE) / outputs.var()
        return cls(response, best, weighted.whiten, float(ratio))

    @property
    def is_whitened(self) -> bool:
        return self.response.predictors.whiten is not self.weighting
