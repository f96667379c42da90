"""The compiled loops under the fits and the curves, against plain arithmetic."""

from itertools import combinations

import numpy as np
import pytest
from scipy.interpolate import CubicSpline
from scipy.stats import rankdata

from rfptest.analysis._curves import eliminate, natural_spline
from rfptest.data.design import standardized
from rfptest.regression import _gains
from rfptest.regression._values import cuts_at, sum_by_bin
from rfptest.regression.terms import Variable


def squared_errors(vectors, outputs):
    slopes = np.linalg.lstsq(vectors.T, outputs.T, rcond=None)[0]
    return np.square(outputs - slopes.T @ vectors).sum(axis=1)


@pytest.mark.parametrize("kind", ["smooth", "tied", "huge", "infinite", "constant", "empty"])
def test_a_variables_scales_are_numpys(kind):
    random = np.random.default_rng(0)
    x = random.normal(size=200)
    x = {
        "tied": x.round(), "huge": x * 1e307, "infinite": np.where(abs(x) > 1.5, x * np.inf, x),
        "constant": x * 0 + 3, "empty": x * np.nan,
    }.get(kind, x)  # fmt: skip
    x[::7] = np.nan
    variable, known = Variable(x, (0,)), ~np.isnan(x)
    assert np.array_equal(
        variable.places, np.where(known, rankdata(x, "dense", nan_policy="omit"), 0) - 1
    )
    for scale, values in ((variable.line, x[known]), (variable.rank, rankdata(x[known]))):
        assert scale[known] == pytest.approx(standardized(values) if len(values) else [], abs=1e-12)
        assert not scale[~known].any()


def test_sums_by_bin_are_numpys():
    random = np.random.default_rng(6)
    bins, values = random.integers(0, 41, 1001).astype(np.uint8), random.normal(size=1001)
    assert sum_by_bin(bins, values, 41) == pytest.approx(np.bincount(bins, values, 41))


@pytest.mark.parametrize("n_distinct", [1, 2, 3, 10, 200])
def test_cuts_are_the_nearest_to_their_quantiles(n_distinct):
    random = np.random.default_rng(n_distinct)
    for _ in range(30):
        sizes, shares = random.exponential(size=n_distinct) ** 3, np.sort(random.random(7))
        below = sizes.cumsum() / sizes.sum()
        nearest = [np.abs(below[:-1] - share).argmin() for share in shares if n_distinct > 1]
        expected = [at for at in dict.fromkeys(nearest) if 0.1 < below[at] < 0.9]
        assert cuts_at(below, shares, 0.1) == expected


@pytest.mark.parametrize("n_outputs", [1, 3])
def test_a_gain_is_the_fall_in_squared_errors(n_outputs):
    random = np.random.default_rng(n_outputs)
    basis = np.linalg.qr(random.normal(size=(51, 4)))[0].T.copy()
    vectors = np.vstack([random.normal(size=(6, 51)), basis[0] + basis[2]])
    vectors /= np.linalg.norm(vectors, axis=1, keepdims=True)
    errors = random.normal(size=(n_outputs, 51))
    errors -= errors @ basis.T @ basis
    before = squared_errors(basis, errors)
    falls = np.array([before - squared_errors(np.vstack([basis, one]), errors) for one in vectors])
    assert _gains.gains_of(3 * vectors, basis, errors, 1e-8) == pytest.approx(falls)
    assert _gains.gains_from(vectors @ basis.T, vectors @ errors.T, 1e-8) == pytest.approx(falls)

    ratios = 40 * np.log(before / (before - np.abs(falls)))
    joint = np.maximum(ratios.sum(axis=1) ** 0.5 - n_outputs**0.5 + 1, 0) ** 2
    expected = np.maximum(joint, ratios.max(axis=1) - 2 * np.log(n_outputs))
    assert _gains.evidence_of(np.abs(falls), before, 40) == pytest.approx(expected, abs=1e-9)


@pytest.mark.parametrize(("count", "length"), [(1, 5), (12, 1024), (29, 2500)])
def test_the_best_products_are_found(count, length):
    random = np.random.default_rng(count)
    values, errors = (random.normal(size=(n, length)).astype(np.float32) for n in (count, 2))
    sums = np.einsum("in,jn,kn->ijk", *(one.astype(float) for one in (values, values, errors)))
    scores = _gains.squared_products(values, errors)
    assert scores == pytest.approx(np.tril(np.square(sums).sum(axis=2), -1), rel=1e-3)
    among = random.random(count) < 0.7
    pairs = sorted(combinations(np.flatnonzero(among)[::-1], 2), key=lambda pair: -scores[pair])
    assert _gains.best_pairs(scores, among, 3) == sorted(pairs[:3])


def test_rounding_does_not_choose_among_ties():
    assert _gains.first_best(np.array([1, 5, 5 + 1e-12, 2])) == 1
    assert _gains.first_best(np.array([1, 5, 5 + 1e-6, 2])) == 2


@pytest.mark.parametrize("columns", [(), [0], {3, 7, 99, -1}])
def test_owners_are_looked_up(columns):
    owners = np.array([3, -1, 0, 7, 7, 2])
    expected = [owner >= 0 and owner in columns for owner in owners]
    assert _gains.owned_by(owners, columns).tolist() == expected


def test_the_basis_spans_the_natural_splines():
    random = np.random.default_rng(0)
    knots, axis = np.sort(random.normal(size=6)), np.linspace(-5, 5, 200)
    spline = CubicSpline(knots, random.normal(size=6), bc_type="natural")
    within = np.clip(axis, knots[0], knots[-1])
    heights = spline(within) + spline(within, 1) * (axis - within)
    basis = np.vstack([axis**0, axis, natural_spline(axis, knots)])
    assert len(basis) == 6
    assert squared_errors(basis, heights[None]) == pytest.approx(0, abs=1e-12)


@pytest.mark.parametrize("seed", range(10))
def test_elimination_is_as_by_refitting(seed):
    random = np.random.default_rng(seed)
    vectors = random.normal(size=(8, 60)) + random.normal(size=60)
    vectors[3] = vectors[0] - vectors[1]
    outputs = random.normal(size=(2, 8)) / 4 @ vectors + random.normal(size=(2, 60))
    vectors, outputs = (one - one.mean(axis=1, keepdims=True) for one in (vectors, outputs))
    doubtful, kept = {2, 4, 5, 6, 7}, [0, 1, 2, 4, 5, 6, 7]

    def t_score(at):
        without = squared_errors(vectors[[one for one in kept if one != at]], outputs)
        return (
            (without / squared_errors(vectors[kept], outputs) - 1).max() * (59 - len(kept))
        ) ** 0.5

    while (left := doubtful.intersection(kept)) and t_score(at := min(left, key=t_score)) <= 2.5:
        kept.remove(at)
    both = np.vstack([vectors, outputs])
    found, squares = eliminate(both @ both.T, 8, doubtful, 60, 2.5)
    assert found == kept
    assert squares == pytest.approx(squared_errors(vectors[kept], outputs))
