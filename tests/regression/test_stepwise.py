"""Selected terms, and the maps that whiten rows, against plain linear algebra."""

import numpy as np
import pytest
from support import fewest_rejections

from rfptest.dependence.whitening import Intercepts, Weighting, Whitening
from rfptest.regression.dictionary import Dictionary
from rfptest.regression.selection import Prices
from rfptest.regression.span import Span
from rfptest.regression.stepwise import Stepwise
from rfptest.regression.terms import Variable, columns_of

X = np.random.default_rng(0).normal(size=(600, 4))
VARIABLES = [Variable(X[:, column], (column,)) for column in range(4)]
SITES = np.arange(600) % 40
MAPS = [Whitening(), Weighting(np.exp(X[:, 3])).after(Intercepts(SITES, 0.4))]


@pytest.mark.parametrize("whiten", MAPS)
def test_a_span_is_least_squares(whiten):
    terms = [(factor,) for factor in VARIABLES[0].factors[:5]] + [(VARIABLES[1].mains[0],)] * 2
    span, y = Span(600, whiten, terms).without([2]), X[None, :, 2]
    design = span.design()
    slopes = np.linalg.lstsq(whiten(design).T, whiten(y[0]))[0]
    assert len(span.terms) == 5
    assert span.fitted(y)[0] == pytest.approx(slopes @ design)
    assert span.explained(y) == pytest.approx(span.fitted(y))
    assert whiten(X[:, 0]) @ X[:, 1] == pytest.approx(X[:, 0] @ whiten.transposed(X[:, 1]))


def test_intercepts_whiten_their_covariance():
    matrix = Intercepts(SITES, 0.4)(np.eye(600))
    covariance = np.eye(600) + 0.4 / 0.6 * (SITES[:, None] == SITES)
    assert np.allclose(matrix.T @ covariance @ matrix, np.eye(600))


@pytest.mark.parametrize(
    "pattern", [X[:, 0] > 0.37, X[:, 0] * (X[:, 1] > -0.21), (X[:, 0] > 0.9) * (X[:, 1] < 0.15)]
)
def test_a_jump_is_placed_to_the_row_and_excluded_columns_are_not_read(pattern):
    dictionary = Dictionary(VARIABLES, 600, Whitening())

    def search(excluded):
        return Stepwise(Span(600, Whitening()), pattern[None] * 1.0, Prices(5, 30)).run(
            dictionary, excluded
        )

    assert search(()).unexplained < 1e-9
    assert 0 not in columns_of(search([0]).span.terms)


def test_copies_of_a_span_grow_and_shrink_apart():
    random, dictionary = np.random.default_rng(1), Dictionary(VARIABLES, 600, MAPS[1])
    spans = [Span(600, MAPS[1])]
    for _ in range(150):
        span = spans[random.integers(max(len(spans) - 4, 0), len(spans))]
        span.coordinates(dictionary)
        if len(span.terms) > 3 and random.random() < 0.3:
            spans.append(span.without(random.permutation(len(span.terms))[:2].tolist()))
        else:
            spans.append(span.copy())
            spans[-1].add((dictionary.factors[random.integers(len(dictionary.factors))],))
    for span in spans:
        assert np.allclose(span.triangle.T @ span.basis, MAPS[1](span.design()))
        assert np.allclose(span.basis @ span.basis.T, np.eye(len(span.basis)))
        assert np.allclose(span.coordinates(dictionary), dictionary.products(span.basis), atol=1e-5)


def test_a_product_of_two_steps_and_a_line_is_usually_fitted_exactly():
    def is_exact(seed):
        values = np.random.default_rng(seed).normal(size=(3, 600))
        variables = [Variable(row, (column,)) for column, row in enumerate(values)]
        pattern = values[:1] * (values[1] > 0.4) * (values[2] < 0.3)
        search = Stepwise(Span(600, Whitening()), pattern, Prices(5, 30))
        return search.run(Dictionary(variables, 600, Whitening())).unexplained < 1e-9

    assert sum(map(is_exact, range(30))) >= fewest_rejections(30, 0.75)
