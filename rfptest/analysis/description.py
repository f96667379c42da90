"""One regression for each feature or group, from which its effect, curve and shape all come.

The response, on its own scale, is fitted on a penalized spline in the feature and on the terms in
which it interacts. The other columns' terms are random effects, as in the test.
"""

from dataclasses import dataclass

import numpy as np

from rfptest import tuning
from rfptest.analysis.own_terms import Interacting, best_step, count_knots, spline_of
from rfptest.analysis.slopes import Slopes
from rfptest.data.study import Group
from rfptest.models.additive.feature import FeatureFit
from rfptest.models.additive.lasso import Fit
from rfptest.models.additive.mixed import pooled_effects, random_effects
from rfptest.models.additive.response import ResponseFit
from rfptest.models.dependence.tiles import units_of
from rfptest.models.families.base import standardized
from rfptest.support.arrays import Floats


class Describer:
    """What the descriptions of one fit share."""

    def __init__(self, response: ResponseFit) -> None:
        self.response, family, predictors = response, response.family, response.predictors
        fit, n_rows = response.full[0], predictors.n_rows
        spreads = tuning.LOG_ODDS * np.sqrt(tuning.UNDERSMOOTHING * fit.strengths)
        outputs, ratio = family.described(fit.terms.values * spreads[:, None])
        each = bool(response.study.data.response.names)
        self.y = standardized(outputs, each)
        self.spreads = np.ptp(outputs, axis=1) / (np.ptp(self.y, axis=1) + 1e-300)
        """What puts each standardized output back in its own units."""
        self.squares = np.square(response.weighted.whitened(self.y), dtype=float).sum(axis=0)
        self.total = float(self.squares.sum()) * ratio * n_rows / (n_rows - 1)
        """The sum of squares of which effects are shares."""
        self.whitened, self.units = predictors.whitened(self.y), units_of(response.study)
        self.fit = Fit(fit.terms, fit.slopes * response.fits[0].scale, fit.noise)
        """That of the first target, on the target's own scale."""
        self.index = response.fits[0].fitted(fit)
        self.link = (
            family.inverse_link(self.index, family.weights > 0) if len(self.y) == 1 else None
        )

    def describe(
        self, columns: Group, left_out: Group = (), adds: bool = False
    ) -> "Description | None":
        """Describe some columns, given all but them and those `left_out`.

        Return None if they have nothing of their own, unless a test found that they do (`adds`).
        """
        response, predictors = self.response, self.response.predictors
        group, fit = (*columns, *left_out), self.fit
        is_out = fit.terms.reads(left_out)
        index = self.index - fit.only(is_out).fitted
        interacting = Interacting(predictors, fit.only(~is_out), columns, index, self.link)
        # Take out whatever the other columns predict of the columns, or of their part of the fit.
        own = interacting.own.fitted
        leading = np.linalg.eigh(own @ own.T)[1].T[-1:] @ own
        feature = FeatureFit(predictors, group, leading if leading.any() else None)
        varying = [c for c in columns if c in feature.columns]
        if adds and not varying:  # They are all but fixed by the others.
            varying = [c for c in columns if predictors.variables[c].varies]
        if not varying:
            return None
        rest = [one.only(~one.terms.reads(group)) for one in response.full]
        parts = [
            *response.variances(rest),
            (feature.fit.terms, tuning.UNDERSMOOTHING * feature.fit.strengths),
        ]
        through_link = interacting.of_the_rest()
        effects = [
            pooled_effects(parts),
            random_effects(predictors.standardized(through_link), 1.0),
        ]
        model, clusters = predictors.model(effects), response.study.clusters

        n_knots = count_knots(predictors.n_rows, len(varying))
        splines = [spline_of(predictors.variables[c], n_knots) for c in varying]
        free, hinges = (np.vstack(some) for some in zip(*splines, strict=True))
        terms = np.vstack([hinges, free, interacting.values], dtype=np.float32)
        variances = np.r_[
            np.zeros(len(hinges)), np.full(len(terms) - len(hinges), tuning.FREE_VARIANCE)
        ]
        # The link's terms have slopes under about 1, and are next to nothing unless it is curved.
        variances[len(terms) - 2 * len(through_link) :] = predictors.n_rows / fit.noise**2
        slopes = Slopes.of(model, predictors.whitened(terms), self.whitened, variances, clusters)
        # A spline would blur a jump, and ring on either side of it.
        step = best_step(predictors.variables[varying[0]], slopes.residuals)
        if variance := slopes.variance_for(model, predictors.whitened(step)):
            terms, variances = np.vstack([step, terms]), np.r_[variance, variances]
            slopes = Slopes.of(
                model, predictors.whitened(terms), self.whitened, variances, clusters
            )
        plain = slopes.left
        if predictors is not response.weighted:
            # Slopes are best found among whitened rows, but variance is that of the rows as given.
            rows = [response.weighted.whitened(predictors.whiten.undone(np.vstack(effects)))]
            plain = response.weighted.model(rows).residuals(response.weighted.whitened(terms))
        mains = terms[: len(terms) - len(interacting.values)]
        return Description(self, columns, mains, interacting, plain, slopes)


@dataclass(frozen=True)
class Description:
    describer: Describer
    columns: Group
    mains: Floats
    """Its terms in the columns alone, by rows. Those of `interacting` follow them."""
    interacting: Interacting
    plain: Floats
    """All its terms, less what the other columns predict of them, whitened by the weights alone."""
    slopes: Slopes
