"""The two steps, and their reading."""

import numpy as np
import pandas as pd
import pytest
from support import count_rejections, most_rejections, same_numbers

import rfptest


def pathway(random, direct=0.0):
    dose, other, noise, more = random.normal(size=(4, 300))
    level = dose + noise
    return pd.DataFrame(
        {"level": level, "dose": dose, "other": other}
    ), level + direct * dose + more


@pytest.mark.parametrize("method", ["trees", "blocks"])
def test_the_steps_are_feature_tests_without_and_with_the_mediator(method):
    X, y = pathway(np.random.default_rng(0), direct=2)
    result = rfptest.mediation_test(X, y, "dose", "level", method=method, rng=4)
    assert same_numbers(
        result.with_mediator, rfptest.feature_test(X, y, "dose", method=method, rng=4)
    )
    assert same_numbers(
        result.without_mediator,
        rfptest.feature_test(X[["dose", "other"]], y, "dose", method=method, rng=4),
    )
    assert "still matters" in result.reading


def test_full_mediation_is_read_as_such():
    def pvalue(random):
        result = rfptest.mediation_test(
            *pathway(random), "dose", "level", method="blocks", muting="conditional", rng=random
        )
        assert result.pvalue_without <= 0.05
        assert ("fits mediation" in result.reading) == (result.pvalue_with > 0.05)
        return result.pvalue_with

    assert count_rejections(pvalue, 40) <= most_rejections(40)


def test_options_that_describe_the_whole_table_serve_both_steps():
    X, y = pathway(np.random.default_rng(0))
    for options in (
        {"mtry": 3},
        {"muting": "knockoff", "covariance": X.cov()},
        {"muting": X[::-1]},
    ):
        assert (
            rfptest.mediation_test(X, y, "dose", "level", rng=0, **options).pvalue_without == 0.001
        )
    with pytest.raises(ValueError, match="both the feature and the mediator"):
        rfptest.mediation_test(X, y, "dose", ["level", "dose"])
