"""What is reported of one model's fits: slopes, each pair of a factor's levels, and their means."""

from collections.abc import Iterator
from dataclasses import replace
from itertools import combinations
from typing import Any

import numpy as np

from rfptest import tuning
from rfptest.models.estimates.choice import frequency_of
from rfptest.models.estimates.fits import Fits
from rfptest.models.estimates.inference import Inference, Regression
from rfptest.models.estimates.means import adjusted_means, unlinked
from rfptest.models.estimates.records import (
    ALIASED,
    CURVED,
    NOT_PROPORTIONAL,
    ONE_ROW,
    SELDOM_KNOWN,
    UNBOUNDED,
    Estimate,
    Mean,
)
from rfptest.models.estimates.tukey import adjusted_pvalues, adjusted_quantiles
from rfptest.models.likelihoods.cox import Efron
from rfptest.models.likelihoods.risk_sets import RiskSets
from rfptest.support.arrays import Flags, Floats

_ALPHA = 0.05


class Reported:
    """A comparison is the place of a regressor, and those of two levels. The reference is level 0.

    A number is compared as level 1 against level 0.
    """

    def __init__(self, fits: Fits, with_levels: bool) -> None:
        self._fits, self._chosen, regressors = fits, fits.chosen, fits.regressors
        self._factors = [
            place
            for place, one in enumerate(regressors)
            if with_levels and one.step is None and 0 < len(one.levels) < tuning.MAX_COMPARED
        ]
        self._comparisons = [
            (place, *pair) for place in range(len(regressors)) for pair in self._pairs(place)
        ]
        contrasts = np.zeros((len(self._comparisons), len(fits.kept)))
        for row, (place, first, second) in zip(contrasts, self._comparisons, strict=True):
            row[fits.starts[place] + second - 1] = regressors[place].per_step
            row[fits.starts[place] + first - 1] -= bool(first)
        self._is_aliased: Any = contrasts[:, ~fits.kept].any(axis=1)
        outputs, averaged = (
            range(len(self._chosen.outputs)),
            self._factors * bool(self._chosen.mean),
        )
        slopes, means = list[list[Inference]](), list[list[Inference]]()
        for terms, fit in fits:
            if not slopes:
                self._gains = [fit.gains(output, self._splines(terms)) for output in outputs]
                self._drifting = self._not_proportional(fit)
            slopes.append([fit.infer(fits.padded(contrasts, fit), output) for output in outputs])
            means.append(adjusted_means(fits, terms, fit, averaged))
        self._slopes = list(map(Inference.pooled, zip(*slopes, strict=True)))
        self._means = dict(
            zip(averaged, map(Inference.pooled, zip(*means, strict=True)), strict=True)
        )

    def estimates(self) -> Iterator[tuple[int, Estimate]]:
        """Yield each slope, and each level against its reference, with its regressor's place."""
        rows = [row for row, (_, first, _) in enumerate(self._comparisons) if not first]
        for output in range(len(self._slopes)):
            for row, estimate in zip(rows, self._compared(rows, output, 2), strict=True):
                yield self._comparisons[row][0], estimate

    def contrasts(self) -> Iterator[Estimate]:
        """Yield every pair of each factor's levels, adjusted for their number."""
        for place in self._factors:
            rows = [row for row, one in enumerate(self._comparisons) if one[0] == place]
            for output in range(len(self._slopes)):
                each = self._compared(rows, output, self._n_levels(place))
                for row, estimate in zip(rows, each, strict=True):
                    n_first = self._levels(place)[self._comparisons[row][1]][1]
                    yield replace(estimate, n=estimate.n + n_first)

    def means(self) -> Iterator[Mean]:
        from scipy.special import stdtrit

        chosen, starts = self._chosen, self._fits.starts
        for place, inference in self._means.items():
            reach = stdtrit(inference.degrees, 1 - _ALPHA / 2) * inference.errors
            is_bounded = self._is_bounded(inference, reach)
            ends = (inference.values + np.outer([0, -1, 1], reach)) * is_bounded
            ends = chosen.centre + chosen.spread * unlinked(ends, chosen.mean)
            is_aliased = not self._fits.kept[starts[place] :][: len(reach) - 1].all()
            each = zip(self._levels(place), ends.T.tolist(), is_bounded, strict=True)
            for (level, count), numbers, is_finite in each:
                note = ALIASED if is_aliased else "" if is_finite else UNBOUNDED
                note = note or ONE_ROW * (count == 1)
                estimate, low, high = [None] * 3 if note else numbers
                which = self._label(place), level, chosen.mean
                yield Mean(*which, estimate, low, high, count, chosen.outputs[0], note)

    def _compared(self, rows: list[int], output: int, n_levels: int) -> Iterator[Estimate]:
        """Yield some comparisons on the model's own scale, adjusted as pairs of so many levels."""
        inference, scale = self._slopes[output].take(np.array(rows)), self._chosen.model.scale
        values, errors, degrees, _ = inference
        # Where the features fix y exactly, what is left is rounding, and no effect.
        values = np.where(np.abs(values) < tuning.MIN_STANDARD_ERROR, 0, values)
        errors = np.maximum(errors, tuning.MIN_STANDARD_ERROR)
        ratios = np.abs(values) / errors
        reach = adjusted_quantiles(degrees, n_levels, _ALPHA) * errors
        ends = (values + np.outer([0, -1, 1], reach)) * self._chosen.spread
        is_bounded: Flags = self._is_bounded(inference, reach)
        if scale != "difference":
            is_bounded = is_bounded & (np.abs(values) < np.log(tuning.MAX_RATIO))
            ends = np.exp(np.where(is_bounded, ends, 0))
        numbers = np.vstack([ends, adjusted_pvalues(ratios, degrees, n_levels)]).T.tolist()
        for i, (row, is_finite) in enumerate(zip(rows, is_bounded, strict=True)):
            place, first, second = self._comparisons[row]
            one, levels = self._fits.regressors[place], self._levels(place)
            gain = self._gains[output][place] - tuning.CURVED_SHARE * ratios[i] ** 2
            notes = {
                ALIASED: self._is_aliased[row],
                UNBOUNDED: not is_finite,
                ONE_ROW: 1 in (levels[first][1], levels[second][1]),
                NOT_PROPORTIONAL: self._drifting[place],
                CURVED: gain > tuning.CURVED_CHI_SQUARE,
                SELDOM_KNOWN: len(one.terms) > len(one.levels),
            }
            note = next((note for note, holds in notes.items() if holds), "")
            is_withheld = note in (ALIASED, UNBOUNDED, ONE_ROW)
            estimate, low, high, pvalue = [None] * 4 if is_withheld else numbers[i]
            which = self._label(place), levels[second][0], levels[first][0], one.step, scale
            rest = levels[second][1], self._chosen.outputs[output], note, list(one.values)
            yield Estimate(*which, estimate, low, high, pvalue, *rest)

    def _is_bounded(self, inference: Inference, reach: Floats) -> Flags:
        if self._chosen.model.scale == "difference":
            return np.ones(len(reach), np.bool_)
        widths = 2 * np.maximum(inference.errors, inference.model_errors)
        return np.maximum(widths, reach / 2) < np.log(tuning.MAX_MARGIN)

    def _splines(self, terms: Floats) -> list[Floats]:
        """Return what a linear spline, with knots at the quartiles, adds to each linear term."""
        splines = []
        for one, start in zip(self._fits.regressors, self._fits.starts, strict=False):
            if one.step is None or not one.levels:
                splines.append(terms[:0])
                continue
            line, seen = terms[start], one.terms[0, one.known]
            knots = np.unique(np.quantile(seen, [0.25, 0.5, 0.75], method="lower"))
            knots = knots[(seen.min() < knots) & (knots < seen.max())]
            splines.append(np.abs(line - knots[:, None]))
        return splines

    def _not_proportional(self, fit: Regression) -> Flags:
        """Tell which regressors' hazard ratios drift, by Grambsch and Therneau's score test."""
        from scipy.special import chdtrc

        fits, pvalues = self._fits, np.ones(len(self._fits.regressors))
        if isinstance(fit.model, Efron):
            scores, covariance = fit.model.drift(fit.design, fit.state, _elapsed(fits))
            owners = np.repeat(np.arange(len(pvalues)), np.diff(fits.starts))[fits.kept[1:]]
            for place in np.unique(owners):
                own = owners == place
                inverse = np.linalg.pinv(covariance[np.ix_(own, own)], 1e-9, hermitian=True)
                pvalues[place] = chdtrc(own.sum(), max(scores[own] @ inverse @ scores[own], 0))
        return pvalues <= tuning.DRIFT_PVALUE

    def _pairs(self, place: int) -> list[tuple[int, int]]:
        levels = range(self._n_levels(place))
        return (
            list(combinations(levels, 2))
            if place in self._factors
            else [(0, k) for k in levels[1:]]
        )

    def _n_levels(self, place: int) -> int:
        return len(self._fits.regressors[place].levels) + 1

    def _levels(self, place: int) -> list[tuple[Any, int]]:
        """Return the reference and each level, with its count."""
        one = self._fits.regressors[place]
        return [(one.reference, one.n_reference), *zip(one.levels, one.counts, strict=True)]

    def _label(self, place: int) -> Any:
        return self._fits.study.data.table.names.labels[self._fits.regressors[place].column]


def _elapsed(fits: Fits) -> Floats:
    """Return, for each event, 1 less Kaplan and Meier's survival just before its time."""
    response, frequency = fits.study.data.response, frequency_of(fits.study)
    assert response.event is not None
    sets = RiskSets(response.values[:, 0], response.event, response.entry)
    survival = np.cumprod(np.r_[1, 1 - sets.event_sums(frequency) / sets.sums(frequency)])
    return np.asarray(1 - survival[sets.own], float)
