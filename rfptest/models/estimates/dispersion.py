"""Weights for counts and proportions that vary more than Poisson's or the binomial's do."""

import numpy as np

from rfptest import tuning
from rfptest.models.likelihoods.base import Likelihood
from rfptest.models.likelihoods.newton import maximize
from rfptest.support.arrays import Floats

_LOG_PRECISIONS = (-5, 16)  # The search ends where the counts are as good as Poisson's.
_ROUNDS, _SETTLED = 10, 1e-4


def overdispersed(model: Likelihood, design: Floats, sizes: Floats) -> Likelihood | None:
    """Return the model with each row's weight divided by its overdispersion, if that is clear.

    Where true rates vary, a large row says little more than a middling one. The variance is the
    negative binomial's, m (1 + m / k), or the beta-binomial's, n p (1 - p) (n + k) / (1 + k).
    The slopes and the k of most likelihood are fitted in turn. `sizes` are exposures or trials.
    """
    from scipy.optimize import minimize_scalar
    from scipy.special import betaln, gammaln

    counts, weights = model.y[0] * sizes, model.weights / sizes
    is_rate = model.scale == "rate ratio"

    def deviance(log_precision: float, means: Floats) -> float:
        k = np.exp(log_precision)
        if is_rate:
            each = gammaln(counts + k) - gammaln(k) - k * np.log1p(sizes * means / k)
            each -= counts * np.log1p(k / (sizes * means + 1e-12))
        else:
            a, b = k * means + 1e-12, k * (1 - means) + 1e-12
            each = betaln(counts + a, sizes - counts + b) - betaln(a, b)
        return -2 * float(weights @ each)

    current, previous = model, np.inf
    for _ in range(_ROUNDS):
        means = maximize(current, design, tolerance=tuning.ESTIMATE_TOLERANCE).state.means[0]
        best = minimize_scalar(deviance, bounds=_LOG_PRECISIONS, args=(means,))
        gain = deviance(_LOG_PRECISIONS[1], means) - best.fun
        if current is model and gain < tuning.OVERDISPERSED_CHI_SQUARE:
            return None
        k = np.exp(best.x)
        factors = 1 + sizes * means / k if is_rate else (sizes + k) / (1 + k)
        current = model.reweighted(model.weights / factors)
        if abs(best.x - previous) < _SETTLED:
            break
        previous = best.x
    return current
