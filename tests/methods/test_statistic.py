"""What the scores method does to its directions, and when it makes do with rough fits."""

import numpy as np
import pandas as pd
import pytest
from support import count_rejections, most_rejections, shared_file

import rfptest
from rfptest.dependence.whitening import Weighting, Whitening
from rfptest.methods.scores.directions import Directions, _products
from rfptest.methods.scores.statistic import Permuted
from rfptest.methods.scores.steps import ScoreTest
from rfptest.regression.span import Projection, Span
from rfptest.regression.terms import Variable, values_of


@pytest.mark.parametrize("n_rows", [200, 2000])
@pytest.mark.parametrize("trusted", [False, True])
def test_a_direction_is_what_weighted_least_squares_leaves_of_it(n_rows, trusted):
    random = np.random.default_rng(0)
    terms, whiten = random.normal(size=(5, n_rows)), Weighting(random.uniform(0.5, 2, n_rows))
    vectors = random.normal(size=(3, n_rows)) + 3 * terms[:3] + 1
    trust = random.random(n_rows) ** 4 + 1e-4 if trusted else None
    span, roots = Projection.onto(terms, whiten), whiten.roots * (trust**0.5 if trusted else 1)

    def left_by(*rows):
        design = np.vstack([np.ones(n_rows), *rows]) * roots
        return vectors * roots - np.linalg.lstsq(design.T, (vectors * roots).T)[0].T @ design

    listed = [Directions(list(zip([*vectors, terms[0] - terms[1]])), [1.0] * 4)]
    statistic = Permuted(span, span.residual(random.normal(size=(1, n_rows))), listed, trust)
    left = left_by(terms)
    expected = left * roots / np.linalg.norm(left * roots, axis=1, keepdims=True)
    assert statistic._vectors == pytest.approx(expected, abs=1e-6)
    room = np.square(left).sum(axis=1) / np.square(left_by()).sum(axis=1)
    assert statistic._weights == pytest.approx(room, rel=1e-4)


@pytest.mark.parametrize("categorical", [False, True])
def test_no_product_scores_an_effect_of_its_partner_alone(categorical):
    random = np.random.default_rng(4)
    codes = random.integers(4, size=400) * 1.0
    values = np.round(codes + random.normal(size=400) + 9)
    tested, partner = Variable(values, (0,), categorical), Variable(codes, (1,), True)
    listed = _products(tested, {partner: 1.0}, Span(400, Whitening()), {partner})
    products = [one for some in listed for one in some.products]
    factors = values_of([one[1:] for one in products], 400)
    assert len(products) > 8
    assert (values_of(products, 400) * factors).sum(axis=1) == pytest.approx(0, abs=1e-9)


def test_a_useless_column_is_not_flagged_for_what_a_real_fit_misses():
    X = pd.read_csv(shared_file("forested.csv"))
    y, ranks = X.pop("forested"), X["roughness"].rank(pct=True)

    def one(random):
        return pvalue(X.assign(copy=ranks + random.normal(size=len(X)) / 7), y, "copy")

    assert count_rejections(one, 8, 0.001) <= most_rejections(8, 0.001)


@pytest.fixture
def turns(monkeypatch):
    """Lists whether each scoring was rough."""
    scored, roughs = ScoreTest.scored, []

    def noted(test, group, fit, rough=False):
        roughs.append(rough)
        return scored(test, group, fit, rough)

    monkeypatch.setattr(ScoreTest, "scored", noted)
    return roughs


def pvalue(X, y, column):
    return rfptest.feature_test(X, y, column, method="scores", rng=0, n_jobs=1).pvalue


@pytest.mark.parametrize("n_rows", [2000, 8000])
def test_only_an_overwhelming_effect_is_settled_by_rough_fits(n_rows, turns):
    X = np.random.default_rng(1).normal(size=(n_rows, 5))
    y = X[:, 0] * X[:, 1] + 6 / n_rows**0.5 * X[:, 2] + X[:, 4]
    assert pvalue(X[:, :4], y, 0) == 1e-15
    assert pvalue(X[:, :4], y, 2) > 1e-15
    assert turns == [True, False]


def test_a_proxy_that_rough_fits_cannot_replace_gets_the_whole_test(turns, monkeypatch):
    random = np.random.default_rng(2)
    X = random.normal(size=(2000, 3))
    pattern = np.sin(2 * X[:, 0] * X[:, 1])
    X[:, 2] = pattern + 0.05 * X[:, 2]
    y = 4 * pattern + random.normal(size=2000)
    first = pvalue(X, y, 2)
    assert turns == [True, False]
    monkeypatch.setattr("rfptest.regression.response_fit.FAR_WORSE", np.inf)
    assert first == pvalue(X, y, 2)


def test_each_of_several_responses_gets_the_whole_test(turns):
    X = np.random.default_rng(3).normal(size=(2000, 4))
    assert pvalue(X[:, :2], X[:, 2:] + X[:, :2] * [3, 0], 0) == 1e-15
    assert turns == [False]


def test_a_group_outside_a_long_fit_gets_the_whole_test_only_if_its_trends_promise(monkeypatch):
    scored, groups = ScoreTest.scored, []

    def noted(test, group, *others, **options):
        groups.append(group)
        return scored(test, group, *others, **options)

    monkeypatch.setattr(ScoreTest, "scored", noted)
    random = np.random.default_rng(5)
    own, noise = random.normal(size=(2000, 32)), random.normal(size=2000)
    X = 0.1 * own + random.normal(size=(2000, 16)).repeat(2, axis=1)
    # Neither twin goes with y alone, so no search finds their difference, whose z is set near 3.
    twins = np.column_stack([np.ones(2000), X[:, :2]])
    y = noise + twins @ np.linalg.lstsq(twins, 0.045 * (own[:, 0] - own[:, 1]) - noise)[0]
    rfptest.analyze(X, y, rng=0, n_jobs=1)
    pairs = [group for group in groups if len(group) == 2]
    assert (0, 1) in pairs
    assert len(pairs) - 1 <= most_rejections(15, 0.15)  # It may also hold a column of the fit.
