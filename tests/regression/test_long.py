"""Long tables, whose terms are sought on a sample."""

import gc
import threading
from concurrent.futures import ProcessPoolExecutor, ThreadPoolExecutor

import numpy as np
import pytest
from support import count_rejections, fewest_rejections, most_rejections

import rfptest
from rfptest.data.study import load_study
from rfptest.dependence.whitening import Intercepts, Weighting, Whitening
from rfptest.regression._values import places_among, sum_by_knot
from rfptest.regression.broken_lines import BrokenFit, broken_lines, knots_of
from rfptest.regression.long_tables import on_sample, span_on_sample
from rfptest.regression.response_fit import ResponseFit, _is_promising
from rfptest.regression.setup import weighted_predictors
from rfptest.regression.span import Projection, Span, fitted_by
from rfptest.regression.terms import (
    Factor,
    Variable,
    columns_of,
    search_rows,
    term_values,
    values_of,
)


@pytest.mark.parametrize("n_rows", [50, 4100])
def test_terms_in_many_variables_each_read_their_own(n_rows):
    random = np.random.default_rng(0)
    variables = [Variable(random.normal(size=n_rows), (column,)) for column in range(200)]
    factors = [one for variable in variables for one in variable.factors]
    terms = [(factors[i], factors[j]) for i, j in random.integers(len(factors), size=(2000, 2))]
    assert np.allclose(values_of(terms, n_rows), list(map(term_values, terms)))


def test_many_terms_at_once_are_as_one_by_one():
    random = np.random.default_rng(1)
    a, b = (Variable(random.normal(size=2000), (column,)) for column in range(2))
    terms = [(one,) for one in a.factors] + [
        (one, Factor(b, "step", 900, False)) for one in a.partners
    ]
    terms += [*terms[:2], (Factor(b, "rank"), a.partners[1])]
    values = np.array(list(map(term_values, terms)))
    assert np.array_equal(values_of(terms, 2000), values)
    whiten, y = Weighting(random.uniform(0.5, 2, 2000)), random.normal(size=2000)
    together, singly = Span(2000, whiten, terms), Span(2000, whiten)
    assert together.terms == [term for term in terms if singly.add(term)] != terms
    assert together.basis == pytest.approx(singly.basis, abs=1e-8)
    assert fitted_by(values, whiten, y) == pytest.approx(
        Projection.onto(values, whiten).explained(y)
    )


def test_a_span_of_some_terms_is_as_if_made_of_them():
    random = np.random.default_rng(7)
    a, b = (Variable(random.normal(size=2000), (column,)) for column in range(2))
    terms = [(a.mains[0],), (b.mains[0],), (a.partners[1], b.partners[0]), (b.partners[2],)]
    whiten, y = Weighting(random.uniform(0.5, 2, 2000)), random.normal(size=(1, 2000))
    kept = Span(2000, whiten, terms).only(lambda term: 0 not in columns_of([term]))
    assert kept.terms == terms[1::2]
    assert kept.slopes(y) == pytest.approx(Span(2000, whiten, terms[1::2]).slopes(y))


@pytest.mark.parametrize("n_rows", [2000, 6000])
def test_a_small_forest_tells_whether_errors_hold_a_pattern(n_rows):
    random = np.random.default_rng(8)
    X, noise = random.normal(size=(n_rows, 3)), random.normal(size=(1, n_rows))
    predictors = weighted_predictors(load_study(X, noise[0], {}))
    pattern = np.sign(X[:, 0] ** 2 + X[:, 1] ** 2 - 1.4) / 3
    assert _is_promising(noise + pattern, predictors, [0, 1, 2], 0)
    spared = [
        not _is_promising(one[None], predictors, [0, 1, 2], 0)
        for one in random.normal(size=(20, n_rows))
    ]
    assert sum(spared) >= fewest_rejections(20, 0.6)


def test_all_the_rows_place_a_step_and_show_what_the_sample_cannot():
    random = np.random.default_rng(2)
    X = random.normal(size=(30_000, 5))
    rare = np.setdiff1d(np.arange(30_000), search_rows(30_000))[:12]
    X[:, 3] = np.isin(np.arange(30_000), rare)
    mean = 30 * (X[:, 0] > 0.37) + 0.04 * X[:, 1] + 0.1 * np.sin(6 * X[:, 2]) + 3 * X[:, 3]
    y = (mean + random.normal(size=30_000))[None]
    fit = ResponseFit(weighted_predictors(load_study(X, y[0], {})), y, plain=True).full
    assert set(fit.columns) >= {0, 1, 2, 3}
    assert np.abs(fit.span.fitted(y) - mean).max() < 2


def test_a_step_and_a_product_too_faint_for_the_sample_do_not_pass_to_their_proxies():
    random = np.random.default_rng(4)
    X = random.normal(size=(60_000, 6))
    X[:, 3:] = X[:, :3] + 0.4 * X[:, 3:]
    y = 0.12 * (X[:, 0] > 1.2) + 0.035 * X[:, 1] * X[:, 2] + random.normal(size=60_000)
    fit = ResponseFit(weighted_predictors(load_study(X, y, {})), y[None], plain=True).full
    assert any({c % 3 for c in columns_of([term])} == {1, 2} for term in fit.span.terms)
    assert any(term[0].kind == "step" and columns_of([term]) == [0] for term in fit.span.terms)


def test_an_analysis_shares_its_fits_and_leaves_none_behind():
    random = np.random.default_rng(5)
    X = random.normal(size=(2000, 4))
    y = np.sin(2 * X[:, 0]) + X[:, 1] * X[:, 2] + 0.5 * random.normal(size=2000)
    gc.collect()
    gc.disable()
    try:
        before = sum(isinstance(one, Span) for one in gc.get_objects())
        analysis = rfptest.analyze(X, y, rng=0)
        assert sum(isinstance(one, Span) for one in gc.get_objects()) == before
    finally:
        gc.enable()
    with ProcessPoolExecutor(1) as executor:  # There the tests share nothing with the effects.
        assert rfptest.analyze(X, y, rng=0, executor=executor).table() == analysis.table()
    assert analysis.r_squared == pytest.approx(1.5 / 1.75, abs=0.03)


def test_many_weak_effects_all_count_toward_r_squared():
    random = np.random.default_rng(6)
    X = random.normal(size=(3000, 30))
    signal = 3 * X[:, 0] + 0.2 * X[:, 1:].sum(axis=1)
    y = signal + random.normal(size=3000)
    assert rfptest.analyze(X, y, rng=0).r_squared == pytest.approx(
        signal.var() / y.var(), abs=0.015
    )


@pytest.mark.parametrize("n_values", [3, 6000])
@pytest.mark.parametrize("clustered", [False, True])
def test_a_broken_fit_leaves_the_errors_that_all_its_lines_would(n_values, clustered):
    random = np.random.default_rng(8)
    values = np.exp(random.integers(n_values, size=6000) / n_values * 3)
    whiten, knots = Weighting(random.uniform(0.1, 2, 6000)), knots_of(values)
    whiten = whiten.after(Intercepts(np.arange(6000) // 4, 0.3)) if clustered else whiten
    span = Projection.onto(np.array([values, random.normal(size=6000)]), whiten)
    targets = np.sin(values) + random.normal(size=(2, 6000))
    whole, left = span.widened(broken_lines(values, knots)), span.residual(whiten(targets))
    fit = BrokenFit(span, values, knots, left)
    errors, count = whole.residual(whiten(targets)), len(whole.basis) - len(span.basis)
    before = np.square(left).sum(axis=1)
    ratios = whole.n_free * np.log(before / np.square(errors).sum(axis=1))
    assert fit.evidence == pytest.approx(ratios - count, abs=1e-5)
    vectors = fit.vectors(not clustered)
    assert len(vectors) == (len(knots) if clustered else min(len(knots), 16 + 2))
    assert span.widened(vectors).residual(whiten(targets)) == pytest.approx(errors, abs=1e-6)


@pytest.mark.parametrize("n_knots", [1, 2, 3, 7, 96])
def test_places_among_knots_and_sums_by_them(n_knots):
    random = np.random.default_rng(n_knots)
    knots, rows = np.sort(random.normal(size=n_knots)), random.normal(size=(3, 500 + n_knots))
    values = np.r_[knots, 2 * random.normal(size=500)]
    places = places_among(values, knots)
    assert places == pytest.approx(np.interp(values, knots, range(n_knots)))
    lines = np.array([np.interp(values, knots, heights) for heights in np.eye(n_knots)])
    assert sum_by_knot(places, rows, n_knots) == pytest.approx(rows @ lines.T)


def test_a_span_on_the_sample_keeps_up_with_its_terms_and_spares_its_copies():
    a = Variable(np.random.default_rng(9).normal(size=6000), (0,))
    terms, whiten = [(one,) for one in a.factors[:9]], Whitening()
    span = Span(6000, whiten, terms[:3])
    span_on_sample(span, whiten)
    longer = span.copy().extend(terms[3:])
    for one in (longer, span, longer.without([1]), longer):
        assert span_on_sample(one, whiten).terms == list(map(on_sample, one.terms))


def test_a_long_fit_of_many_columns_takes_a_real_product_and_few_by_chance():
    X = np.random.default_rng(10).normal(size=(4500, 31))
    y = X[:, :30].sum(axis=1) / 2 + X[:, 3] * X[:, 7] / 8 + X[:, 30]
    study = load_study(X[:, :30], y, {})
    fit = ResponseFit(weighted_predictors(study), study.data.response.standardized(), plain=True)
    products = [sorted(columns_of([term])) for term in fit.full.span.terms if len(term) > 1]
    assert [3, 7] in products
    assert len(products) < 8


def test_threads_that_want_one_fit_make_it_once():
    study, begun, made = load_study(np.eye(12, 2), np.arange(12.0), {}), threading.Event(), []

    def make():
        made.append(begun.wait(0.2))
        begun.set()
        return object()

    with ThreadPoolExecutor(2) as executor:
        shared = [weighted_predictors(study) for _ in range(2)]
        first, second = executor.map(lambda one: one.kept("fit", make), shared)
    assert first is second
    assert made == [False]


def test_an_executor_is_called_with_no_other_thread_at_work():
    class Counting(ThreadPoolExecutor):
        def submit(self, *arguments):
            others.update(set(threading.enumerate()) - before - self._threads)
            return super().submit(*arguments)

    X = np.random.default_rng(7).normal(size=(3200, 4))
    before, others = set(threading.enumerate()), set()
    with Counting(1) as executor:
        found = rfptest.analyze(X[:, 1:], X.sum(axis=1), rng=0, n_jobs=2, executor=executor)
    assert len(found.findings) == 3
    assert not others


def test_a_proxy_of_a_faint_effect_is_not_flagged_and_the_effect_is():
    def pvalue(column, random):
        X = random.normal(size=(6000, 3))
        X[:, 1] += 0.3 * X[:, 0]
        y = 0.08 * X[:, 0] + 0.5 * X[:, 2] + random.normal(size=6000)
        return rfptest.feature_test(X, y, column, method="scores", rng=random, n_jobs=1).pvalue

    assert count_rejections(lambda random: pvalue(1, random), 40) <= most_rejections(40)
    assert count_rejections(lambda random: pvalue(0, random), 8) >= fewest_rejections(8, 0.99)


@pytest.mark.parametrize("kind", ["weights", "classes", "clusters", "censored"])
def test_a_long_messy_table_gets_one_whole_analysis_on_any_threads(kind):
    random = np.random.default_rng(3)
    a, b, c, noise = random.normal(size=(4, 5200))
    X = {
        "a": np.where(c > 1.5, np.nan, a),
        "b": b,
        "soil": random.choice([*"uvw"], 5200),
        "same": 0 * a,
    }
    y = np.abs(a) + (X["soil"] == "u") * (1 + a) + noise
    y, options = {
        "weights": (y, {"sample_weight": random.uniform(0.2, 2, 5200)}),
        "classes": (np.array([*"xyz"])[np.digitize(y, [0.5, 2])], {}),
        "clusters": (y, {"clusters": np.arange(5200) // 8}),
        "censored": (np.exp(-y), {"event": random.random(5200) < 0.7}),
    }[kind]
    one, two = (rfptest.analyze(X, y, 0.001, rng=0, n_jobs=n, **options) for n in (1, 2))
    assert one.significant() == ["a", "soil"]
    assert one.table() == two.table()
