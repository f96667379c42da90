"""How the response goes with a column, in a word that is read from its curve."""

from collections.abc import Hashable
from typing import NamedTuple

import numpy as np

from rfptest import tuning
from rfptest.analysis.local_effects import LocalEffects
from rfptest.results.display.patterns import FLAT, MISSING_HIGHER, MISSING_LOWER, SPREAD
from rfptest.support.arrays import Floats


class Shape(NamedTuple):
    word: str = ""
    points_to: Hashable = None
    """A class, or which of several responses the shape is of."""
    top_level: Hashable = None
    qualifiers: tuple[str, ...] = ()


def shape_of(curve: LocalEffects, lead: Hashable = None) -> Shape:
    """`lead` is the one of several responses that the column acts on most surely."""
    data, variable = curve.described.describer.response.study.data, curve.variable
    y, names, heights = data.response, data.response.output_names(), curve.heights
    level, word, qualifiers = None, "varies", list[str]()
    if variable.is_factor and len(curve.rows):
        # Of the levels, the one that is highest even by the lower end of its band.
        outputs = (
            np.argsort(-heights.max(axis=1))[: tuning.TOP_OUTPUTS].tolist()
            if lead is None
            else [names.index(lead)]
        )
        lows = np.array([heights[output] - curve.reach(output) for output in outputs])
        place, point = np.unravel_index(lows.argmax(), lows.shape)
        levels = ("missing", *data.table.fields[curve.described.columns[0]].levels)
        output, level = outputs[place], levels[variable.codes[curve.rows[point]]]
    else:
        known = heights[:, : curve.n_known]
        ramp = variable.rank[curve.rows[: curve.n_known]].astype(float)
        ramp -= ramp.sum() / max(len(ramp), 1)
        # Of several classes, the one that higher values go with most.
        sizes = known @ ramp / (np.linalg.norm(ramp) + 1e-300) + np.linalg.norm(known, axis=1) / 2
        output = int(sizes.argmax()) if lead is None else names.index(lead)
        if (n_known := curve.n_known) > 1:
            word = _word(known[output], curve.covariance(output)[:n_known, :n_known], ramp)
        if n_known <= 1 or not word:
            word, qualifiers = "varies", [FLAT, *[SPREAD] * _spreads(curve, output)]
    if len(curve.rows) > curve.n_known:  # The last point is that of the missing values.
        height = heights[output, -1]
        if abs(height) > tuning.CLEAR * abs(curve.covariance(output)[-1, -1]) ** 0.5:
            qualifiers.append(MISSING_HIGHER if height > 0 else MISSING_LOWER)
    pointed = None
    if y.names:
        pointed = names[output]
    elif len(y.classes) > 2 or (y.classes and (word != "varies" or level is not None)):
        pointed = y.classes[word not in ("falls", "dips")] if len(y.classes) == 2 else names[output]
    return Shape(word, pointed, level, tuple(qualifiers))


def _word(heights: Floats, covariance: Floats, ramp: Floats) -> str:
    """Find the rises and falls that are both clear and sizeable, and name their order.

    Return "" if there are none, and no trend either.
    """
    changes = heights - heights[:, None]
    variances = covariance.diagonal() + covariance.diagonal()[:, None] - 2 * covariance
    sizes = np.triu(changes / (np.ptp(heights) + 1e-300), 1)
    z_scores = np.triu(changes / np.sqrt(np.abs(variances) + 1e-300), 1)
    is_clear = (np.abs(z_scores) > tuning.CLEAR) & (np.abs(sizes) > tuning.SIZEABLE)
    rises, falls = (np.argwhere(is_clear & (sign * changes > 0)) for sign in (1, -1))
    if len(rises) and len(falls):
        peaks, dips = (
            first[:, 1].min() <= then[:, 0].max()
            for first, then in ((rises, falls), (falls, rises))
        )
        return "varies" if peaks == dips else "peaks" if peaks else "dips"
    # Otherwise the word is that of the trend through all the points, or of a change in a few.
    shares = np.gradient(ramp)  # of the rows, near each point
    contrast = shares * (ramp - np.average(ramp, weights=shares))
    if (trend := heights @ contrast) ** 2 <= tuning.TREND**2 * abs(
        contrast @ covariance @ contrast
    ):
        return "rises" if len(rises) else "falls" * bool(len(falls))
    return "rises" if trend > 0 else "falls"


def _spreads(curve: LocalEffects, output: int) -> bool:
    """Tell whether the size of a numeric response's residuals goes with the column."""
    if not curve.described.describer.response.family.has_spread:
        return False
    slopes = curve.described.slopes
    sizes, terms = np.abs(slopes.residuals[output]), curve.variable.plain()[:2]
    parts = slopes.by_unit((terms - terms.mean(axis=1, keepdims=True)) * (sizes - sizes.mean()))
    return bool((np.abs(parts.sum(axis=1)) > tuning.CLEAR * np.linalg.norm(parts, axis=1)).any())
