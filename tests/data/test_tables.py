"""Every kind of table and column gives the result of its plain equivalent."""

import datetime as dt
from decimal import Decimal

import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pytest
from support import same_numbers

import rfptest
from rfptest import DataWarning
from rfptest.data.table import encode_table

RANDOM = np.random.default_rng(0)
COUNTS = RANDOM.integers(0, 30, 120)
PLAIN = pd.DataFrame(
    {
        "count": np.where(np.arange(120) % 10, COUNTS, np.nan),
        "soil": RANDOM.choice(["clay", "loam", "sand"], 120),
        "wet": RANDOM.random(120) < 0.5,
        "day": np.datetime64("2020-01-01") + RANDOM.integers(0, 900, 120).astype("m8[D]"),
    }
)
Y = COUNTS / 10 + (PLAIN.soil == "loam") + RANDOM.normal(size=120)


def run(X, y=Y, **options):
    return rfptest.importance(X, y, n_trees=20, rng=0, **options)


@pytest.mark.parametrize(
    "X",
    [
        pl.from_pandas(PLAIN),
        pl.from_pandas(PLAIN).lazy(),
        pl.from_pandas(PLAIN).cast({"soil": pl.Categorical, "day": pl.Date, "count": pl.Int32}),
        pa.Table.from_pandas(PLAIN),
        pa.Table.from_pandas(PLAIN.astype({"soil": "category"})),
        PLAIN.convert_dtypes(),
        PLAIN.convert_dtypes(dtype_backend="pyarrow"),
        PLAIN.astype(object),
        PLAIN.to_dict("list"),
        PLAIN.set_axis(range(500, 620)),
        PLAIN.assign(soil=pd.Categorical(PLAIN.soil, ["sand", "peat", "loam", "clay"])),
        PLAIN.assign(day=PLAIN.day.dt.tz_localize("UTC").dt.tz_convert("Asia/Tokyo")),
        PLAIN.assign(day=PLAIN.day.dt.strftime("%d %b %Y")),
        PLAIN.assign(day=PLAIN.day.dt.to_period("D")),
        PLAIN.assign(count=[Decimal(x) if x == x else None for x in PLAIN["count"]]),
        PLAIN.assign(count=[f" {x}" if x == x else "N/A" for x in PLAIN["count"]]),
        PLAIN.astype({"count": pd.SparseDtype(float)}),
    ],
)
def test_equivalent_tables_agree(X):
    assert same_numbers(run(X), run(PLAIN))


@pytest.mark.parametrize(
    "wrap", [list, pl.Series, pa.array, pd.DataFrame, pd.Series, lambda y: y[:, None]]
)
@pytest.mark.parametrize("y", [Y.to_numpy(), np.where(Y > 2, "yes", "no")])
def test_equivalent_responses_agree(wrap, y):
    assert same_numbers(run(PLAIN, wrap(y)), run(PLAIN, y))


def test_ordered_categories_are_used_in_their_order():
    order = ["sand", "clay", "loam"]
    expected = run(PLAIN.assign(soil=PLAIN.soil.map(order.index)))
    ordered = PLAIN.assign(soil=pd.Categorical(PLAIN.soil, order, ordered=True))
    for X in (
        ordered,
        pa.Table.from_pandas(ordered),
        pl.from_pandas(PLAIN).cast({"soil": pl.Enum(order)}),
    ):
        assert same_numbers(run(X), expected)


def test_a_test_table_is_matched_by_column_name_and_level_label():
    train, test = PLAIN[:90].astype({"soil": "category"}), PLAIN[90:]
    turned = test.assign(soil=pd.Categorical(test.soil, ["sand", "loam", "clay"])).iloc[:, ::-1]
    expected = run(train, Y[:90], X_test=test, y_test=Y[90:])
    for X_test in (turned, pl.from_pandas(turned)):
        assert same_numbers(run(train, Y[:90], X_test=X_test, y_test=Y[90:]), expected)


def test_masked_cells_are_missing():
    X = PLAIN[["count"]].to_numpy()
    assert same_numbers(run(np.ma.masked_equal(np.nan_to_num(X, nan=-9), -9)), run(X))


@pytest.mark.parametrize("share", [0.01, 0.6])
def test_a_stray_word_never_makes_a_number_a_category(share):
    cells = [("<0.1" if row < 120 * share else str(row / 10)) for row in range(120)]
    with pytest.raises(ValueError, match="'count' holds '<0.1' in row 0, among numbers"):
        run(PLAIN.assign(count=cells))
    assert encode_table({"count": cells}, ["count"]).fields[0].kind == "categorical"


def test_many_digit_codes_stay_categories_but_are_pointed_out():
    with pytest.warns(DataWarning, match="digits as text"):
        assert encode_table({"plot": COUNTS.astype(str)}).fields[0].kind == "categorical"


def test_times_and_durations_are_seconds():
    X = {
        "at": [dt.time(1), dt.time(0, 1)],
        "for": np.array([1, "NaT"], "m8[h]"),
        "on": [dt.date(1970, 1, 2), None],
    }
    assert np.array_equal(
        encode_table(X).arrays, [[3600, 60], [3600, np.nan], [86400, np.nan]], equal_nan=True
    )


@pytest.mark.parametrize("name", [3, 400.5])
def test_numbers_as_names_come_before_positions(name):
    X = PLAIN.set_axis([name, 2, 1, 0], axis=1)
    assert (
        rfptest.feature_test(X, Y, name, rng=0).statistic
        == rfptest.feature_test(PLAIN, Y, "count", rng=0).statistic
    )
