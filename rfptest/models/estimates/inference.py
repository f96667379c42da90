"""A fitted regression, with robust standard errors."""

from collections.abc import Sequence
from itertools import combinations
from typing import NamedTuple

import numpy as np

from rfptest import tuning
from rfptest.models.dependence.whitening import Whitening
from rfptest.models.likelihoods.base import Likelihood
from rfptest.models.likelihoods.newton import maximize
from rfptest.support.arrays import Floats, Indices

_AT_ONCE = 20  # draws
_CELLS_AT_ONCE = 2**18  # of contrasts by rows
_KNOWN = 1e9  # the degrees of freedom of a variance that is not estimated


class Units(NamedTuple):
    """How the rows depend on each other, and what each stands for."""

    groupings: Sequence[Indices] = ()
    dependence: Whitening | None = None
    """What whitens residuals in time or space."""
    frequency: Floats | float = 1.0
    sampling: Floats | float = 1.0
    """The part of each row's weight that says nothing of its variance."""
    has_known_variance: bool = False
    """Whether the mean fixes it, as that of a class or an event."""


class Inference(NamedTuple):
    """Each has a value for each contrast."""

    values: Floats
    errors: Floats
    degrees: Floats
    model_errors: Floats
    """The standard errors that the likelihood gives."""

    @classmethod
    def joined(cls, parts: Sequence["Inference"]) -> "Inference":
        return cls(*map(np.concatenate, zip(*parts, strict=True)))

    @classmethod
    def pooled(cls, imputed: Sequence["Inference"]) -> "Inference":
        """Combine those of several imputations by Rubin's rules."""
        if (count := len(imputed)) == 1:
            return imputed[0]
        values, errors, degrees, model_errors = np.swapaxes(imputed, 0, 1)
        between = (1 + 1 / count) * values.var(axis=0, ddof=1)
        total = np.square(errors).mean(axis=0) + between
        inverse = np.square(between / (total + 1e-300)) / (count - 1) + 1 / degrees.mean(axis=0)
        degrees = np.maximum(1 / inverse, 1)
        return cls(values.mean(axis=0), np.sqrt(total), degrees, model_errors.mean(axis=0))

    def take(self, places: Indices | slice) -> "Inference":
        return Inference(*(one[places] for one in self))


class _LastStep(NamedTuple):
    """The last step of a fit, as least squares."""

    scales: Floats
    """What each row was multiplied by."""
    root: Floats
    """The map from contrasts to the basis."""
    basis: Floats
    """An orthonormal one of the scaled design."""
    residuals: Floats
    """Pearson's."""
    leverage: Floats


class Regression:
    """A model, fitted to a design of independent terms."""

    def __init__(self, model: Likelihood, design: Floats, units: Units) -> None:
        self.model, self.design, self.units = model, design, units
        self._expanded = model.expanded(design)
        fit = maximize(model, self._expanded, tolerance=tuning.ESTIMATE_TOLERANCE)
        self.slopes, self.state = fit.slopes[:, : len(design)], fit.state
        self._inverse, self._last_steps = fit.covariance(), dict[int, _LastStep]()

    def infer(self, contrasts: Floats, output: int, shifts: Floats | None = None) -> Inference:
        """Estimate some contrasts of one output's slopes.

        A contrast may also take in the intercepts of strata that are no terms. `shifts`, contrasts
        by strata, then has its derivatives along those.
        """
        size = max(_CELLS_AT_ONCE // self.design.shape[1], 1)
        each = (slice(start, start + size) for start in range(0, len(contrasts), size))
        return Inference.joined(
            [self._infer(contrasts[i], output, None if shifts is None else shifts[i]) for i in each]
        )

    def _infer(self, contrasts: Floats, output: int, shifts: Floats | None) -> Inference:
        from scipy.special import stdtrit

        count, units, step = len(self.design), self.units, self._last_step(output)
        own = slice(output * count, (output + 1) * count)
        combined = contrasts @ self._inverse[own]
        influence = self.model.scores(self._expanded, self.state, combined)
        loadings = contrasts @ step.root @ step.basis
        modelled, groupings = np.abs(np.vecdot(combined[:, own], contrasts)), units.groupings
        if shifts is not None and (strata := self.model.strata) is not None:
            more = (shifts / (np.bincount(strata, step.scales**2) + 1e-300))[
                :, strata
            ] * step.scales
            loadings, influence = loadings + more, influence + more * step.residuals
            modelled += np.square(more).sum(axis=1)
            # A stratum's residuals sum to 0, and so say nothing of its own intercept's error.
            groupings = [one for one in groupings if not np.array_equal(one, strata)]
        found = [_by_row(units, step, influence, loadings, modelled)]
        if groupings:
            found = [_by_groupings(groupings, step, influence, loadings)]
        if units.dependence is not None:
            variances = _in_time_or_space(units.dependence, loadings, step.residuals)
            found.append((variances, found[0][1]))
        # Of two ways in which rows are alike, each contrast takes the wider interval.
        variances, degrees = np.swapaxes(found, 0, 1)
        widths = np.sqrt(variances) * stdtrit(degrees, 0.975)
        worst = widths.argmax(axis=0), np.arange(len(contrasts))
        values = contrasts @ self.slopes[output]
        return Inference(values, np.sqrt(variances[worst]), degrees[worst], np.sqrt(modelled))

    def gains(self, output: int, additions: Sequence[Floats]) -> Floats:
        """Return the score chi-square of each set of further terms, with a sandwich variance."""
        scales, _, basis, residuals, _ = self._last_step(output)
        every = self.model.centred(np.vstack(additions), self.state) * scales
        every -= every @ basis.T @ basis
        gains = np.zeros(len(additions))
        for place, left in enumerate(np.split(every, np.cumsum(list(map(len, additions))))):
            if not len(left):
                continue
            parts = left * residuals / np.sqrt(self.units.frequency)
            if self.units.groupings:
                parts = np.array([np.bincount(self.units.groupings[0], row) for row in parts])
            inverse = np.linalg.pinv(parts @ parts.T, 1e-9, hermitian=True)
            gains[place] = (left @ residuals) @ inverse @ (left @ residuals)
        return gains

    def _last_step(self, output: int) -> _LastStep:
        if output in self._last_steps:
            return self._last_steps[output]
        model, variances = self.model, self.state.variances[output]
        scales = np.sqrt(model.weights * variances)
        scaled = model.centred(self.design, self.state) * scales
        sizes, axes = np.linalg.eigh(scaled @ scaled.T)
        root = axes / np.sqrt(np.maximum(sizes, 1e-14 * sizes[-1] + 1e-300))
        basis = root.T @ scaled
        leverage = np.square(basis).sum(axis=0)
        if model.strata is not None:
            leverage += scales**2 / (np.bincount(model.strata, scales**2) + 1e-300)[model.strata]
        residuals = model.y[output] - self.state.means[output]
        residuals *= np.sqrt(model.weights / (variances + 1e-9 * variances.mean() + 1e-300))
        step = _LastStep(scales, root, basis, residuals, leverage / self.units.frequency)
        self._last_steps = {output: step}
        return step


def _by_row(
    units: Units, step: _LastStep, influence: Floats, loadings: Floats, modelled: Floats
) -> tuple[Floats, Floats]:
    """Return the variances for independent rows, and their degrees of freedom.

    A sandwich that rests on a few rows is often far too small. So where the model knows the
    variance, that is its floor. Otherwise its floor is its own average with the usual variance,
    which counts for PRIOR_DEGREES.
    """
    shares = np.square(loadings)
    ones: Floats = np.ones(loadings.shape[1])
    frequency, sampling = ones * units.frequency, ones * units.sampling
    usual = modelled * (shares @ sampling) / (shares @ ones + 1e-300)
    if units.has_known_variance:
        sandwich = np.square(influence) @ (1 / frequency)
        return np.maximum(sandwich, usual), np.full(len(usual), _KNOWN)
    n_free = max(float((frequency * (1 - step.leverage)).sum()), 1)
    noise = float((np.square(step.residuals) / units.sampling).sum()) / n_free
    sandwich = _sandwich(influence, shares, step.leverage, noise * sampling, frequency)
    degrees = _degrees(shares, step.leverage, frequency)
    total = degrees + tuning.PRIOR_DEGREES
    averaged = (degrees * sandwich + tuning.PRIOR_DEGREES * noise * usual) / total
    return np.maximum(sandwich, averaged), np.minimum(total, n_free)


def _by_groupings(
    groupings: Sequence[Indices], step: _LastStep, influence: Floats, loadings: Floats
) -> tuple[Floats, Floats]:
    """Add the groupings' variances, less what their intersections count twice.

    That is Cameron, Gelbach and Miller's rule. Its floor here is the largest of any one grouping.
    The degrees of freedom are Satterthwaite's for their sum.
    """
    each = [_by_cluster(clusters, step, influence, loadings) for clusters in groupings]
    variances, degrees = np.swapaxes(each, 0, 1)
    total = variances.sum(axis=0)
    for count in range(2, len(groupings) + 1):
        for some in combinations(groupings, count):
            cells = np.unique(some, axis=1, return_inverse=True)[1].ravel()
            total -= (-1) ** count * _by_cluster(cells, step, influence, loadings)[0]
    shares = (variances + 1e-300) / (variances + 1e-300).sum(axis=0)
    degrees = np.minimum(1 / (np.square(shares) / degrees).sum(axis=0), min(map(np.max, groupings)))
    return np.maximum(total, variances.max(axis=0)), np.maximum(degrees, 1)


def _by_cluster(
    clusters: Indices, step: _LastStep, influence: Floats, loadings: Floats
) -> tuple[Floats, Floats]:
    """A cluster's leverage is that along the contrast's own loadings."""
    from scipy.sparse import csr_array

    summing = csr_array((np.ones(len(clusters)), (clusters, np.arange(len(clusters)))))
    shares, sums = (np.transpose(summing @ one.T) for one in (np.square(loadings), influence))
    taken = [np.square(summing @ (step.basis * row).T).sum(axis=1) for row in loadings]
    leverage = taken / (shares + 1e-300)
    noise = float(step.residuals @ step.residuals) / max((1 - step.leverage).sum(), 1)
    ones = np.ones(shares.shape[1])
    variances = _sandwich(sums, shares, leverage, noise * np.bincount(clusters), ones)
    return variances, _degrees(shares, leverage, ones)


def _sandwich(
    influence: Floats, shares: Floats, leverage: Floats, typical: Floats, frequency: Floats
) -> Floats:
    """Sum the units' squared influence, each enlarged for its leverage (HC2).

    Past MAX_LEVERAGE, a unit's residuals say nothing of its noise, which is taken as typical.
    """
    is_high = leverage > tuning.MAX_LEVERAGE
    factors = ~is_high / frequency / (1 - leverage.clip(max=tuning.MAX_LEVERAGE))
    return np.vecdot(np.square(influence), factors) + np.vecdot(shares, typical * is_high)


def _degrees(shares: Floats, leverage: Floats, frequency: Floats) -> Floats:
    """Return Satterthwaite's degrees of freedom for such a sum, with these expected parts.

    Leverage correlates the units' residuals. Each unit's is taken to be spread over the others by
    their shares, which gives Bell and McCaffrey's degrees in a balanced design.
    """
    leverage = leverage.clip(max=tuning.MAX_LEVERAGE)
    shares = shares / (shares.sum(axis=1, keepdims=True) + 1e-300) / frequency
    squares, odds = np.square(shares), shares / np.maximum(1 - shares, 1e-9)
    enlarged = squares / (1 - leverage)
    odds *= np.subtract((enlarged @ frequency)[:, None], enlarged, out=enlarged)
    total = squares @ frequency + np.vecdot(odds, leverage * frequency)
    return np.maximum(1 / (total + 1 / _KNOWN), 1)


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
