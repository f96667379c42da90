"""Adjusted means: the mean fitted response if every row had one level, and kept its other values.

These are also called standardized, or predictive margins. Their errors are by the delta method.
"""

import numpy as np

from rfptest.models.estimates.choice import frequency_of, sampling_of
from rfptest.models.estimates.fits import Fits
from rfptest.models.estimates.inference import Inference, Regression
from rfptest.models.likelihoods.strata import Profiled
from rfptest.support.arrays import Floats


def adjusted_means(fits: Fits, terms: Floats, fit: Regression, place: int) -> Inference:
    """Return those of one regressor's reference and `levels`, on the scale of the link."""
    model, study, count = fit.model, fits.study, len(fits.regressors[place].levels)
    own, sizes = slice(fits.starts[place], fits.starts[place] + count), study.data.response.sizes
    shares = sampling_of(study) * frequency_of(study) * (1 if sizes is None else sizes)
    shares /= shares.sum()
    placed = fits.padded(np.eye(len(terms))[own], fit)
    slopes, centred = placed @ fit.slopes[0], model.centred(fit.design, fit.state)
    without = fit.state.linear - slopes @ terms[own]
    plain = model.model if isinstance(model, Profiled) else model
    means, gradients, shifts = [], [], []
    for level in np.eye(count + 1)[:, 1:]:
        state = plain.state(without + slopes @ level)
        moves = shares * state.variances[0]  # how the mean moves with each row's linear predictor
        means.append(state.means[0] @ shares)
        gradients.append(centred @ moves + (level * moves.sum() - terms[own] @ moves) @ placed)
        if model.strata is not None:
            shifts.append(np.bincount(model.strata, moves))
    values, slopes = _linked(np.array(means), fits.chosen.mean)
    along = np.array(shifts) * slopes[:, None] if shifts else None
    return fit.infer(np.array(gradients) * slopes[:, None], 0, along)._replace(values=values)


def _linked(means: Floats, kind: str) -> tuple[Floats, Floats]:
    """Return the link of each, and its derivative."""
    if kind == "mean":
        return means, np.ones(len(means))
    means, rest = np.maximum(means, 1e-100), np.maximum(1 - means * (kind == "risk"), 1e-100)
    return np.log(means / rest), 1 / (means * rest)


def unlinked(values: Floats, kind: str) -> Floats:
    from scipy.special import expit

    return values if kind == "mean" else expit(values) if kind == "risk" else np.exp(values)
