"""The lasso, the mixed model and a column's scales, against their definitions."""

import numpy as np
import pytest
from plain_scores import standard
from scipy.stats import rankdata

from rfptest import tuning
from rfptest.models.additive._lasso import descend
from rfptest.models.additive.mixed import MixedModel
from rfptest.models.additive.variables import Variable


@pytest.mark.parametrize("seed", range(8))
def test_descent_meets_the_conditions_for_a_minimum(seed):
    random = np.random.default_rng(seed)
    terms = standard(random.normal(size=(12, 40)) + random.normal(size=40))
    y = random.normal(size=(1 + seed % 3, 3)) @ terms[:3] + random.normal(size=40)
    slopes, penalties = np.zeros((len(y), 12)), random.uniform(0.5, 4, 12)
    gram, inner = (np.float32(one @ terms.T / 40) for one in (terms, y))
    noise = descend(gram, inner, slopes, penalties, np.sum(y**2) / 40, 40, 1, np.inf, 1e-6)
    thresholds = penalties * noise / 40**0.5
    pulls, sizes = (y - slopes @ terms) @ terms.T / 40, np.linalg.norm(slopes, axis=0)
    kept = sizes > 0
    assert 0 < kept.sum() < 12
    assert pulls[:, kept] == pytest.approx((slopes * thresholds)[:, kept] / sizes[kept], abs=1e-5)
    assert (np.linalg.norm(pulls, axis=0) <= thresholds + 1e-5).all()
    used = np.minimum(sizes * 40**0.5 / noise / tuning.WHOLE_TERM, 1).sum()
    assert noise**2 == pytest.approx(np.sum((y - slopes @ terms) ** 2) / (39 - used), rel=1e-4)


def test_descent_refuses_arrays_that_do_not_match():
    with pytest.raises(ValueError, match="do not match"):
        descend(
            np.eye(3, dtype="f4"), np.zeros((1, 2), "f4"), np.zeros((1, 3)), np.ones(3), *[1] * 5
        )


@pytest.mark.parametrize("weighted", [False, True])
def test_the_mixed_model_inverts_its_covariance(weighted):
    random = np.random.default_rng(0)
    effects, weights = standard(random.normal(size=(5, 30))), random.uniform(0.2, 2, 30)
    roots = np.sqrt(weights if weighted else np.ones(30))
    inverse = np.linalg.inv(np.eye(30) + np.outer(roots, roots) * (effects.T @ effects + 1e8))
    model = MixedModel(np.ones(30), [effects], weights if weighted else None)
    assert model.residuals(np.eye(30)) == pytest.approx(inverse, abs=1e-4)
    assert model.free == pytest.approx(inverse.diagonal(), abs=1e-4)


@pytest.mark.parametrize("unit", [1e-300, 1, 1e300])
def test_a_column_is_standardized_and_ranked_among_its_known_values(unit):
    values = np.random.default_rng(0).integers(-4, 9, 60) ** 3.0
    values[::7] = np.nan
    variable, known = Variable(values * unit), ~np.isnan(values)
    assert variable.line[known] == pytest.approx(standard(values[known]))
    assert variable.rank[known] == pytest.approx(standard(rankdata(values[known])), abs=1e-6)
    assert variable.codes[known].tolist() == rankdata(values[known], "dense").tolist()
    assert not np.any([one[~known] for one in (variable.line, variable.rank, variable.codes)])


def test_dependent_effects_on_repeated_rows_are_taken_out():
    """In single precision, their products are not positive definite."""
    levels = np.repeat(np.arange(3), 3000)
    for seed in range(5):
        random = np.random.default_rng(seed)
        effects, y = 30 * random.normal(size=(5, 3))[:, levels], random.normal(size=9000)
        left = MixedModel(np.ones(9000), [effects]).residuals(y)
        assert left == pytest.approx(y - y.reshape(3, -1).mean(axis=1)[levels], abs=1e-3)
