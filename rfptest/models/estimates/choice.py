"""The usual regression for each kind of response."""

from collections.abc import Hashable, Iterator
from typing import NamedTuple

import numpy as np

from rfptest import tuning
from rfptest.data.response import Response
from rfptest.data.study import Study
from rfptest.models.estimates.design import plain_level
from rfptest.models.likelihoods.base import Likelihood
from rfptest.models.likelihoods.cox import Efron
from rfptest.models.likelihoods.glm import Linear, Logistic, Multinomial, Poisson
from rfptest.models.likelihoods.ordinal import ProportionalOdds
from rfptest.models.likelihoods.risk_sets import RiskSets
from rfptest.models.likelihoods.strata import Conditional, ConditionalOrdinal, Profiled
from rfptest.support.arrays import Floats, Indices


class Chosen(NamedTuple):
    model: Likelihood
    outputs: list[Hashable]
    """The class or response that each output's estimates are of, or None."""
    n_informative: float
    """The rows, or the events, or the rows outside the commonest class."""
    outcomes: Floats
    """Terms of the response that are about linear in the features, for imputing those."""
    has_known_variance: bool = True
    baseline: Hashable = None
    """The class that the others' odds are against, or the lowest level of an ordered response."""
    mean: str = ""
    """What the response's mean is called, if the model gives one."""
    centre: float = 0.0
    spread: float = 1.0
    """What was taken from a linear model's response, and what it was then divided by."""


def models_of(study: Study, whole: Response) -> Iterator[Chosen]:
    """Yield one, or one for each of several responses or, in small strata, classes; or none.

    `study` must be compact. If it is a subgroup, the response in all the rows sets the scale.
    """
    response, frequency = study.data.response, frequency_of(study)
    weights, outputs = sampling_of(study) * frequency, response.values.T[response.varying]
    names = [None if one is None else plain_level(one) for one in response.output_names()]
    if response.event is not None:
        if response.event.any():
            sets = RiskSets(response.values[:, 0], response.event, response.entry, study.strata)
            model = Efron(sets, weights)
            hazards = model.state(np.zeros((1, len(weights)))).means
            n_events = frequency[response.event].sum()
            yield Chosen(model, [None], n_events, np.vstack([model.y, hazards]))
    elif response.sizes is not None:
        for y, name in zip(outputs, names, strict=True):
            yield _of_counts(study, y, response.sizes, name)
    elif len(response.classes) > 2 and np.count_nonzero(whole.varying) > 2:
        if len(outputs):
            yield from _of_classes(study, outputs, names, whole)
    else:
        each = list(zip(outputs, whole.values.T[response.varying], names, strict=True))
        # If only two of several classes occur, their indicators are one response.
        for y, every, name in each[len(response.classes) > 2 :]:
            is_binary = ((every == every.min()) | (every == every.max())).all()
            chosen = (_of_two_values if is_binary else _of_numbers)(study, y, name)
            yield chosen._replace(baseline=names[0]) if len(response.classes) > 2 else chosen


def _of_counts(study: Study, y: Floats, sizes: Floats, name: Hashable) -> Chosen:
    frequency, sampling, counts = frequency_of(study), sampling_of(study), y * sizes
    model: Likelihood
    if is_risk := study.data.response.per == "trials":
        model = _logistic(study, y, sizes)
        log_ratios = np.log((counts + 0.5) / (sizes - counts + 0.5))
    else:
        model = _within(study, Poisson(y[None], sampling * frequency * sizes))
        log_ratios = np.log((counts + 0.5) / (counts.sum() / sizes.sum() * sizes + 0.5))
    # A row of many events says as much of a slope as several rows of few.
    n_informative = min(tuning.EVENTS_PER_ROW * frequency.sum(), float(frequency @ counts))
    mean = "" if isinstance(model, Conditional) else "risk" if is_risk else "rate"
    is_known = is_risk and sizes.max() == 1
    return Chosen(model, [name], n_informative, log_ratios[None], is_known, mean=mean)


def _of_classes(
    study: Study, outputs: Floats, names: list[Hashable], whole: Response
) -> Iterator[Chosen]:
    frequency, every = frequency_of(study), list(map(plain_level, whole.output_names()))
    sampling, count = sampling_of(study), frequency.sum() - (outputs @ frequency).max()
    sets = _small_strata(study, frequency.sum())
    model: Likelihood
    if order := [one for one in map(plain_level, whole.order) if one in names]:
        levels = outputs[list(map(names.index, order))].argmax(axis=0)
        model = ProportionalOdds(levels, sampling * frequency)
        if sets is not None:
            model = ConditionalOrdinal(levels, sampling, frequency, sets)
        yield Chosen(model, [None], count, outputs[1:], sets is None, order[0])
        return
    first = plain_level(whole.field.first)
    if (first := first if first in every else every[0]) not in names:
        return  # A subgroup's odds would be against another class.
    base = names.index(first)
    others, named = np.delete(outputs, base, axis=0), names[:base] + names[base + 1 :]
    if sets is None:
        yield Chosen(Multinomial(others, sampling * frequency), named, count, others, True, first)
        return
    # Each class is compared with the first, in the rows that have one of the two.
    for y, name in zip(others, named, strict=True):
        model = Conditional(y[None], sampling, frequency * (y + outputs[base]), sets)
        yield Chosen(model, [name], count / len(others), others, True, first)


def _of_two_values(study: Study, y: Floats, name: Hashable) -> Chosen:
    response, frequency, is_high = study.data.response, frequency_of(study), 1.0 * (y == y.max())
    levels = response.field.levels
    low, high = (plain_level(levels[int(v)] if levels else v) for v in (y.min(), y.max()))
    count = min(frequency @ is_high, frequency @ (1 - is_high))
    model = _logistic(study, is_high, np.ones(len(y)))
    outputs = [high if name is None else name]
    mean = "" if isinstance(model, Conditional) else "risk"
    return Chosen(model, outputs, count, model.y, True, low, mean)


def _of_numbers(study: Study, y: Floats, name: Hashable) -> Chosen:
    frequency, spread = frequency_of(study), float(np.ptp(y))
    spread *= float(np.std((y - y[0]) / spread))
    model = _within(study, Linear((y[None] - y.mean()) / spread, sampling_of(study) * frequency))
    centre = float(y.mean()) + study.data.response.field.origin
    return Chosen(model, [name], frequency.sum(), model.y, False, None, "mean", centre, spread)


def _logistic(study: Study, y: Floats, trials: Floats) -> Likelihood:
    trials = trials * frequency_of(study)
    if (sets := _small_strata(study, trials.sum())) is not None:
        return Conditional(y[None], sampling_of(study), trials, sets)
    return Logistic(y[None], sampling_of(study) * trials)


def _within(study: Study, model: Linear | Poisson) -> Likelihood:
    return model if study.strata is None else Profiled(model, study.strata)


def _small_strata(study: Study, n_observations: float) -> Indices | None:
    """Return the strata, if an intercept for each would overstate odds ratios or cost too much."""
    most = min(n_observations / tuning.LARGE_STRATUM, tuning.MAX_STRATA)
    return study.strata if study.strata is not None and study.strata.max() + 1 > most else None


def frequency_of(study: Study) -> Floats:
    return np.ones(len(study.data.rows)) if study.frequency is None else study.frequency


def sampling_of(study: Study) -> Floats:
    """Return the sample weights, with a mean of 1."""
    return study.data.shares() * len(study.data.rows)
