"""Forest as an estimator."""

import pickle

import numpy as np
import pandas as pd
import pytest
from sklearn.base import clone
from sklearn.datasets import load_iris
from sklearn.model_selection import GridSearchCV, KFold, StratifiedKFold, cross_val_score
from support import ROOT, simple

from rfptest import Forest


def test_defaults_are_the_papers():
    forest = Forest(rng=0).fit(*simple(2000, 10))
    assert (forest.n_trees, forest.subsample_size_, forest.mtry_) == (125, 95, 3)
    assert all(len(set(rows)) == 95 for rows in forest.subsamples_)


def test_the_drawn_seed_repeats_the_forest():
    X, y = simple()
    forest = Forest().fit(X, y)
    assert np.array_equal(Forest(rng=forest.seed_).fit(X, y).predict(X), forest.predict(X))


@pytest.mark.parametrize("names", [["no", "yes"], ["low", "mid", "top"]])
def test_text_labels_are_fitted_as_probabilities(names):
    X, _ = simple(600)
    y = np.array(names)[np.digitize(X[:, 0], [-0.5, 0.5][: len(names) - 1])]
    forest = Forest(rng=0, mtry=4).fit(X, y)
    assert forest.classes_.tolist() == names
    assert forest.predict_proba(X).sum(axis=1) == pytest.approx(1)
    assert forest.score(X, y) == np.mean(forest.predict(X) == y) > 0.95
    assert forest.predict_trees(X).shape == (125, 600, 3)[: len(names)]


def test_it_clones_and_cross_validates():
    X, y = simple(400)
    assert clone(Forest(mtry=2)).get_params()["mtry"] == 2
    assert cross_val_score(Forest(rng=0, mtry=4), X, y).min() > 0.5
    assert cross_val_score(Forest(rng=0), X, np.where(y > 0, "a", "b"), cv=KFold(3)).min() > 0.75
    assert (
        cross_val_score(
            Forest(rng=0, task="classification"), X, 1 * (y > 0), scoring="roc_auc"
        ).min()
        > 0.8
    )
    assert GridSearchCV(Forest(rng=0), {"subsample_size": [2, 50]}).fit(X, y).best_params_ == {
        "subsample_size": 50
    }


def saved_example():
    rows = np.arange(200)
    X = pd.DataFrame(
        {"x": np.where(rows % 9, rows % 17, np.nan), "site": [f"s{i % 70}" for i in rows]}
    )
    return X, np.array(list("abc"))[rows % 17 // 6]


def test_it_pickles():
    X, y = saved_example()
    forest = Forest(rng=0).fit(X, y)
    assert np.array_equal(
        pickle.loads(pickle.dumps(forest)).predict_trees(X), forest.predict_trees(X)
    )
    assert pickle.loads(pickle.dumps(Forest(mtry=2))).mtry == 2


def test_a_pickle_of_format_1_still_opens():
    forest, expected = pickle.loads((ROOT / "tests" / "saved" / "forest-1.pickle").read_bytes())
    assert forest.predict_proba(saved_example()[0]).tolist() == expected


def every_kind_of_split():
    rows = np.arange(900.0)
    X = np.column_stack([rows**3 % 1009, rows % 5, rows % 47, rows % 83, rows**2 % 31])
    X[::7, 0] = X[::11, 1] = X[::13, 2] = np.nan
    return X, rows**3 % 101


def test_a_pickle_with_every_kind_of_split_opens_whole(kernel_path):
    path = ROOT / "tests" / "saved" / "forest-1-splits.pickle"
    forest, expected, nodes = pickle.loads(path.read_bytes())
    assert np.array_equal(forest.predict_trees(every_kind_of_split()[0]), expected)
    for tree, saved in zip(forest.__getstate__()["_trees"], nodes, strict=True):
        assert np.array_equal(tree[0], saved)


@pytest.mark.parametrize(
    ("field", "value"),
    [("child", 10**6), ("child", 0), ("child", 2), ("column", 99), ("bound", 2**63 - 1)],
)
def test_a_damaged_pickle_is_refused(field, value):
    state = Forest(n_trees=1).fit(*simple()).__getstate__()
    nodes, values, levels = state["_trees"][0]
    nodes = nodes.copy()
    nodes[field][0] = value
    with pytest.raises(ValueError, match="damaged"):
        Forest().__setstate__({**state, "_trees": [(nodes, values, levels)]})


def test_misuse_is_explained():
    X, y = simple()
    with pytest.raises(ValueError, match="not fitted"):
        Forest().predict(X)
    with pytest.raises(ValueError, match="has 3 columns, but the training table has 4"):
        Forest().fit(X, y).predict(X[:, :3])
    with pytest.raises(ValueError, match="task='classification'"):
        Forest().fit(X, y).predict_proba(X)
    with pytest.raises(ValueError, match="did you mean 'n_trees'"):
        Forest().set_params(ntrees=3)


def test_it_can_be_cross_validated_on_labels():
    iris = load_iris()
    labels = iris.target_names[iris.target]
    assert cross_val_score(Forest(rng=0), iris.data, labels, cv=3).tolist() == [0, 0, 0]
    assert cross_val_score(Forest(rng=0), iris.data, labels, cv=StratifiedKFold(3)).min() > 0.85


def test_an_option_from_another_library_is_translated():
    with pytest.raises(TypeError, match="did you mean 'n_trees'"):
        Forest(n_estimators=3)
    with pytest.raises(ValueError, match="did you mean 'mtry'"):
        Forest().set_params(max_features=3)
