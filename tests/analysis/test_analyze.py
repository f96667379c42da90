"""`analyze`, as its user meets it."""

import json
import pickle
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pandas as pd
import pytest
from sklearn import datasets
from support import (
    ROOT,
    fewest_rejections,
    messy,
    most_rejections,
    same_numbers,
    shared_file,
    simple,
)

import rfptest
from rfptest.command.main import main


def survey(n=800):
    random = np.random.default_rng(0)
    names = ["up", "down", "hill", "valley", "twin", "cause", "noise"]
    X = pd.DataFrame(random.normal(size=(n, 7)), columns=names)
    X["twin 2"] = 1.8 * X.twin + 32
    X["echo"] = X.cause + random.normal(size=n)
    X["soil"] = random.choice(["clay", "loam", "sand"], n)
    y = X.up - 1.5 * (X.down > 0) - X.hill**2 / 2 + X.valley.abs() + X.twin + X.cause
    return X, (y + (X.soil == "loam") + random.normal(size=n)).rename("yield")


@pytest.fixture(scope="module")
def analysis():
    return rfptest.analyze(*survey(), rng=0)


def test_verdicts_and_shapes_are_those_planted(analysis):
    frame = analysis.to_frame().set_index("feature")
    assert dict(frame.verdict + " " + frame["shape"]) == {
        "up": "matters rises",
        "down": "matters falls",
        "hill": "matters peaks",
        "valley": "matters dips",
        "twin": "shared rises",
        "twin 2": "shared rises",
        "cause": "matters rises",
        "echo": "related rises",
        "noise": "no evidence ",
        "soil": "matters varies",
    }
    assert sorted(c for one in analysis.findings for c in one.columns) == sorted(
        analysis.significant()
    )
    assert analysis.r_squared == pytest.approx(1 - 1 / survey()[1].var(), abs=0.06)
    assert analysis.cautions == []


def test_the_summary_says_it_in_words(analysis):
    text = " ".join(str(analysis).split())
    for words in ("yield falls as down rises", "for loam", "At least one of twin"):
        assert words in text
        assert words in analysis._repr_html_()
    assert len(analysis.plot().get_yticklabels()) == 9


def test_it_saves_and_loads(analysis, tmp_path):
    analysis.save(tmp_path / "a.json")
    for again in (rfptest.load(tmp_path / "a.json"), pickle.loads(pickle.dumps(analysis))):
        assert (again.findings, str(again)) == (analysis.findings, str(analysis))
        assert again.to_dict() == analysis.to_dict()
    assert analysis.to_dict()["format_version"] == 1


def test_executors_and_checkpoints_change_nothing(analysis, tmp_path):
    with ThreadPoolExecutor(2) as executor:
        spread = rfptest.analyze(*survey(), rng=0, executor=executor, checkpoint=tmp_path / "c")
    assert same_numbers(spread, analysis)
    assert same_numbers(rfptest.analyze(*survey(), checkpoint=tmp_path / "c"), analysis)


def test_intervals_cover_and_findings_are_seldom_false():
    runs, true = 40, np.array([0.36, 0.25, 0, 0]) / 2.25
    inside, false = np.zeros(4), 0
    for run in range(runs):
        random = np.random.default_rng(run)
        X = random.normal(size=(200, 4))
        X[:, 2] = 0.8 * X[:, 0] + 0.6 * X[:, 2]
        one = rfptest.analyze(X, X[:, 0] + (X[:, 1] > 0) + random.normal(size=200), rng=run)
        inside += (one.effects_low <= true) & (true <= one.effects_high)
        false += any(min(finding.columns) > 1 for finding in one.findings)
    assert inside.min() >= fewest_rejections(runs, 0.95)
    assert false <= most_rejections(runs, 3 * 0.05)  # A false one would be one of three.


def test_noise_seldom_gives_a_finding():
    X = simple()[0].cumsum(axis=1)
    each = [
        rfptest.analyze(X, np.random.default_rng([1, s]).normal(size=200), rng=s) for s in range(30)
    ]
    empty = [one for one in each if not one.findings]
    assert len(each) - len(empty) <= most_rejections(30)
    assert all("No finding" in str(one) for one in empty)
    assert np.mean([one.r_squared for one in each]) < 0.01


@pytest.mark.parametrize("labels", [["no", "yes"], ["low", "mid", "top"]])
def test_a_feature_points_to_a_class(labels):
    X, y = simple(400)
    y = np.array(labels)[np.digitize(y, [-1, 1][: len(labels) - 1])]
    for sign, expected in ((1, labels[-1]), (-1, labels[0])):
        assert rfptest.analyze(sign * X, y, rng=0).to_frame().points_to[0] == expected


@pytest.mark.parametrize(
    "copy", [lambda y: np.exp(y / 3), lambda y: y > 1, lambda y: pd.qcut(y, 4, list("abcd"))]
)
def test_the_target_in_disguise_and_ids_are_pointed_out(copy):
    X, y = survey(200)
    cautions = rfptest.analyze(X.assign(leak=copy(y), row=range(200)), y, rng=0).cautions
    assert [caution.split()[0] for caution in cautions] == ["leak", "row:"]


def test_rows_with_no_response_are_left_out():
    X, y = simple(220)
    with pytest.warns(rfptest.DataWarning, match="left out 20 of 220"):
        gappy = rfptest.analyze(X, np.where(np.arange(220) < 200, y, np.nan), rng=0)
    assert same_numbers(gappy, rfptest.analyze(X[:200], y[:200], rng=0))


@pytest.mark.parametrize("seed", range(16))
def test_messy_tables_give_a_whole_analysis(seed):
    X, y, weights, categorical = messy(seed)
    clusters = np.arange(len(y)) // 3 if seed % 3 == 0 and len(y) > 30 else None
    one = rfptest.analyze(
        X, y, sample_weight=weights, categorical=categorical, clusters=clusters, rng=0
    )
    assert (
        np.diff([0 * one.effects, one.effects_low, one.effects, one.effects_high], axis=0) >= 0
    ).all()
    assert str(one.from_json(one.to_json())) == str(one)


@pytest.mark.parametrize(
    ("name", "known"),
    [
        ("iris", ["petal width (cm)"]),
        ("diabetes", ["bmi", "bp", "s5"]),
        ("breast_cancer", ["worst radius", "worst texture"]),
    ],
)
def test_it_finds_what_is_known_of_scikit_learns_tables(name, known):
    X, y = getattr(datasets, f"load_{name}")(return_X_y=True, as_frame=True)
    selector = rfptest.SignificanceSelector(random_state=0)
    y = y if name == "diabetes" else y.astype("category")
    found = rfptest.analyze(X, y, rng=0).significant()
    assert set(known) <= set(found)
    assert selector.fit(X, y).get_feature_names_out().tolist() == found


def test_the_command_analyzes_a_field_sheet(capsys):
    path = str(shared_file("penguins_raw.csv"))
    assert main(["analyze", path, "--target", "Sex", "--seed", "1"]) == 0
    text = " ".join(capsys.readouterr().out.split())
    assert "The odds of Sex = MALE rise with Body Mass (g)" in text
    assert "Individual ID: like an ID" in text
    words = ["test", path, "--target", "Sex", "--features", "Island", "--method", "scores"]
    assert main([*words, "--given"]) == 0
    assert "exact" in capsys.readouterr().out


@pytest.mark.parametrize("method", ["trees", "blocks"])
def test_a_table_that_finds_nothing_says_why(method):
    X, y = simple(150, 1)
    twins = X + np.random.default_rng(1).normal(size=(150, 12)) / 100
    options = {"method": method, "muting": "conditional", "rng": 0}
    assert "rfptest.analyze" in str(rfptest.importance(twins, y, **options))
    assert "analyze" not in str(rfptest.importance(twins, y[::-1], **options))


def test_a_saved_analysis_opens_whole_and_gives_its_page(tmp_path):
    path = ROOT / "tests" / "saved" / "analysis-1.json"
    analysis = rfptest.load(path)
    assert json.loads(path.read_text()).items() <= analysis.to_dict().items()
    assert "rises with dose" in analysis.report(tmp_path / "report.html").read_text()


def test_effects_on_several_classes_do_not_turn_on_rounding():
    random = np.random.default_rng(0)
    X = random.normal(size=(300, 10))
    y = np.array([*"abcd"])[np.digitize(X[:, 0] + X[:, 1] + random.normal(size=300), [-1, 0, 1])]
    first, second = (rfptest.analyze(X * unit, y, rng=0).effects_high for unit in (1, 1.7))
    assert first == pytest.approx(second, abs=1e-7)
