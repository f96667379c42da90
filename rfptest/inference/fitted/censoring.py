"""Gives every row a time of censoring, for the draws of a feature to respect.

A model is most accurate where follow-up is long. So it does worse with a new draw of a feature that
affects only censoring, unless the draw is given the row's time of censoring. Where the event came
first, that time is unknown, and is drawn from a Cox model of the censoring.
"""

from dataclasses import replace

import numpy as np

from rfptest import tuning
from rfptest.data.censored import Censored
from rfptest.data.encode import NUMBER
from rfptest.data.table import Names, Table
from rfptest.models.additive.regressor import Regressor
from rfptest.models.families.base import ridge_fit, standardized
from rfptest.models.likelihoods.cox import Breslow
from rfptest.models.likelihoods.risk_sets import RiskSets
from rfptest.support.arrays import Floats, Indices, index_range

_ROUNDS = 3  # of fitting the additive model to the martingale residuals


def with_censoring(table: Table, y: Censored, end: float, units: Indices, seed: int) -> Table:
    """Add a last column for the order of the times of censoring, of which `end` is the latest."""
    censored = ~y.events & (y.times < end)
    if not censored.any():
        return table
    # At one time, the events come first, so they were not at risk of that censoring.
    known = np.unique(y.times[censored])
    places = np.where(censored, known.searchsorted(y.times, "right"), known.searchsorted(y.times))
    risks = _relative_hazards(table, Censored(1.0 * places, censored), units, seed)
    at_risk = np.bincount(places, risks)[::-1].cumsum()[::-1]
    hazards = (np.bincount(places, censored) / at_risk).cumsum()
    more = np.random.default_rng(seed).exponential(size=len(risks)) / risks
    drawn = np.where(censored, places, hazards.searchsorted(hazards[places] + more))
    column = np.log(np.append(hazards, 2 * hazards[-1])[drawn.clip(1)])
    names = Names((*table.names.labels, object()), table.names.given)
    return replace(
        table, names=names, fields=(*table.fields, NUMBER), arrays=(*table.arrays, column)
    )


def _relative_hazards(table: Table, y: Censored, units: Indices, seed: int) -> Floats:
    regress = Regressor(table, index_range(table.n_rows), units, seed)
    cox = Breslow(RiskSets(y.times, y.events, None, None), np.ones(table.n_rows))
    state, indices = cox.state(0 * cox.y), []
    for _ in range(_ROUNDS):
        indices.append(regress(standardized(cox.y - state.means).T, ()).T)
        state = ridge_fit(cox, tuning.LINK_PRIOR * np.vstack(indices)).state
    return np.exp((state.linear[0] - state.linear.mean()).clip(-30, 30))
