"""The usual regression for each kind of response."""

from collections.abc import Hashable, Iterator
from typing import NamedTuple

import numpy as np

from rfptest.data.study import Study
from rfptest.estimates.design import plain_level
from rfptest.estimates.models import Cox, Linear, Logistic, Model, Multinomial
from rfptest.families.risk_sets import RiskSets
from rfptest.support.arrays import Floats


class Chosen(NamedTuple):
    model: Model
    outputs: list[Hashable]
    """The class or response that each output's estimates are of, or None."""
    n_informative: float
    """The rows, or the events, or the rows outside the commonest class."""
    spread: float = 1.0
    """What a linear model's response was divided by."""
    baseline: Hashable = None
    """The class that the others' odds are against."""


def models_of(study: Study) -> Iterator[Chosen]:
    """Yield one, or one for each of several responses. `study` must be compact."""
    response, n_rows = study.data.response, len(study.data.rows)
    weights, outputs = study.data.shares() * n_rows, response.values.T[response.varying]
    names = [None if one is None else plain_level(one) for one in response.output_names()]
    if response.event is not None:
        if response.event.any():
            sets = RiskSets(response.values[:, 0], response.event)
            yield Chosen(Cox(sets, weights), [None], response.event.sum())
    elif len(outputs) > 1 and not response.names:
        first = response.field.first
        base = names.index(first) if first in names else 0
        kind = Multinomial if len(outputs) > 2 else Logistic
        model = kind(np.delete(outputs, base, axis=0), weights)
        others = names[:base] + names[base + 1 :]
        yield Chosen(model, others, n_rows - outputs.sum(axis=1).max(), baseline=names[base])
    else:
        for y, name in zip(outputs, names, strict=True):
            yield _single(study, y, weights, name)


def _single(study: Study, y: Floats, weights: Floats, name: Hashable) -> Chosen:
    response = study.data.response
    if ((y == y.min()) | (y == y.max())).all():
        is_high, levels = y == y.max(), response.field.levels
        low, high = (plain_level(levels[int(v)] if levels else v) for v in (y.min(), y.max()))
        count = min(is_high.sum(), (~is_high).sum())
        outputs = [name if response.names else high]
        return Chosen(Logistic(1.0 * is_high[None], weights), outputs, count, baseline=low)
    spread = float(np.ptp(y))
    spread *= float(np.std((y - y[0]) / spread))
    return Chosen(Linear((y[None] - y.mean()) / spread, weights), [name], len(y), spread)
