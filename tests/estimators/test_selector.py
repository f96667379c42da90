"""The scikit-learn selector."""

import pickle

import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pytest
from sklearn.linear_model import LinearRegression
from sklearn.pipeline import make_pipeline
from sklearn.utils.estimator_checks import parametrize_with_checks
from support import ROOT, simple

from rfptest import SignificanceSelector

ARRAY, Y = simple(300)
FRAME = pd.DataFrame(ARRAY, columns=list("abcd"))


@pytest.mark.filterwarnings("ignore::UserWarning")
@parametrize_with_checks([SignificanceSelector()])
def test_it_passes_scikit_learns_checks(estimator, check):
    check(estimator)


def test_it_keeps_significant_features():
    frame = FRAME.assign(e=np.resize(["u", "v"], 300))
    selector = SignificanceSelector(0.01, random_state=0)
    assert make_pipeline(selector, LinearRegression()).fit(frame, Y).score(frame, Y) > 0.7
    assert selector.get_feature_names_out().tolist() == ["a"]


@pytest.mark.parametrize(
    ("features", "kept"),
    [(list("dcba"), "a"), (["c", "a"], "a"), (["b"], ""), ({"g": ["d"], "h": ["c", "a"]}, "ac")],
)
@pytest.mark.parametrize("method", [{}, {"method": "blocks"}])
def test_it_keeps_the_columns_that_were_tested_in_any_order(features, kept, method):
    selector = SignificanceSelector(0.01, options={"features": features}, random_state=0, **method)
    for one in (selector.fit(FRAME, Y), pickle.loads(pickle.dumps(selector))):
        assert "".join(one.get_feature_names_out()) == kept
        assert (one.pvalues_ <= 0.01).tolist() == [name in kept for name in "abcd"]


def test_a_released_pickle_of_reordered_features_is_put_right():
    objects = pickle.loads((ROOT / "tests" / "saved" / "objects-1.pickle").read_bytes())
    selector = objects["reordered selector"]
    assert selector.get_feature_names_out().tolist() == selector.result_.significant()[::-1]
    assert selector.pvalues_[0] == selector.result_.pvalues[2]


@pytest.mark.parametrize("library", [pd.DataFrame, pl.DataFrame])
def test_it_transforms_whatever_it_fitted(library):
    days = np.random.default_rng(0).permutation(300).astype("M8[D]").astype("M8[us]")
    dated = library({"a": ARRAY[:, 0], "day": days, "soil": ["u", "v"] * 150})
    selector = SignificanceSelector(0.01, random_state=0).fit(dated, Y)
    assert np.array_equal(selector.transform(dated), ARRAY[:, :1])
    assert selector.set_params(alpha=1).transform(dated).shape == (300, 3)
    assert selector.set_output(transform="pandas").transform(dated).day.dtype.kind == "M"


def test_min_features_makes_up_the_number_by_p_value():
    selector = SignificanceSelector(0.01, min_features=3, random_state=0).fit(FRAME, Y)
    assert selector.get_support().tolist() == (selector.pvalues_ < selector.pvalues_.max()).tolist()
    assert selector.set_params(min_features=9).get_support().all()
    with pytest.raises(ValueError, match="min_features"):
        SignificanceSelector(min_features=-1).fit(FRAME, Y)


def test_weights_reach_the_tests():
    first = np.arange(300) < 150
    y = np.where(first, Y, 10 * ARRAY[:, 1])
    selector = SignificanceSelector(0.01, random_state=0).fit(FRAME, y, sample_weight=1.0 * first)
    assert selector.get_feature_names_out().tolist() == ["a"]


def _mixed():
    random = np.random.default_rng(0)
    X = pd.DataFrame({"a": random.normal(size=120), "c": random.choice(list("xyz"), 120)})
    return X, (2 * X.a + 3 * (X.c == "x") + random.normal(size=120) / 2).to_numpy(), random


TYPED = {
    "large": np.arange(40) + 2**60,
    "single": np.linspace(0, 1, 40, dtype="f4"),
    "count": pd.array([None, *np.arange(39) % 7], "Int16"),
    "flag": pd.array([None, *(np.arange(39) % 2 == 0)], "boolean"),
    "level": pd.Categorical(list("wxyz") * 10),
    "day": pd.date_range("2020", periods=40, unit="us"),
}


@pytest.mark.parametrize("n_columns", [3, 6], ids=["numbers", "mixed"])
@pytest.mark.parametrize("output", ["pandas", "polars"])
@pytest.mark.parametrize("convert", [pd.DataFrame, pl.from_pandas, pa.table])
def test_the_output_keeps_types_rows_and_names(convert, output, n_columns):
    X = pd.DataFrame(TYPED).iloc[:, :n_columns]
    selector = SignificanceSelector(min_features=9, random_state=0).set_output(transform=output)
    kept = selector.fit_transform(convert(X), Y[:40])
    if output == "pandas":
        pd.testing.assert_frame_equal(kept, X, check_categorical=False)
    else:
        expected = pl.from_pandas(X)
        assert (kept.schema, kept.rows()) == (expected.schema, expected.rows())


def test_an_array_takes_each_response_that_a_frame_does():
    X, y, random = _mixed()
    selector, array = SignificanceSelector(random_state=0), X[["a"]].to_numpy()
    classes = pd.Series(pd.Categorical(np.digitize(y, [0, 2])))
    assert selector.fit(array, classes).result_.n_classes == 3
    assert selector.fit(array, np.column_stack([y, random.normal(size=120)])).get_support().all()
