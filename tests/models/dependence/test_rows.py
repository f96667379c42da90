"""`time=` and `coordinates=`, and the notice where they are left out."""

import numpy as np
import pandas as pd
import pytest
from scipy.spatial.distance import cdist
from support import (
    count_rejections,
    fewest_rejections,
    messy,
    most_rejections,
    same_numbers,
    shared_file,
    simple,
)

import rfptest
from rfptest.data.places import encode_places

N = 150
DAYS, POINTS = np.arange(N), np.random.default_rng(0).random((N, 2))
LAGS = np.abs(DAYS - DAYS[:, None])
SITES = DAYS // 6
PATCHES = cdist(POINTS, POINTS[:10]).argmin(axis=1)
GRID = np.column_stack(np.divmod(DAYS, 15))
KINDS = {
    "series": (0.8**LAGS, {"time": DAYS}),
    "walk": (np.minimum(DAYS, DAYS[:, None]) / 5, {"time": DAYS}),
    "seasons": (np.cos(2 * np.pi * LAGS / 12), {"time": DAYS}),
    "field": (np.exp(-cdist(POINTS, POINTS) / 0.3), {"coordinates": POINTS}),
    "sharp seasons": (np.exp(-np.square(7 * np.sin(np.pi * LAGS / 30.4))), {"time": DAYS}),
    "regimes": (1.0 * (DAYS[:, None] // 19 == DAYS // 19), {"time": DAYS}),
    "patches": (1.0 * (PATCHES[:, None] == PATCHES), {"coordinates": POINTS}),
    "strips": ((GRID[:, None] == GRID).sum(axis=2), {"coordinates": GRID}),
    "visits": ((SITES[:, None] == SITES) * 0.9**LAGS, {"time": DAYS % 6, "clusters": SITES}),
}


def drawn(kind, random, slope=0.0):
    covariance, options = KINDS[kind]
    X = np.linalg.cholesky(covariance + 0.1 * np.eye(N)) @ random.normal(size=(N, 4))
    return X[:, :3], slope * X[:, 0] + X[:, 1] + X[:, 3], options


def pvalue(X, y, **options):
    return rfptest.feature_test(X, y, 0, method="scores", rng=0, **options).pvalue


@pytest.mark.parametrize("kind", KINDS)
def test_an_unrelated_series_or_field_is_not_flagged(kind):
    def one(random):
        X, y, options = drawn(kind, random)
        return pvalue(X, y, **options)

    assert count_rejections(one, 40) <= most_rejections(40)


@pytest.mark.parametrize("kind", ["series", "field"])
def test_a_real_effect_is_found(kind):
    def one(random):
        X, y, options = drawn(kind, random, 0.4)
        return pvalue(X, y, **options)

    assert count_rejections(one, 15) >= fewest_rejections(15, 0.95)


def test_the_effects_of_features_that_are_not_given_do_not_pass_for_patches():
    air = pd.read_csv(shared_file("tables/airquality.csv"))
    X = air[["Solar.R", "Wind", "Temp"]]
    assert rfptest.analyze(X, air["Ozone"], time=air.index, rng=0).pvalues_alone.max() < 0.002


def test_units_and_forms_of_time_and_place_change_nothing():
    X, y, _ = drawn("series", np.random.default_rng(0), 0.1)
    dates = pd.Series(pd.date_range("2020-01-01", periods=N))
    expected = pvalue(X, y, time=DAYS)
    for time in (dates, dates.astype(str), 1e9 + 7.0 * DAYS):
        assert pvalue(X, y, time=time) == pytest.approx(expected, rel=0.05)
    expected = pvalue(X, y, coordinates=POINTS)
    for points in (5e6 + 1000 * POINTS, (POINTS[:, 0], POINTS[:, 1])):
        assert pvalue(X, y, coordinates=points) == pytest.approx(expected, rel=0.05)


def test_degrees_meet_across_the_date_line_and_narrow_toward_the_pole():
    degrees = pd.DataFrame({"Latitude": [60, 60, 61], "decimalLongitude": [179, -179, 179]})
    points = encode_places(None, degrees, 3).coordinates
    east, north = cdist(points[:1], points[1:])[0]
    assert east == pytest.approx(north, rel=1e-3)
    assert not encode_places(None, degrees * 1000, 3).on_globe


def test_a_checkpoint_knows_the_times(tmp_path):
    X, y, _ = drawn("series", np.random.default_rng(0))
    options = {"method": "scores", "rng": 0, "checkpoint": tmp_path / "c"}
    first = rfptest.importance(X, y, time=DAYS, **options)
    assert same_numbers(rfptest.importance(X, y, time=DAYS, **options), first)
    with pytest.raises(ValueError, match="other data"):
        rfptest.importance(X, y, time=DAYS**2, **options)


@pytest.mark.parametrize("seed", range(12))
def test_messy_tables_in_time_and_space_give_a_whole_analysis(seed):
    X, y, weights, categorical = messy(seed, [9, 30, 70, 530][seed // 3])
    random, n = np.random.default_rng(seed), len(y)
    options = [
        {"time": random.permutation(n) % [2, n][seed % 2]},
        {"coordinates": random.integers(0, [3, 99][seed % 2], (n, 3)) * [1, 1, 1000]},
        {"time": np.arange(n) % 3, "coordinates": random.random((n, 2))},
    ][seed % 3]
    if seed % 2 and n > 30:
        options["clusters"] = np.arange(n) // 3
    one = rfptest.analyze(X, y, sample_weight=weights, categorical=categorical, rng=0, **options)
    assert (one.effects_low <= one.effects).all()
    assert (one.effects <= one.effects_high).all()
    assert str(one.from_json(one.to_json())) == str(one)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"time": DAYS[:9]}, "time has 9 values"),
        ({"time": np.where(DAYS == 4, np.nan, DAYS)}, "time is missing.*row 4"),
        ({"time": np.ones(N)}, "same in every row"),
        ({"time": np.array(["May", "June"] * (N // 2))}, "labels.*clusters="),
        ({"time": "date"}, "not a name"),
        ({"coordinates": POINTS[:, :1]}, "rows by 2 or 3"),
        ({"coordinates": ["x", "y"]}, "takes the values"),
    ],
)
def test_bad_places_are_refused_with_a_cure(options, message):
    with pytest.raises((ValueError, TypeError), match=message):
        pvalue(*simple(N), **options)


@pytest.mark.parametrize("method", ["trees", "blocks"])
@pytest.mark.parametrize("option", [{"time": DAYS}, {"coordinates": POINTS}, {"event": DAYS > 9}])
def test_the_other_methods_point_to_scores(method, option):
    with pytest.raises(ValueError, match=f"{next(iter(option))} applies to method='scores'"):
        rfptest.importance(*simple(N), method=method, **option)


@pytest.mark.parametrize(
    "run",
    [
        rfptest.analyze,
        lambda X, y: rfptest.importance(X, y, method="blocks"),
        lambda X, y: rfptest.feature_test(X, y, 0),
        lambda X, y: rfptest.mediation_test(X, y, 0, 1, method="scores", given=[]),
    ],
)
def test_a_summary_names_the_option_to_use_and_is_not_called_exact(run):
    random = np.random.default_rng(0)
    X, y, _ = drawn("series", random)
    assert "time=" in str(run(X, y))
    assert "exact" not in str(run(X, y))
    rows = random.permutation(N)
    assert "time=" not in str(run(X[rows], y[rows]))
    dated = pd.DataFrame(X, columns=list("abc")).assign(when=pd.date_range("2020", periods=N))
    assert "close in when" in " ".join(str(run(dated.iloc[rows], y[rows])).split())
    X, y, _ = drawn("field", random)
    mapped = pd.DataFrame(np.hstack([X, POINTS]), columns=[*"abc", "utm_x", "utm_y"])
    assert "coordinates=" in str(run(mapped, y))


def test_a_long_shuffled_table_is_noticed_by_its_dates():
    random = np.random.default_rng(0)
    day = random.permutation(20_000)
    y = np.convolve(random.normal(size=20_000), np.ones(3), "same")[day]
    X = pd.DataFrame({"a": random.normal(size=20_000), "day": day})
    checks = rfptest.feature_test(X, y, "a", n_trees=5).dependence
    assert [(one.along, one.is_clear) for one in checks] == [("row order", False), ("time", True)]


@pytest.mark.parametrize("key", ["y", "classes", "feature", "level, then y"])
def test_a_file_that_is_merely_sorted_gives_no_alarm(key):
    def alarm(random):
        X = random.normal(size=(N, 3))
        X[:, 2] = random.integers(0, 4, N)
        y = 3 * np.sin(2 * X[:, 0]) + X[:, 2] + random.normal(size=N)
        y = np.array(list("bca"))[np.digitize(y, [0, 3])] if key == "classes" else y
        rows = np.lexsort({"feature": [X[:, 0]], "level, then y": [y, X[:, 2]]}.get(key, [y]))
        return "time=" in str(rfptest.feature_test(X[rows], y[rows], 1, n_trees=5))

    assert sum(alarm(np.random.default_rng(run)) for run in range(30)) <= most_rejections(30, 0.02)


def test_each_of_several_responses_has_its_own_dependence():
    def one(random):
        X, y, options = drawn("walk", random)
        return pvalue(X, np.column_stack([y, random.normal(size=(N, 2))]), **options)

    assert count_rejections(one, 30) <= most_rejections(30)
