"""A fitted regression, with robust standard errors."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from rfptest import tuning
from rfptest.models.dependence.whitening import Whitening
from rfptest.models.likelihoods.base import Likelihood
from rfptest.models.likelihoods.newton import maximize
from rfptest.support.arrays import Floats, Indices

_AT_ONCE = 20  # draws


class Units(NamedTuple):
    """How the rows depend on each other."""

    groupings: Sequence[Indices] = ()
    dependence: Whitening | None = None
    """What whitens residuals in time or space."""
    frequency: Floats | float = 1.0
    absorbed: Floats | float = 0.0
    """The leverage that strata have taken from each row."""


class Inference(NamedTuple):
    """Each has a value for each contrast."""

    values: Floats
    errors: Floats
    degrees: Floats
    model_errors: Floats
    """The standard errors that the likelihood gives."""


class Regression:
    """A model, fitted to a design of independent terms."""

    def __init__(self, model: Likelihood, design: Floats, units: Units) -> None:
        self.model, self.design, self._units = model, design, units
        fit = maximize(model, design, tolerance=tuning.ESTIMATE_TOLERANCE)
        self.slopes, self._state, self._inverse = fit.slopes, fit.state, fit.covariance()

    def infer(self, contrasts: Floats, output: int) -> Inference:
        """Estimate some contrasts of one output's slopes.

        The variance is the sandwich, with each unit's part enlarged for its leverage (HC3). The
        degrees of freedom are Satterthwaite's, from how evenly the units share the contrast.
        Past MAX_LEVERAGE, a unit's residuals say nothing of its noise, which is taken as typical.
        """
        from scipy.special import stdtrit

        count, units = len(self.design), self._units
        own = slice(output * count, (output + 1) * count)
        combinations = contrasts @ self._inverse[own]
        influence = self.model.scores(self.design, self._state, combinations)
        basis, loadings, residuals = self._linearized(output, contrasts)
        leverage = np.square(basis).sum(axis=0) / units.frequency + units.absorbed
        n_free = max(float((units.frequency * (1 - leverage)).sum()), 1)
        noise = float(residuals @ residuals) / n_free
        shares = np.square(loadings) / units.frequency
        parts = (
            np.square(influence / (1 - leverage.clip(max=tuning.MAX_LEVERAGE))) / units.frequency
        )
        parts = np.where(leverage > tuning.MAX_LEVERAGE, noise * np.square(loadings), parts)
        found = [(parts.sum(axis=1), _degrees(shares, units.frequency, n_free))]
        if units.groupings:
            each = (influence, basis, loadings, noise)
            found = [_by_cluster(clusters, *each) for clusters in units.groupings]
        if units.dependence is not None:
            found.append((_in_time_or_space(units.dependence, loadings, residuals), found[0][1]))
        # Of several ways in which rows are alike, each contrast takes the widest interval.
        variances, degrees = np.swapaxes(found, 0, 1)
        widths = np.sqrt(variances) * stdtrit(degrees, 0.975)
        worst = widths.argmax(axis=0), np.arange(len(contrasts))
        modelled = np.abs(np.vecdot(combinations[:, own], contrasts))
        values = contrasts @ self.slopes[output]
        return Inference(values, np.sqrt(variances[worst]), degrees[worst], np.sqrt(modelled))

    def gains(self, output: int, additions: Sequence[Floats]) -> Floats:
        """Return the score chi-square of each set of further terms, with a sandwich variance."""
        basis, _, residuals = self._linearized(output, self.slopes[:0])
        every = np.vstack(additions) * np.sqrt(self.model.weights * self._state.variances[output])
        every -= every @ basis.T @ basis
        gains = np.zeros(len(additions))
        for place, left in enumerate(np.split(every, np.cumsum(list(map(len, additions))))):
            if not len(left):
                continue
            parts = left * residuals / np.sqrt(self._units.frequency)
            if self._units.groupings:
                parts = np.array([np.bincount(self._units.groupings[0], row) for row in parts])
            inverse = np.linalg.pinv(parts @ parts.T, 1e-9, hermitian=True)
            gains[place] = (left @ residuals) @ inverse @ (left @ residuals)
        return gains

    def _linearized(self, output: int, contrasts: Floats) -> tuple[Floats, Floats, Floats]:
        """Return the last step of the fit, as least squares.

        That is an orthonormal basis of the weighted design, each row's loading on each contrast,
        and the Pearson residuals.
        """
        weights, variances = self.model.weights, self._state.variances[output]
        scaled = self.design
        if not self.model.has_intercept:
            scaled = scaled - (scaled @ (weights * variances) / (weights @ variances))[:, None]
        scaled = scaled * np.sqrt(weights * variances)
        sizes, axes = np.linalg.eigh(scaled @ scaled.T)
        root = axes / np.sqrt(np.maximum(sizes, 1e-14 * sizes[-1] + 1e-300))
        basis = root.T @ scaled
        residuals = self.model.y[output] - self._state.means[output]
        return basis, contrasts @ root @ basis, residuals * np.sqrt(weights / (variances + 1e-9))


def _degrees(shares: Floats, frequency: Floats | float, most: float) -> Floats:
    """Those of a sum of squares with these weights."""
    even = np.square((shares * frequency).sum(axis=1))
    return np.clip(even / ((np.square(shares) * frequency).sum(axis=1) + 1e-300), 1, most)


def _by_cluster(
    clusters: Indices, influence: Floats, basis: Floats, loadings: Floats, noise: float
) -> tuple[Floats, Floats]:
    from scipy.sparse import csr_array

    summing = csr_array((np.ones(len(clusters)), (clusters, np.arange(len(clusters)))))
    shares, sums = (np.transpose(summing @ one.T) for one in (np.square(loadings), influence))
    taken = [np.square(summing @ (basis * row).T).sum(axis=1) for row in loadings]
    leverage = taken / (shares + 1e-300)
    parts = np.square(sums / (1 - leverage.clip(max=tuning.MAX_LEVERAGE)))
    parts = np.where(leverage > tuning.MAX_LEVERAGE, noise * shares * np.bincount(clusters), parts)
    return parts.sum(axis=1), _degrees(shares, 1.0, max(clusters.max(), 1))


def _in_time_or_space(whiten: Whitening, loadings: Floats, residuals: Floats) -> Floats:
    """Return the variances under the fitted covariance, from errors that are drawn from it."""
    random, total = np.random.default_rng(0), np.zeros(len(loadings))
    for _ in range(tuning.COVARIANCE_DRAWS // _AT_ONCE):
        errors = whiten.undone(random.standard_normal((_AT_ONCE, len(residuals))))
        total += np.square(errors @ loadings.T).sum(axis=0)
    # The noise is judged from what the same terms leave of the whitened rows.
    terms, y = whiten(np.vstack([np.ones(len(residuals)), loadings])), whiten(residuals[None])[0]
    left = y - np.linalg.lstsq(terms.T, y)[0] @ terms
    return total / tuning.COVARIANCE_DRAWS * (left @ left) / max(len(y) - len(terms), 1)
