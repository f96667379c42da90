"""The one whitening of a study's rows: strata, then any dependence, then weights."""

import numpy as np

from rfptest.data.study import Study
from rfptest.models.dependence.whitening import Weighting, Whitening, Within
from rfptest.support.arrays import Flags


def within_strata(study: Study) -> Whitening:
    """Return the map that takes out the means of any strata. `study` must be compact."""
    if study.strata is None:
        return Whitening()
    sizes = study.data.response.sizes
    return Within(study.strata, study.data.shares() * (1.0 if sizes is None else sizes))


def whitening_of(
    study: Study, dependence: Whitening | None = None, seen: Flags | None = None
) -> Whitening:
    """`study` must be compact. Rows that are not `seen` get a weight of 0."""
    data, steps = study.data, list[Whitening]()
    weights, sizes = data.shares(), 1.0 if data.response.sizes is None else data.response.sizes
    if study.strata is not None:
        steps.append(within_strata(study))
    if dependence is not None:
        steps.append(dependence)
    if seen is not None or data.weights is not None or np.ndim(sizes):
        steps.append(Weighting(weights if seen is None else weights * seen, sizes))
    whiten = steps[0] if steps else Whitening()
    for step in steps[1:]:
        whiten = step.after(whiten)
    return whiten
