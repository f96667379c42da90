"""What fits and tests need of a response."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Sequence
from functools import partial
from itertools import combinations_with_replacement
from typing import ClassVar, NamedTuple

import numpy as np

from rfptest import tuning
from rfptest.models.likelihoods.base import Likelihood
from rfptest.models.likelihoods.newton import Fit, maximize
from rfptest.support.arrays import Flags, Floats, Indices

_FEW_TERMS = 6

# Takes the means of any strata out of the last axis.
Within = Callable[[Floats], Floats]


class Residuals(NamedTuple):
    values: Floats
    """Outputs by rows."""
    variances: Floats | None = None
    """The same for their variances, up to one factor; or None if all rows are alike."""
    weight: float = 1.0
    """The prior weight of this scale, among those that are tested."""
    modelled: float = 0.0
    """The share of a score's variance that is taken from `variances`, and not from the values."""
    kept: Callable[[Floats], Floats] | None = None
    """Gives the share of some scores' variances that is left once a baseline hazard is fitted."""


class Family(ABC):
    """`weights` are the rows', with a mean of 1."""

    scale: ClassVar[str]
    """That on which effects add up, if they do not interact."""
    is_exchangeable: ClassVar[bool] = True
    """Whether permuting the response gives the null of a test with nothing given."""
    has_spread: ClassVar[bool] = False
    """Whether its variance can change while its mean does not."""

    targets: list[Floats]
    """What the lasso fits. Each is outputs by rows, centred, with variances that sum to 1."""
    shares: tuple[float, ...] = (1.0,)
    """How much each of the targets counts."""
    outputs: Floats
    """Outputs by rows, in the response's own units."""
    _own_scale = 0

    def __init__(self, weights: Floats) -> None:
        self.weights = weights

    @abstractmethod
    def residuals(self, fitted: Sequence[Floats]) -> list[Residuals]:
        """Return those on each scale that is tested, given the fit of each of the `targets`."""

    @abstractmethod
    def additive_residuals(self, fitted: Sequence[Floats], terms: Floats) -> list[Residuals]:
        """Return them on each scale on which an interaction must show.

        Through a link, the slopes of some `terms` are fitted again, each with an N(0, 1) prior.
        """

    def inverse_link(self, fitted: Floats, seen: Flags) -> Callable[[Floats], Floats]:
        """Return the map from a fit of the first target to the mean of standardized `outputs`.

        It is estimated from the rows `seen`.
        """
        return lambda index: index

    def described(self, terms: Floats) -> tuple[Floats, float]:
        """Return what effects and curves are of, and the variance of which effects are shares.

        That is given over the outputs' own. `terms` are the fit's, with N(0, 1) slopes.
        """
        return self.outputs, 1.0

    def r_squared(self, predictions: Floats, folds: Indices, within: Within) -> float:
        """Judge the best blend of some held-out predictions of the standardized `outputs`."""
        y, roots = within(self.on_own_scale()), np.sqrt(self.weights)
        predictions = np.array(list(map(within, predictions)))
        errors = ((y - predictions) * roots).reshape(len(predictions), -1)
        parts = combinations_with_replacement(np.eye(len(errors)), tuning.BLEND_PARTS)
        blends = np.array(list(parts)).mean(axis=1)
        centred = (y - np.average(y, axis=1, weights=self.weights, keepdims=True)) * roots
        best = np.vecdot(blends @ (errors @ errors.T), blends).min()
        return 1 - float(best) / (float(np.square(centred).sum()) or 1)

    def on_own_scale(self) -> Floats:
        """Return the target that is a linear function of the `outputs`."""
        return self.targets[self._own_scale]


def standardized(outputs: Floats, each: bool = False) -> Floats:
    """Centre outputs, and give them variances that sum to 1. With `each`, these are equal."""
    outputs = outputs - outputs[:, :1]
    outputs = outputs / (np.abs(outputs).max(axis=1 if each else None, keepdims=True) + 1e-300)
    outputs -= outputs.mean(axis=1, keepdims=True)
    variances = np.square(outputs).mean(axis=1, keepdims=True)
    return outputs / np.sqrt((variances * len(outputs) if each else variances.sum()) + 1e-300)


def link_design(fitted: Sequence[Floats], terms: Floats | Sequence[Floats] = ()) -> Floats:
    """Return, for each output, the design that puts some lasso fits on the scale of a link.

    It has a constant, the fits, scaled so that their slopes are all but free, and the `terms`.
    """
    design = np.ones((len(fitted[0]), 1 + len(fitted) + len(terms), fitted[0].shape[1]))
    for place, term in enumerate([*(tuning.LINK_PRIOR * one for one in fitted), *terms], 1):
        design[:, place] = term
    return design


def ridge_fit(likelihood: Likelihood, design: Floats, offset: Floats | float = 0.0) -> Fit:
    """Fit slopes with N(0, 1) priors, but for an intercept, which comes first if there is one."""
    count, leading = design.shape[-2], 1 + likelihood.has_intercept
    penalty = 1.0 * (np.arange(count) >= likelihood.has_intercept)
    # A step leaves an error of about its chi-square over sqrt(n), in standard errors.
    tolerance = tuning.LINK_TOLERANCE * design.shape[-1] ** 0.5
    fit = partial(maximize, likelihood, tolerance=tolerance, offset=offset)
    if count <= _FEW_TERMS:
        return fit(design, penalty=penalty)
    # The information is now the costly part. The first term alone is a quick and close start.
    start = np.zeros((len(likelihood.y), count))
    start[:, :leading] = fit(design[..., :leading, :], penalty=penalty[:leading]).slopes
    return fit(design, penalty=penalty, start=start, precision=np.float32)
