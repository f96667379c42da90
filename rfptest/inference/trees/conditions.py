"""The quantities that the paper's theory asks to be small, or positive."""

import math
from dataclasses import dataclass

from rfptest.forests.bagging import PAPER_DEFAULTS, paper_size
from rfptest.support.checks import check_count, check_real

_HUGE = 10**30
_EXACT_TERMS = 10_000


@dataclass(frozen=True)
class Conditions:
    """How near some settings are to the paper's asymptotic conditions.

    Attributes
    ----------
    k_over_sqrt_n
        k / sqrt(n). Lemma 1 asks that it tend to 0.
    disjoint_probability
        The chance that two trees share no row: C(n - k, k) / C(n, k).
    pair_term
        C(B, 2) times the log of that chance. Lemma 1 asks that it tend to 0.
    reuse
        B k / n, the trees that each row serves in. False positives grow with it.
    gamma_feature
        Proposition 1 (i): the least chance that a node splits on a given feature.
        None unless `n_features` was given.
    gamma_split
        Proposition 1 (ii): the least share of a node that goes to each child.
    gamma
        The smaller of the two, or None.
    """

    k_over_sqrt_n: float
    disjoint_probability: float
    pair_term: float
    reuse: float
    gamma_feature: float | None
    gamma_split: float
    gamma: float | None

    def _repr_html_(self) -> str:
        return f"<pre>{self}</pre>"

    def __str__(self) -> str:
        gamma = "give n_features" if self.gamma is None else f"{self.gamma:.4g}"
        return (
            f"k / sqrt(n)          {self.k_over_sqrt_n:<12.4g} Lemma 1: tends to 0\n"
            f"pair term            {self.pair_term:<12.4g} Lemma 1: tends to 0\n"
            f"two trees disjoint   {self.disjoint_probability:<12.4g} a probability\n"
            f"B k / n              {self.reuse:<12.4g} false positives grow with it\n"
            f"gamma                {gamma:<12} Proposition 1: above 0"
        )


def check_conditions(
    n: int,
    subsample_size: int | None = None,
    n_trees: int = PAPER_DEFAULTS["n_trees"],
    n_features: int | None = None,
    *,
    min_leaf_fraction: float = PAPER_DEFAULTS["min_leaf_fraction"],
    random_split_prob: float = PAPER_DEFAULTS["random_split_prob"],
) -> Conditions:
    """Report the quantities in Lemma 1 and Proposition 1, for n training rows.

    It only reports. The paper's own k = n^0.6 breaks Lemma 1's k = o(sqrt n), and works.

    Parameters
    ----------
    n, n_features
        The training rows, and the columns. Without `n_features`, condition (i) is left out.
    subsample_size, n_trees, min_leaf_fraction, random_split_prob
        As in `Forest`, with the same defaults.
    """
    n = check_count("n", n, 1, _HUGE)
    k = paper_size(n) if subsample_size is None else subsample_size
    k, n_trees = check_count("subsample_size", k, 1, n), check_count("n_trees", n_trees, 1, _HUGE)
    split = check_real("min_leaf_fraction", min_leaf_fraction, 0, 0.5)
    chance = check_real("random_split_prob", random_split_prob, 0, 1)
    feature = (
        None if n_features is None else chance / check_count("n_features", n_features, 1, _HUGE)
    )
    log_disjoint = _log_disjoint(n, k)
    return Conditions(
        k_over_sqrt_n=k / math.sqrt(n),
        disjoint_probability=math.exp(log_disjoint),
        pair_term=math.comb(n_trees, 2) * log_disjoint if n_trees > 1 else 0.0,
        reuse=n_trees * k / n,
        gamma_feature=feature,
        gamma_split=split,
        gamma=None if feature is None else min(feature, split),
    )


def _log_disjoint(n: int, k: int) -> float:
    """Return the sum over i < k of log(1 - k / (n - i)). Log-gammas would cancel to noise."""
    if 2 * k > n:
        return -math.inf

    def term(i: float) -> float:
        return math.log1p(-k / (n - i))

    # The last terms bend the most, so they are summed; the rest follow the midpoint rule.
    smooth = max(k - _EXACT_TERMS, 0)
    total = math.fsum(map(term, range(smooth, k)))
    if smooth:
        from scipy.integrate import quad

        total += smooth * quad(lambda u: term(u * smooth - 0.5), 0, 1, epsabs=0, epsrel=1e-11)[0]
    return total
