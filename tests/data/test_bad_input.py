"""Bad input gets an error that names the cause."""

import numpy as np
import pandas as pd
import pytest
from scipy import sparse
from sklearn.linear_model import LogisticRegression, Ridge
from support import simple

import rfptest

ARRAY, Y = simple(60)
FRAME = pd.DataFrame(ARRAY, columns=["height", "b", "c", "d"])


def spoiled(value):
    y = Y.astype(object if isinstance(value, str) else float)
    y[7] = value
    return y


CASES = [
    ({"y": Y[:-1]}, "y has 59 values, but X has 60 rows"),
    ({"y": spoiled(np.nan)}, r"missing \(NaN\).*row 7"),
    ({"y": spoiled(np.inf)}, "infinite.*row 7"),
    ({"y": spoiled("lost")}, "'lost' in row 7"),
    ({"y": Y * 1e200}, "too large"),
    ({"y": Y * 1e-200}, "too little"),
    ({"y": np.ones(60)}, "y is constant"),
    ({"y": ["a"] * 60}, "y is constant"),
    ({"y": ["a", "b", None] * 20}, "missing"),
    ({"y": [f"id{i}" for i in range(60)]}, "60 classes in 60 rows"),
    ({"y": ARRAY}, "one value for each row"),
    ({"y": None}, "one value for each row"),
    ({"X": FRAME[:3], "y": Y[:3]}, "too few rows"),
    ({"X": FRAME[:0]}, "no rows"),
    ({"X": FRAME[[]]}, "no columns"),
    ({"X": Y}, "rows by columns"),
    ({"X": None}, "rows by columns"),
    ({"X": [[1, 2], [3]]}, "differ in length"),
    ({"X": sparse.csr_array((60, 0))}, "no columns"),
    ({"X": ARRAY * 1j}, "Complex"),
    ({"X": FRAME.assign(b=[[1]] * 60)}, "not a collection"),
    ({"X": FRAME.set_axis(["height", "b", "b", "d"], axis=1)}, "repeated column name, 'b'"),
    ({"X": ARRAY}, "no column names"),
    ({"features": "hieght"}, "did you mean 'height'"),
    ({"features": 4}, "no column 4"),
    ({"features": ["b", 1]}, "'b' is repeated"),
    ({"features": []}, "empty"),
    ({"features": 1.5}, "names or indices"),
    ({"features": [True, False]}, "names or indices"),
    ({"categorical": ["e"]}, "categorical: there is no column 'e'"),
    ({"n_trees": 0}, "n_trees must be between 1"),
    ({"n_trees": 2.5}, "n_trees must be a whole number"),
    ({"n_trees": 10**30}, "n_trees must be between"),
    ({"ntrees": 5}, "did you mean 'n_trees'"),
    ({"random_state": 1}, "did you mean 'rng'"),
    ({"n_estimators": 1}, "did you mean 'n_trees'"),
    ({"scoring": 1}, "did you mean 'loss'"),
    ({"groups": 1}, "did you mean 'clusters'"),
    ({"mtry": 5}, "mtry must be between 1 and 4"),
    ({"subsample_size": 55, "swap": "trees"}, "more than the 51 training rows"),
    ({"min_leaf_fraction": 0.6}, "min_leaf_fraction"),
    ({"random_split_prob": np.nan}, "random_split_prob"),
    ({"min_leaf_size": 0}, "min_leaf_size"),
    ({"min_split_size": 1}, "min_split_size"),
    ({"n_permutations": 0}, "n_permutations"),
    ({"n_repeats": 0}, "n_repeats"),
    ({"subsample_size": 65}, "more than the 60 training rows"),
    ({"n_blocks": 5, "swap": "trees"}, "Algorithm 1 has no blocks"),
    ({"swap": "rows"}, "swap must be one of 'forests', 'trees'"),
    ({"swap": "trees", "method": "blocks"}, "swap applies to method='trees' only"),
    ({"swap": "forests", "muting": "drop"}, "leave swap out"),
    ({"n_jobs": 0}, "n_jobs"),
    ({"rng": -1}, "rng must be"),
    ({"rng": "a"}, "rng must be"),
    ({"test_size": 1.0}, "test_size"),
    ({"test_size": 0.0}, "test_size"),
    ({"test_size": 60}, "test_size"),
    ({"method": "block"}, "method must be one of"),
    ({"muting": "shuffle"}, "muting must be one of"),
    ({"muting": Y[:5]}, "must have X's 60 rows"),
    ({"muting": lambda X, columns, rng: Y[:5]}, "what muting returned"),
    ({"muting": "knockoff", "categorical": "height"}, "categorical column 'height'"),
    ({"muting": "knockoff", "covariance": np.ones((4, 4))}, "positive definite"),
    ({"muting": "knockoff", "covariance": np.eye(3)}, "must be 4 by 4"),
    ({"covariance": np.eye(4)}, "muting='knockoff' only"),
    ({"loss": "mse"}, "loss must be one of"),
    ({"loss": "log_loss"}, "needs classes"),
    ({"learner": Ridge}, "not a class"),
    ({"learner": Ridge(), "mtry": 2}, "set it on the learner"),
    ({"learner": LogisticRegression()}, "is a classifier"),
    ({"sample_weight": -np.ones(60)}, "none missing or negative"),
    ({"sample_weight": np.zeros(60)}, "zero in every row"),
    ({"clusters": np.arange(60) % 3}, "too few clusters"),
    ({"clusters": spoiled(np.nan)}, "clusters is missing"),
    ({"executor": 3}, "executor must be"),
    ({"X_test": FRAME}, "both X_test and y_test"),
    ({"X_test": FRAME, "y_test": Y, "test_size": 0.2}, "not both"),
    ({"X_test": FRAME.rename(columns={"b": "e"}), "y_test": Y}, "lacks 'b' and also has 'e'"),
    ({"X_test": ARRAY[:, :3], "y_test": Y}, "has 3 columns"),
    ({"X_test": FRAME.assign(b="x"), "y_test": Y}, "'b' held numbers in training"),
    (
        {"y": ["a", "b"] * 30, "X_test": FRAME, "y_test": ["a", "c"] * 30},
        "not among the training classes",
    ),
]


@pytest.mark.parametrize(("changes", "message"), CASES, ids=[message for _, message in CASES])
def test_the_error_names_the_cause(changes, message):
    with pytest.raises((ValueError, TypeError), match=message):
        rfptest.feature_test(**{"X": FRAME, "y": Y, "features": "height", **changes})
