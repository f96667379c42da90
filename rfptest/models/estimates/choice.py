"""The usual regression for each kind of response."""

from collections.abc import Hashable, Iterator
from typing import Any, NamedTuple

import numpy as np

from rfptest import tuning
from rfptest.data.study import Study
from rfptest.models.estimates.design import plain_level
from rfptest.models.likelihoods.base import Likelihood
from rfptest.models.likelihoods.cox import Conditional, Efron
from rfptest.models.likelihoods.glm import Linear, Logistic, Multinomial, Poisson
from rfptest.models.likelihoods.risk_sets import RiskSets
from rfptest.support.arrays import Floats


class Chosen(NamedTuple):
    model: Likelihood
    outputs: list[Hashable]
    """The class or response that each output's estimates are of, or None."""
    n_informative: float
    """The rows, or the events, or the rows outside the commonest class."""
    spread: float = 1.0
    """What a linear model's response was divided by."""
    baseline: Hashable = None
    """The class that the others' odds are against."""


def models_of(study: Study) -> Iterator[Chosen]:
    """Yield one, or one for each of several responses; or none, if none is sound.

    `study` must be compact.
    """
    response, frequency = study.data.response, frequency_of(study)
    weights = study.data.shares() * len(frequency) * frequency
    outputs, n_rows = response.values.T[response.varying], frequency.sum()
    names = [None if one is None else plain_level(one) for one in response.output_names()]
    model: Likelihood
    if response.event is not None:
        if response.event.any():
            sets = RiskSets(response.values[:, 0], response.event, response.entry, study.strata)
            yield Chosen(Efron(sets, weights), [None], frequency[response.event].sum())
    elif response.sizes is not None:
        sizes = response.sizes
        if response.per == "trials" and _has_small_strata(study, frequency @ sizes):
            return
        for y, name in zip(outputs, names, strict=True):
            model = (Logistic if response.per == "trials" else Poisson)(y[None], weights * sizes)
            n_events = float((frequency * sizes) @ y)
            # A row of many events says as much of a slope as several rows of few.
            yield Chosen(model, [name], min(tuning.EVENTS_PER_ROW * n_rows, n_events))
    elif len(outputs) > 1 and not response.names:
        if _has_small_strata(study, n_rows):
            return
        first = response.field.first
        base = names.index(first) if first in names else 0
        kind = Multinomial if len(outputs) > 2 else Logistic
        model = kind(np.delete(outputs, base, axis=0), weights)
        others = names[:base] + names[base + 1 :]
        yield Chosen(model, others, n_rows - (outputs @ frequency).max(), baseline=names[base])
    else:
        for y, name in zip(outputs, names, strict=True):
            yield _single(study, y, weights, name)


def _single(study: Study, y: Floats, weights: Floats, name: Hashable) -> Chosen:
    response, frequency = study.data.response, frequency_of(study)
    if ((y == y.min()) | (y == y.max())).all():
        is_high, levels = y == y.max(), response.field.levels
        low, high = (plain_level(levels[int(v)] if levels else v) for v in (y.min(), y.max()))
        count = min(frequency[is_high].sum(), frequency[~is_high].sum())
        outputs = [name if response.names else high]
        model: Likelihood = Logistic(1.0 * is_high[None], weights)
        if _has_small_strata(study, frequency.sum()):
            model = Conditional(RiskSets(0 * y, is_high, None, study.strata), weights)
        return Chosen(model, outputs, count, baseline=low)
    spread = float(np.ptp(y))
    spread *= float(np.std((y - y[0]) / spread))
    return Chosen(Linear((y[None] - y.mean()) / spread, weights), [name], frequency.sum(), spread)


def _has_small_strata(study: Study, n_observations: Any) -> bool:
    """An intercept for each stratum would overstate odds ratios, unless strata are large."""
    return study.strata is not None and bool(
        n_observations / (study.strata.max() + 1) < tuning.LARGE_STRATUM
    )


def frequency_of(study: Study) -> Floats:
    return np.ones(len(study.data.rows)) if study.frequency is None else study.frequency
