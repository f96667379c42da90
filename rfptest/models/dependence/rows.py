"""The one whitening of a study's rows: strata, then any dependence, then weights."""

from rfptest.data.study import Study
from rfptest.models.dependence.whitening import Weighting, Whitening, Within
from rfptest.models.families.dispersion import effective_sizes
from rfptest.support.arrays import Flags


def within_strata(study: Study) -> Whitening:
    """Return the map that takes out the means of any strata. `study` must be compact."""
    if study.strata is None:
        return Whitening()
    return Within(study.strata, study.data.shares() * effective_sizes(study))


def whitening_of(
    study: Study, dependence: Whitening | None = None, seen: Flags | None = None
) -> Whitening:
    """`study` must be compact. Rows that are not `seen` get a weight of 0."""
    data, steps = study.data, list[Whitening]()
    if study.strata is not None:
        steps.append(within_strata(study))
    if dependence is not None:
        steps.append(dependence)
    if any(one is not None for one in (seen, data.weights, data.response.sizes, study.repeats)):
        weights = data.shares() if seen is None else data.shares() * seen
        # Observations at one time or place share an error, which their number does not lessen.
        repeats = 1.0 if study.repeats is None or study.places.axes else study.repeats
        steps.append(Weighting(weights, effective_sizes(study), repeats))
    whiten = steps[0] if steps else Whitening()
    for step in steps[1:]:
        whiten = step.after(whiten)
    return whiten
