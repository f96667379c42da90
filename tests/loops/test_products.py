"""The compiled matrix products, against NumPy's."""

import numpy as np
import pytest

from rfptest.support._products import inner, squares, subtract_product, weighted_squares

# Counts and lengths on both sides of each tile, vector and stretch.
COUNTS = [0, 1, 2, 3, 4, 5, 7, 13, 64, 70]
LENGTHS = [1, 3, 4, 7, 8, 9, 15, 16, 17, 31, 33, 257, 1025, 4099]
TOLERANCES = {np.float32: 2e-5, np.float64: 1e-13}


def draws(dtype):
    """Yield matrices of one length, whose rows lie apart in memory and off any boundary."""
    random = np.random.default_rng(0)
    for _ in range(150):
        length = random.choice(LENGTHS)
        yield [
            random.normal(size=(count, length + 3)).astype(dtype)[:, 1 : length + 1]
            for count in random.choice(COUNTS, 2)
        ]


@pytest.mark.parametrize("dtype", TOLERANCES)
def test_inner_products_and_squares(dtype):
    for a, b in draws(dtype):
        wide, margin = a.astype(float), TOLERANCES[dtype] * a.shape[1]
        np.testing.assert_allclose(inner(a, b), wide @ b.T, atol=margin, strict=True)
        np.testing.assert_allclose(squares(a), np.square(wide).sum(axis=1), atol=margin)
        np.testing.assert_allclose(weighted_squares(a, b), wide**2 @ b.T, atol=margin, strict=True)


@pytest.mark.parametrize("dtype", TOLERANCES)
def test_subtracting_a_product_touches_only_its_rows(dtype):
    for vectors, basis in draws(dtype):
        slopes = np.random.default_rng(1).normal(size=(len(vectors), len(basis)))
        expected = vectors.base.astype(float)
        expected[:, 1:-2] -= slopes @ basis
        subtract_product(vectors, slopes, basis)
        np.testing.assert_allclose(vectors.base, expected, atol=TOLERANCES[dtype] * 100)


def test_vectors_transposes_and_mixed_precisions_act_as_in_numpy():
    a, b = np.random.default_rng(2).normal(size=(2, 9, 9))
    for first, second in [(a[0], b), (a, b[0]), (a[0], b[0]), (a.T, b[::2, ::-1]), (a, b > 0)]:
        np.testing.assert_allclose(inner(first, second), np.inner(first, second), strict=True)


def test_shapes_that_do_not_match_are_refused():
    a = np.ones((2, 5))
    with pytest.raises(ValueError, match="different lengths"):
        inner(a, a[:, 1:])
    with pytest.raises(ValueError, match="do not match"):
        subtract_product(a, np.ones((2, 3)), a)
    with pytest.raises(ValueError, match="do not match"):
        weighted_squares(a, a.astype(np.float32))
    with pytest.raises(ValueError, match="of floats"):
        squares(np.ones((2, 5), int))
