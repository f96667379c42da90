"""Takes the other columns out of a tested one.

A false positive needs the fits of the response and of the feature to miss the same thing. So
this one is thorough in the columns that the response plainly follows. Elsewhere it takes only
what explains much of the feature, since every term costs power.
"""

from collections.abc import Collection
from dataclasses import replace

import numpy as np

from rfptest.regression.lines import Lines
from rfptest.regression.logistic import is_discrete
from rfptest.regression.predictors import Predictors
from rfptest.regression.response_fit import Fit
from rfptest.regression.scales import is_tame
from rfptest.regression.selection import Prices
from rfptest.regression.span import Span
from rfptest.regression.stepwise import Stepwise
from rfptest.regression.terms import as_term
from rfptest.support.arrays import Floats, Indices

_LEAST_SHARE, _SIZEABLE_SHARE = 0.08, 0.02
_FAINT_SHARE, _CLEAR = 0.007, 20.0  # A faint term is under this share, and this likelihood ratio.
_MAX_TERMS = 150
_DENSE_RATIO, _DENSE_SHARE = 5.0, 0.05
_RIDGES = np.geomspace(1e-7, 30, 40)


def explain(
    predictors: Predictors,
    fit: Fit,
    targets: Floats,
    excluded: Collection[int],
    rough: bool = False,
) -> Span:
    """Return the span of `fit`, and of the terms that predict each of `targets`.

    A `rough` one has every sizeable term and no faint one, which suits an estimate.
    """
    if predictors.are_none(excluded):
        return fit.span.copy()
    span = fit.ready(predictors)
    line = np.log(len(predictors.given)) + 2 + predictors.screening_price
    most = min(int(predictors.n_rows / 2.5), _MAX_TERMS)
    prices = Prices(line, most, _LEAST_SHARE, fit.strong)
    if rough:
        least = min(_FAINT_SHARE * predictors.n_rows, _CLEAR)
        prices = replace(prices, least_share=_SIZEABLE_SHARE, least=least)
    near = predictors.neighbours(excluded, excluded) if predictors.is_wide else {}
    dictionary = predictors.of_columns({*near, *fit.strong}) if near else None
    dictionary = dictionary if predictors.is_wide else predictors.whole
    regressors = predictors.dense(excluded, near)
    for target in targets[:, None]:
        # Terms that picked off a few outliers would make an estimate too small.
        outliers = rough and not is_tame(target)
        own_prices = replace(prices, discrete=is_discrete(target), has_outliers=outliers)
        search = Stepwise(span, target, own_prices, predictors.clusters)
        if dictionary is not None:
            search.run(dictionary, excluded)
        _add_dense(search, *regressors)
        span = search.span
    return span


def _add_dense(search: Stepwise, regressors: Lines, places: Indices) -> None:
    """Add a ridge regression, where many columns explain a little each, as parts do a total."""
    if not len(places) or search.unexplained < 1e-11:
        return
    span, errors = search.span, search.errors[0] / np.linalg.norm(search.errors[0])
    inside = span.coordinates(regressors)[places]
    gram, products = (
        regressors.among(places) - inside @ inside.T,
        regressors.products(errors)[places],
    )
    least = max(_DENSE_RATIO, span.n_free * _DENSE_SHARE)
    most = products @ np.linalg.solve(gram + _RIDGES[0] * np.eye(len(places)), products)
    if 0 <= most < -np.expm1(-least / span.n_free):  # No penalty could do better than the least.
        return
    sizes, axes = np.linalg.eigh(gram)
    sizes, axes = sizes[sizes > 1e-9], axes[:, sizes > 1e-9]
    products = axes.T @ products
    # The marginal likelihood ratio of each penalty, against no fit.
    shares = np.minimum((products**2 / (sizes + _RIDGES[:, None])).sum(axis=1), 1 - 1e-15)
    ratios = -span.n_free * np.log1p(-shares) - np.log1p(sizes / _RIDGES[:, None]).sum(axis=1)
    best = int(ratios.argmax())
    if ratios[best] > least:
        slopes = np.zeros(len(regressors.matrix))
        slopes[places] = axes @ (products / (sizes + _RIDGES[best]))
        fitted = span.residual(slopes @ regressors.matrix)
        search.force(as_term(span.whiten.undone(fitted), []))
