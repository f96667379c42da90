"""Summaries, frames, files and plots."""

import csv
import dataclasses
import io
import json
import os
import pickle

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import pytest
from support import ROOT, simple

import rfptest

X, Y = simple()
NAMES = ["=cmd|'/c calc'!A0", "<script>alert(1)</script>", "\x1b[2J\u202eevil", r"$\frac{$ é"]
FRAME = pd.DataFrame(X, columns=NAMES)
MAKERS = {
    "test": lambda: rfptest.feature_test(FRAME, Y, NAMES[::-1], rng=0, n_repeats=2),
    "overall": lambda: rfptest.overall_test(X, Y, method="blocks", rng=0),
    "importance": lambda: rfptest.importance(FRAME, Y, rng=0),
    "groups": lambda: rfptest.importance(X, Y, {("a", 1): [0, 1], 5: [2]}, rng=0, n_repeats=3),
    "mediation": lambda: rfptest.mediation_test(FRAME, Y, NAMES[0], NAMES[1:], rng=0),
    "ensembles": lambda: rfptest.compare_ensembles(X.T, X.T + 1, rng=0),
}


@pytest.fixture(params=MAKERS)
def result(request):
    yield MAKERS[request.param]()
    plt.close("all")


def test_it_saves_loads_and_pickles_whole(result, tmp_path):
    result.save(tmp_path / "r.json")
    saved = json.loads((tmp_path / "r.json").read_text())
    assert (saved["format_version"], saved["settings"]["seed"]) == (1, 0)
    assert saved["rfptest_version"] == rfptest.__version__
    for copy in (rfptest.load(tmp_path / "r.json"), pickle.loads(pickle.dumps(result))):
        assert copy.to_dict() == result.to_dict()
        assert str(copy) == str(result)
        pd.testing.assert_frame_equal(copy.to_frame(), result.to_frame())


@pytest.mark.parametrize("kind", ["test", "importance", "mediation"])
def test_files_of_format_1_still_open(kind):
    path = ROOT / "tests" / "saved" / f"{kind}-1.json"
    saved, result = json.loads(path.read_text()), rfptest.load(path)
    assert saved.items() <= result.to_dict().items()
    assert f"Seed:            {saved['settings']['seed']}" in str(result)


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"format_version": 2}, "newer"),
        ({"format": "x"}, "not a saved"),
        ({"kind": "importance"}, "damaged"),
    ],
)
def test_other_files_are_refused(change, message):
    with pytest.raises(ValueError, match=message):
        rfptest.PermutationResult.__base__.from_dict({**MAKERS["test"]().to_dict(), **change})


def test_names_stay_text(result):
    assert "<script" not in result._repr_html_()
    assert all(line.isprintable() for line in (str(result) + result.to_csv()).split("\n"))
    assert not any(
        cell.startswith("=") for row in csv.reader(io.StringIO(result.to_csv())) for cell in row
    )
    result.plot()
    picture = io.BytesIO()
    plt.savefig(picture, format="png")  # Unbalanced mathtext would raise here.
    assert picture.getvalue().startswith(b"\x89PNG")


def test_a_failed_write_leaves_the_old_file(tmp_path, monkeypatch):
    def fail(_):
        raise OSError(28, "No space left on device")

    (tmp_path / "r.json").write_text("old")
    monkeypatch.setattr(os, "fsync", fail)
    with pytest.raises(OSError, match="r.json"):
        MAKERS["test"]().save(tmp_path / "r.json")
    assert [path.read_text() for path in tmp_path.iterdir()] == ["old"]


def test_the_summary_is_ranked_and_the_arrays_are_not():
    result = rfptest.importance(
        pd.DataFrame(X, columns=["gold", "b", "c", "d"]), Y, ["d", "gold"], rng=7
    )
    assert result.features == result.to_frame().feature.tolist() == ["d", "gold"]
    assert "gold" in result.significant()
    text = str(result)
    assert text.index("\ngold") < text.index("\nd ")
    assert all(part in text for part in ("Null hypothesis", "200 rows", "Seed:            7"))


@pytest.mark.parametrize("method", ["trees", "blocks"])
def test_a_predictable_feature_is_pointed_to_conditional_muting(method):
    data = rfptest.datasets.curve(rng=0)
    proxy = rfptest.feature_test(*data, 2, method=method)
    assert proxy.predictability > 0.8
    assert 'muting="conditional"' in str(proxy)
    assert "predictable" not in str(rfptest.feature_test(*data, 5, method=method))
    assert "predictable" not in str(
        rfptest.feature_test(*data, 2, method=method, muting="conditional")
    )


def test_the_plots_draw_the_results_numbers():
    single = MAKERS["test"]()
    curve, line = single.plot().lines
    assert line.get_xdata()[0] == single.statistic
    assert np.trapezoid(curve.get_ydata(), curve.get_xdata()) == pytest.approx(1, abs=0.01)
    wide = rfptest.importance(*simple(100, 60), n_trees=10, rng=0)
    assert [bar.get_width() for bar in wide.plot().patches] == sorted(wide.z_scores, reverse=True)[
        :30
    ]
    assert len(wide.plot(top=None).patches) == 60
    plt.close("all")


@pytest.mark.parametrize(
    ("method", "name"),
    [
        ("trees", "muted loss minus full loss"),
        ("blocks", "muted loss minus full loss"),
        ("scores", "log Bayes factor"),
    ],
)
def test_the_null_plot_names_the_methods_statistic(method, name):
    assert rfptest.feature_test(*simple(), 0, method=method, rng=0).plot().get_xlabel() == name
    plt.close("all")


def test_r_squared_holds_its_values_before_any_summary():
    X, y = rfptest.datasets.chain(rng=0)
    assert rfptest.feature_test(X, y, 1, rng=0).r_squared[0] > 0.5
    assert min(dataclasses.asdict(rfptest.importance(X, y, rng=0))["r_squared"]) > 0.5
