"""The fit of a study's response from the given columns, whitened as its rows call for."""

from collections.abc import Sequence
from dataclasses import replace
from functools import partial

import numpy as np

from rfptest import tuning
from rfptest.data.study import Study
from rfptest.models.additive.approximations import Approximations
from rfptest.models.additive.cells import Cells
from rfptest.models.additive.contrasts import collinear
from rfptest.models.additive.dictionary import Dictionary
from rfptest.models.additive.lasso import Ban, Fit, lasso, reading
from rfptest.models.additive.predictors import Predictors, Variables
from rfptest.models.additive.terms import Terms
from rfptest.models.dependence.covariance import Covariance
from rfptest.models.dependence.rows import whitening_of, within_strata
from rfptest.models.dependence.whitening import Weighting, Whitening, fit_intercepts
from rfptest.models.families.base import link_design
from rfptest.models.families.choice import family_of
from rfptest.models.families.dispersion import dispersion_of
from rfptest.models.families.linked import PerUnit
from rfptest.support.arrays import Floats


def weighted_predictors(
    study: Study,
    approximations: Approximations,
    given: Sequence[int] | None = None,
    variables: Variables | None = None,
) -> Predictors:
    """Whiten by strata and weights alone. `study` must be compact. By default all are given."""
    table, whiten = study.data.table, whitening_of(study)
    given = range(table.n_columns) if given is None else given
    return Predictors(variables or Variables(table), given, whiten, approximations)


class TargetFit:
    """A lasso fit of one target, from which fits without some terms begin."""

    def __init__(
        self, predictors: Predictors, target: Floats, dictionary: Dictionary | None = None
    ) -> None:
        self._predictors, self._target = predictors, target
        whitened = predictors.whitened(target)
        self.scale = float(np.sqrt(np.square(whitened).sum() / predictors.n_rows)) or 1.0
        self._whitened = whitened / np.float32(self.scale)
        self.dictionary = dictionary or predictors.for_response(self._whitened)
        lines = collinear(predictors.lines_of(self.dictionary))
        self._lasso = partial(lasso, predictors, self.dictionary, self._whitened, collinear=lines)
        self.full = self._lasso(reading(()))

    def without(self, ban: Ban, offered: Terms) -> Fit:
        """Refit without some terms. Any main term, or any `offered`, may take their place."""
        if not (banned := ban(*self.full.terms.columns.T)).any():
            return self.full
        start = self.full.only(~banned).offered(offered)
        return self._lasso(ban, start)

    def fitted(self, fit: Fit) -> Floats:
        """Return a fit's values on the scale of the target."""
        left = self._target - self.scale * fit.fitted
        return self._target - self._predictors.centred(left)

    def relaxed(self, target: Floats) -> Floats:
        """Fit any target on the full fit's terms, as random effects, which shrinks them less."""
        terms, predictors = self.full.terms, self._predictors
        ridge = 1 / (tuning.UNDERSMOOTHING * self.full.strengths) + 1e-6 * predictors.n_rows
        gram = terms.whitened @ terms.whitened.T + np.diag(ridge)
        slopes = np.linalg.solve(gram, terms.whitened @ predictors.whitened(target).T)
        return target - predictors.centred(target - slopes.T.astype(np.float32) @ terms.values)


class ResponseFit:
    """A fit of each target of a compact study's family."""

    def __init__(self, study: Study, weighted: Predictors) -> None:
        self.time_column = study.time_column
        """A covariance in time would take up this feature's trend, so its clusters serve alone."""
        if self.time_column is not None:
            study = replace(study, places=replace(study.places, time=None))
        if study.data.response.sizes is not None:
            study = _dispersed(study, weighted)
            weighted = weighted.rewhitened(whitening_of(study))
        self.study, self.family = study, family_of(study)
        self.weighted = self.predictors = weighted
        """The columns whitened by the weights alone, and also by any dependence between rows."""
        self.cells = Cells(study, weighted)
        self.within, self.dependence = within_strata(study), Whitening()
        if study.clusters is not None or study.places.axes:
            self.dependence = _dependence(study, weighted, self.family.targets[0])[0]
            self.predictors = weighted.rewhitened(whitening_of(study, self.dependence))
        self.fits = [TargetFit(self.predictors, target) for target in self.family.targets]
        self.full = [one.full for one in self.fits]

    def fitted(self, fits: Sequence[Fit]) -> list[Floats]:
        """Return each target's fit, in which any strata have their own intercepts."""
        each = zip(self.family.targets, self.fits, fits, strict=True)
        return [target - self.within(target - whole.fitted(fit)) for target, whole, fit in each]

    def variances(self, fits: Sequence[Fit]) -> list[tuple[Terms, Floats]]:
        """Return each fit's terms, with the variances that they have as random effects."""
        each = zip(fits, self.family.shares, strict=True)
        return [(fit.terms, share * tuning.UNDERSMOOTHING * fit.strengths) for fit, share in each]

    def chi_squares(self, fits: Sequence[Fit]) -> Floats:
        """Return each column's squared z-scores, summed over its terms, in the average fit."""
        return np.dot(
            self.family.shares, [one.chi_squares(self.predictors.n_columns) for one in fits]
        )


def _dispersed(study: Study, weighted: Predictors) -> Study:
    """Estimate the overdispersion about the mean, and then about a fit weighted for that."""
    study = replace(study, dispersion=dispersion_of(study))
    family, within = family_of(study), within_strata(study)
    assert isinstance(family, PerUnit)
    predictors = weighted.rewhitened(whitening_of(study))
    fitted = [y - within(y - TargetFit(predictors, y).relaxed(y)) for y in family.targets]
    return replace(study, dispersion=dispersion_of(study, family.means(link_design(fitted))))


def _dependence(study: Study, weighted: Predictors, target: Floats) -> tuple[Whitening, bool]:
    """Fit the likeness of residuals in a cluster, or close in time or space.

    Also tell whether it has patches.
    """
    if study.clusters is not None and not study.places.axes:
        clusters = study.clusters
        if study.data.response.entry is not None:  # One subject's martingales are uncorrelated.
            return Whitening(), False
        if study.repeats is not None:  # Whitening takes unweighted means, which these rows distort.
            return Whitening(), False
        if (target[:, np.unique(clusters, return_index=True)[1][clusters]] == target).all():
            # The response is the cluster's own, so all that can be learned lies between clusters.
            return Weighting(1 / np.bincount(clusters)[clusters]), False
        fit = TargetFit(weighted, target)
        residuals = whitening_of(replace(study, data=replace(study.data, weights=None)))(
            target - fit.relaxed(target)
        )
        return fit_intercepts(residuals, study.groupings), False
    first = (weighted.variables[c] for c in range(weighted.n_columns)[: tuning.SEASONAL_COLUMNS])
    covariance = Covariance(
        study.places, study.clusters, [v.line for v in first if not v.is_factor]
    )
    ones = np.ones((1, weighted.n_rows))
    # Terms that were chosen before any whitening would take up the dependence itself.
    rough = covariance.fit(target, ones, rough=True)
    chosen = TargetFit(weighted.rewhitened(whitening_of(study, rough)), target).full
    # So would a term that was chosen by chance, which would then seem the more certain.
    design = [ones, chosen.terms.values[chosen.strengths * weighted.n_rows > tuning.RELEVANT]]
    # A weak effect that is left in the residuals passes for dependence, so fit every line if few.
    # Not in time, where a few lines can take up a whole season.
    most = min(weighted.n_rows // tuning.ROWS_A_LINE, tuning.MOST_LINES)
    lines = [weighted.variables[c].mains() for c in weighted.given[: most + 1].tolist()]
    if study.places.time is None and sum(map(len, lines)) <= most:
        design += lines
    terms = np.vstack(design)
    slopes = np.linalg.lstsq(rough(terms).T, rough(target).T, 1e-6)[0]
    # The effect of a column that is not given would pass for patches, so ask the fit of them all.
    every = weighted_predictors(study, weighted.approximations, None, weighted.variables)
    patches = len(every.given) == len(weighted.given) or _dependence(study, every, target)[1]
    return covariance.fit(target - slopes.T @ terms, terms, patches=patches), covariance.has_patches
