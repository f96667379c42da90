"""Adjusted means: the mean fitted response if every row had one level, and kept its other values.

These are also called standardized, or predictive margins. Their errors are by the delta method.
"""

from collections.abc import Sequence
from itertools import pairwise

import numpy as np

from rfptest.models.estimates.choice import frequency_of, sampling_of
from rfptest.models.estimates.fits import Fits
from rfptest.models.estimates.inference import Inference, Regression
from rfptest.models.likelihoods.strata import Profiled
from rfptest.support.arrays import Floats


def adjusted_means(
    fits: Fits, terms: Floats, fit: Regression, places: Sequence[int]
) -> list[Inference]:
    """Return those of some regressors' references and `levels`, on the scale of the link."""
    if not places:
        return []
    model, study, sizes = fit.model, fits.study, fits.study.data.response.sizes
    shares = sampling_of(study) * frequency_of(study) * (1 if sizes is None else sizes)
    shares /= shares.sum()
    placed, centred = fits.padded(np.eye(len(terms)), fit), model.centred(fit.design, fit.state)
    plain = model.model if isinstance(model, Profiled) else model
    counts = [len(fits.regressors[place].levels) for place in places]
    means, gradients, shifts = [], [], []
    for place, count in zip(places, counts, strict=True):
        own, levels = (
            slice(fits.starts[place], fits.starts[place] + count),
            np.eye(count + 1)[:, 1:],
        )
        slopes = placed[own] @ fit.slopes[0]
        without = fit.state.linear - slopes @ terms[own]
        states = [plain.state(without + shift) for shift in levels @ slopes]
        means += [state.means[0] @ shares for state in states]
        # How each level's mean moves with each row's linear predictor.
        moves = shares * np.array([state.variances[0] for state in states])
        changes = levels * moves.sum(axis=1, keepdims=True) - moves @ terms[own].T
        gradients.append(moves @ centred.T + changes @ placed[own])
        if model.strata is not None:
            shifts += [np.bincount(model.strata, one) for one in moves]
    values, slopes = _linked(np.array(means), fits.chosen.mean)
    along = np.array(shifts) * slopes[:, None] if shifts else None
    every = fit.infer(np.vstack(gradients) * slopes[:, None], 0, along)._replace(values=values)
    return [every.take(slice(*ends)) for ends in pairwise(np.cumsum([0, *np.add(counts, 1)]))]


def _linked(means: Floats, kind: str) -> tuple[Floats, Floats]:
    """Return the link of each, and its derivative."""
    if kind == "mean":
        return means, np.ones(len(means))
    means, rest = np.maximum(means, 1e-100), np.maximum(1 - means * (kind == "risk"), 1e-100)
    return np.log(means / rest), 1 / (means * rest)


def unlinked(values: Floats, kind: str) -> Floats:
    from scipy.special import expit

    return values if kind == "mean" else expit(values) if kind == "risk" else np.exp(values)
