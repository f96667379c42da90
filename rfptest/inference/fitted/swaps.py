"""Is the first version of some predictions better than the others?

Under the null, any version of a unit could be the real one. So each permutation picks one for
every unit, and the loss is that of the picks.
"""

from collections.abc import Callable, Iterable, Iterator
from typing import NamedTuple

import numpy as np

from rfptest.inference.fitted.losses import Losses
from rfptest.inference.outcome import Outcome, judge
from rfptest.support.arrays import Floats, Indices
from rfptest.support.threads import check_cancelled

_PICKS_AT_ONCE = 1 << 17
_N_BUNDLES = 1024  # of units that are swapped together, where the null is not kept
_FIRST_COPIES, _FIRST_PERMUTATIONS, _UNPROMISING = 2, 199, 0.5
_N_JACKKNIFE = 20  # blocks of units, for the interval of a loss of the whole sample
_SETTLED = (
    0.1,
    100,
)  # A test may end once this share of its draws, and this many, beat the real one.


class Tested(NamedTuple):
    outcome: Outcome
    interval: list[float]
    """Of 95%, for the rise in loss."""


def swap_versions(
    losses: Losses, versions: Floats, n_permutations: int, seed: int, keep_null: bool
) -> Tested:
    """Test versions by rows by outputs. Unless it is kept, the null is drawn by short cuts."""
    test = _of_whole if losses.is_whole else _of_sums
    return test(losses, versions, n_permutations, np.random.default_rng(seed), keep_null)


def swap_copies(
    losses: Losses, real: Floats, copies: Callable[[slice], Floats], count: int, seed: int
) -> Tested:
    """Test the real predictions against those for muted copies, which are made as they are needed.

    With many units, predicting takes most of the time, and the first few copies tell nearly all. A
    test ends there if its p-value is over one half. That can remove a finding, but never add one.
    """
    if losses.n_units <= _N_BUNDLES:
        return swap_versions(
            losses, np.concatenate([real, copies(slice(None))]), count, seed, False
        )
    versions = np.concatenate([real, copies(slice(_FIRST_COPIES))])
    first = swap_versions(losses, versions, min(count, _FIRST_PERMUTATIONS), seed, False)
    if first.outcome.pvalue > _UNPROMISING:
        return first
    versions = np.concatenate([versions, copies(slice(_FIRST_COPIES, None))])
    return swap_versions(losses, versions, count, seed, False)


def on_one_scale(losses: Losses, pair: Floats) -> Floats:
    """Replace two models' scores by their ranks, if the loss reads only their order, as AUC does.

    A mixture of scores on different scales would be worse than either, and cost the test its power.
    """
    from scipy.stats import rankdata

    ranks = rankdata(pair, axis=1) / (pair.shape[1] + 1)
    before, after = ([losses.whole(one) for one in both] for both in (pair, ranks))
    return ranks if before == after else pair


def _of_sums(
    losses: Losses, versions: Floats, count: int, random: np.random.Generator, keep_null: bool
) -> Tested:
    each, n_versions = np.array(list(map(losses.by_unit, versions))), len(versions)
    # The rise in each unit, were each version the real one.
    rises = (each.mean(axis=0) - each) * (n_versions / (n_versions - 1))
    varies = np.ptp(each, axis=0) > 0
    error = (rises[0] * varies).std(ddof=1) * losses.n_units**0.5
    swapped = rises = rises[:, varies]
    if not keep_null and rises.shape[1] > _N_BUNDLES:
        # Any subgroup of the swaps gives an exact test, and one this large has the power of all.
        bundles = random.permutation(rises.shape[1]) % _N_BUNDLES
        swapped = np.array([np.bincount(bundles, own) for own in rises])
    cells, starts = swapped.T.ravel(), n_versions * np.arange(swapped.shape[1])
    statistics = [swapped[:1].sum(axis=1)]
    statistics += [
        cells.take(picks + starts).sum(axis=1)
        for picks in _picks(random, n_versions, len(starts), count)
    ]
    totals = each.sum(axis=1)
    outcome = judge(np.concatenate(statistics), totals[0], totals[1:].mean(), np.abs(rises).sum())
    if swapped is not rises:  # The z-score is that of single units, whose null variance is known.
        spread = float(np.linalg.norm(rises)) / n_versions**0.5
        outcome = outcome._replace(z_score=outcome.statistic / spread)
    return Tested(outcome, _interval(outcome.statistic, error, losses.n_units))


def _of_whole(
    losses: Losses, versions: Floats, count: int, random: np.random.Generator, keep_null: bool
) -> Tested:
    totals, rows = np.array(list(map(losses.whole, versions))), np.arange(versions.shape[1])
    if not np.isfinite(totals).all():
        raise ValueError("loss is NaN or infinite on these rows; check it, and that y varies")
    full, muted = totals[0], totals[1:].mean()
    if (versions == versions[0]).all():
        return Tested(judge(np.zeros(count + 1), full, full), [0.0, 0.0])

    def rise(picks: Indices) -> float:
        own = picks[losses.units]
        # Two versions trade places. With more, the loss of the picks is ranked by itself.
        rest = losses.whole(versions[1 - own, rows]) if len(versions) == 2 else muted
        return rest - losses.whole(versions[own, rows])

    null: Iterable[float] = (
        rise(picks)
        for some in _picks(random, len(versions), losses.n_units, count)
        for picks in some
    )
    if not keep_null:
        null = _until_settled(null, muted - full, max(_SETTLED[0] * (count + 1), _SETTLED[1]))
    statistics = np.array([muted - full, *null])
    outcome = judge(statistics, full, muted)
    n_blocks = min(_N_JACKKNIFE, losses.n_units)
    error = _jackknife(losses, versions, n_blocks, random)
    if not np.isfinite(error):  # as when one block has all of a class
        error = float(np.std(statistics))
    return Tested(outcome, _interval(outcome.statistic, error, n_blocks))


def _picks(
    random: np.random.Generator, n_versions: int, n_units: int, count: int
) -> Iterator[Indices]:
    """Yield permutations by units, some at a time."""
    step = max(_PICKS_AT_ONCE // max(n_units, 1), 1)
    for start in range(0, count, step):
        check_cancelled()
        yield random.integers(n_versions, size=(min(step, count - start), n_units), dtype=np.uint8)


def _until_settled(null: Iterable[float], observed: float, enough: float) -> Iterator[float]:
    """Stop when enough draws have reached the statistic (Besag and Clifford, 1991)."""
    for value in null:
        yield value
        enough -= value >= observed
        if enough <= 0:
            return


def _jackknife(losses: Losses, versions: Floats, count: int, random: np.random.Generator) -> float:
    """Return the rise's standard error, by leaving out blocks of units; NaN if the loss cannot."""
    blocks = (random.permutation(losses.n_units) % count)[losses.units]
    try:
        each = np.array(
            [[losses.whole(one, blocks != k) for k in range(count)] for one in versions]
        )
    except (ValueError, ArithmeticError):
        return np.nan
    return float((each[1:].mean(axis=0) - each[0]).std() * (count - 1) ** 0.5)


def _interval(rise: float, error: float, n_units: int) -> list[float]:
    from scipy.special import stdtrit

    reach = float(stdtrit(n_units - 1, 0.975) * error)
    return [rise - reach, rise + reach]
