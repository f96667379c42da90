"""The share of the response's variance that is lost when some columns are not known.

It is the variance of a description's own part, once what the other columns predict of that is
taken out, less what fitting noise would give.
"""

from typing import Any, NamedTuple

import numpy as np

from rfptest import tuning
from rfptest.analysis.description import Describer, Description
from rfptest.analysis.slopes import quantile
from rfptest.inference.outcome import ALPHA
from rfptest.models.additive.mixed import pooled_effects
from rfptest.support.arrays import Floats


class Effect(NamedTuple):
    estimate: float = 0.0
    low: float = 0.0
    high: float = 0.0


def effect_of(described: Description, pvalue: float) -> Effect:
    """`pvalue` is that of the columns' test. The interval reaches 0 unless that is small."""
    describer, slopes, plain = described.describer, described.slopes, described.plain.astype(float)
    # Each of these is a share of the variance.
    gram = plain @ plain.T / describer.total
    squares = np.square(slopes.values @ plain).sum(axis=0) / describer.total
    raw, noise = float(squares.sum()), float(np.vdot(gram, slopes.covariance(slice(None))))
    shrunk = max(float(np.vdot(gram, slopes.shrinkage) * slopes.noises.sum()), 0)
    n_slopes = float(np.vdot(slopes.solution, slopes.left @ slopes.left.T))
    each = max(noise / max(n_slopes, 1), slopes.noises.sum() / describer.total)

    # Its error comes from the slopes, and from which rows were drawn.
    pulls = slopes.values @ gram @ slopes.solution @ slopes.left
    of_slopes = slopes.by_unit(2 * (pulls * slopes.residuals).sum(axis=0))
    of_rows = squares - raw * describer.squares / describer.squares.sum()
    if describer.response.study.places.axes and describer.units is not None:
        # A few stretches of time or space give a rough spread, which is widened for that.
        influence = np.r_[of_slopes, tuning.FEW_UNITS * np.bincount(describer.units, of_rows)]
    else:
        influence = of_slopes + slopes.by_unit(of_rows)
    parts = np.square(influence)  # A spread that rests on a few units has few degrees of freedom.
    n_free = min(slopes.n_free, 2 * parts.sum() ** 2 / (parts @ parts + 1e-300))
    # The interval is symmetric about the effect's square root.
    reach = (
        tuning.WIDENING
        * quantile(n_free)
        * max(parts.sum() ** 0.5 / (2 * raw**0.5 + 1e-12), each**0.5 / 2)
    )
    chosen = tuning.CHOSEN * described.interacting.n_products * each
    low = max(max(raw - noise - 2 * chosen, 0) ** 0.5 - reach, 0) ** 2 if pvalue <= ALPHA else 0
    high = _highest(raw - noise + shrunk, each, reach)
    return Effect(*np.clip([raw - noise - chosen, low, high], 0, 1).tolist())


def screened_effects(describer: Describer, columns: list[int]) -> Floats:
    """Size many columns at once, by their plain terms alone. Each has a row, as an `Effect` is."""
    response, predictors = describer.response, describer.response.predictors
    model = predictors.model([pooled_effects(response.variances(response.full))])
    residuals, (owners, terms) = model.residuals(describer.whitened), predictors.plain
    left = np.maximum(1 - np.square(terms @ model.basis.T).sum(axis=1), tuning.SCREEN_LEFT)
    raw = np.square(terms @ residuals.T).sum(axis=1) / left / describer.total
    each = float(np.square(residuals).sum() / model.free.sum() / describer.total)
    estimates = np.bincount(owners, raw - each, predictors.n_columns)[columns]
    counts = np.bincount(owners, None, predictors.n_columns)[columns]
    highs = _highest(estimates, each, quantile(model.free.sum()) * each**0.5) * (counts > 0)
    return np.clip([estimates, 0 * estimates, highs], 0, 1).T


def _highest(estimate: Any, each: float, reach: float) -> Any:
    """Allow for a shape that is too weak to be fitted."""
    return (np.sqrt(np.maximum(estimate, 0) + tuning.MISSED * each) + reach) ** 2
