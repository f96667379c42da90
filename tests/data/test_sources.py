"""Every kind of container gives the same table."""

import datetime as dt

import dask.dataframe as dd
import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pytest
from support import same_numbers, simple

import rfptest
from rfptest.data.containers import table_sources, vector_source
from rfptest.data.sources import code_cells
from rfptest.data.table import encode_table

ARRAY, Y = simple(120)
FRAME = pd.DataFrame(ARRAY, columns=list("abcd"))


@pytest.mark.parametrize("ordered", [False, True])
def test_an_arrow_backed_frame_reads_like_its_table(ordered):
    codes = pa.array([2, 0, None, 1] * 5, pa.int8())
    table = pa.table(
        {
            "zip": pa.DictionaryArray.from_arrays(codes, [30, 10, 20], ordered=ordered),
            "count": pa.array([1, None] * 10),
            "flag": pa.array([True, False, None, True] * 5),
            "day": pa.array([dt.date(2020, 1, day) for day in range(1, 21)]),
            "moment": pa.array([dt.datetime(2020, 1, 1, hour) for hour in range(20)]),
        }
    )
    one, other = encode_table(table), encode_table(table.to_pandas(types_mapper=pd.ArrowDtype))
    assert one.fields == other.fields
    assert one.fields[0].levels == ((30, 10, 20) if ordered else (10, 20, 30))
    assert np.array_equal(one.arrays, other.arrays, equal_nan=True)


@pytest.mark.parametrize("spelling", ["15-Mar-{}", "15/03/{}", "Mar 15, {}", "15 March {}"])
def test_two_digit_years_follow_one_rule(spelling):
    table = encode_table({"born": [spelling.format(year) for year in (68, 69, 70, 99)]})
    years = table.arrays[0].astype("M8[s]").astype("M8[Y]").astype(str)
    assert years.tolist() == ["2068", "1969", "1970", "1999"]


def test_dask_frames_and_wide_integers_run():
    expected = rfptest.importance(FRAME, Y, rng=0)
    lazy = dd.from_pandas(FRAME.assign(y=Y), npartitions=3)
    assert same_numbers(rfptest.importance(lazy[list("abcd")], lazy.y, rng=0), expected)
    wide = pl.DataFrame({"a": [3, 1, 2], "b": [2**100, None, 1]}, dict.fromkeys("ab", pl.Int128))
    assert np.array_equal(
        encode_table(wide).arrays, [[3, 1, 2], [2.0**100, np.nan, 1]], equal_nan=True
    )


def test_a_multi_index_names_clusters():
    rows = np.arange(120)
    index = pd.MultiIndex.from_arrays([rows // 24, rows // 6 % 4])
    results = (rfptest.importance(FRAME, Y, clusters=ids, rng=0) for ids in (index, rows // 6))
    assert same_numbers(*results)


def test_a_model_in_place_of_the_table_is_explained():
    with pytest.raises(TypeError, match="learner="):
        rfptest.importance(rfptest.Forest(n_trees=2).fit(FRAME, Y), FRAME, Y)


def cells_of(source):
    return [source.cells[code] if code >= 0 else None for code in source.codes]


@pytest.mark.parametrize("dtype", [object, "string[python]", "string[pyarrow]", None])
@pytest.mark.parametrize("cells", [["b", None, "a", "b", ""], ["a"], [None, None, "z"]])
def test_text_in_a_frame_is_coded_in_order_of_appearance(cells, dtype):
    frame = pd.DataFrame({"text": pd.Series(cells, dtype=dtype)})
    frame = pd.concat([frame, frame[:0], frame[1:]])  # Arrow keeps the pieces apart.
    expected = code_cells(cells + cells[1:])
    for source in (table_sources(frame, "X")[1][0], vector_source(frame["text"], "y")):
        assert (source.cells, cells_of(source)) == (expected.cells, cells_of(expected))


@pytest.mark.parametrize("last", ["no", "maybe", ""])
def test_a_label_that_first_comes_late_in_an_array_is_kept(last):
    cells = ["yes", "no"] * 300 + [last]
    assert cells_of(vector_source(np.array(cells), "y")) == cells


def test_arrow_durations_record_batches_and_sparse_dummies():
    wait = pa.array([5, 90_000], pa.duration("s"))
    names, (source,) = table_sources(pa.record_batch({"wait": wait}), "X")
    backed = vector_source(pd.Series(pd.arrays.ArrowExtensionArray(wait)), "X")
    assert names == ["wait"]
    assert source.tolist() == backed.tolist() == wait.to_pylist()
    flags = pd.get_dummies(pd.Series(["b", "a"]), sparse=True, drop_first=True)["b"]
    assert vector_source(flags, "X").tolist() == [True, False]
