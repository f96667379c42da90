"""One model's fits to some regressors: just one, or one for each imputation of missing values."""

from collections.abc import Iterator, Sequence
from functools import cached_property

import numpy as np

from rfptest import tuning
from rfptest.data.study import Study
from rfptest.models.dependence.whitening import Whitening
from rfptest.models.estimates.choice import Chosen, frequency_of, sampling_of
from rfptest.models.estimates.design import Regressor, independent
from rfptest.models.estimates.dispersion import overdispersed
from rfptest.models.estimates.imputation import completed, count_imputations
from rfptest.models.estimates.inference import Regression, Units
from rfptest.models.likelihoods.base import centred_within
from rfptest.support.arrays import Flags, Floats

_OVERDISPERSED = {"Poisson": "negative binomial", "logistic": "overdispersed logistic"}


class Fits:
    """The design is a constant, each regressor's terms in turn, and any indicators of strata."""

    def __init__(
        self,
        study: Study,
        chosen: Chosen,
        regressors: Sequence[Regressor],
        dependence: Whitening | None,
    ) -> None:
        self.study, self.chosen, self.regressors = study, chosen, regressors
        self.name, self._dependence = chosen.model.name, dependence
        self.starts = np.cumsum([1, *(len(one.terms) for one in regressors)])
        """Where each regressor's terms start."""
        self._terms = np.vstack([np.ones(len(study.data.rows)), *(one.terms for one in regressors)])
        self.n_imputations = count_imputations(self._terms)

    @cached_property
    def kept(self) -> Flags:
        """Which terms are fitted: those that the earlier ones and the strata do not fix."""
        terms, model = self._terms, self.chosen.model
        terms = np.where(np.isnan(terms), np.nanmean(terms, axis=1, keepdims=True), terms)
        if self.study.strata is not None:
            terms = centred_within(self.study.strata, terms, np.ones(terms.shape[1]))
        return np.r_[model.has_intercept, independent(terms * (model.weights > 0))[1:]]

    def __iter__(self) -> Iterator[tuple[Floats, Regression]]:
        """Yield the terms of each imputation, and the fit to those that are kept."""
        study, model, sizes = self.study, self.chosen.model, self.study.data.response.sizes
        indicators = self._terms[:0]
        if study.strata is not None and model.strata is None:
            indicators = 1.0 * (study.strata == np.arange(1, study.strata.max() + 1)[:, None])
        # With even sizes, the usual weights give ratios of the means, whatever the dispersion.
        is_uneven = sizes is not None and np.ptp(sizes) > 0 and self.name in _OVERDISPERSED
        sizes = sizes if is_uneven else None
        lone = self.starts[:-1][np.diff(self.starts) == 1]
        each = completed(self._terms, lone, self.chosen.outcomes, frequency_of(study), study.strata)
        for place, terms in enumerate(each):
            design = np.vstack([terms[self.kept], indicators])
            if (
                sizes is not None
                and not place
                and (reweighted := overdispersed(model, design, sizes))
            ):
                model, self.name = reweighted, _OVERDISPERSED[model.name]
            yield terms, Regression(model, design, self._units())

    def _units(self) -> Units:
        study, is_known = self.study, self.chosen.has_known_variance
        groupings, strata = study.groupings, study.strata
        # An effect may vary between strata. If they are many, each is one unit.
        is_many = strata is not None and strata.max() + 1 >= tuning.MANY_STRATA
        if strata is not None and is_many and not (groupings or is_known):
            groupings = [strata]
        return Units(groupings, self._dependence, frequency_of(study), sampling_of(study), is_known)

    def padded(self, contrasts: Floats, fit: Regression) -> Floats:
        """Turn contrasts of the terms into those of a fit's design."""
        return np.pad(contrasts[:, self.kept], [(0, 0), (0, len(fit.design) - self.kept.sum())])
