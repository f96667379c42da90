"""Each type that a format declares is read rightly, or refused by its column's name."""

import datetime as dt
import io
import zipfile
from pathlib import Path

import numpy as np
import openpyxl
import pandas as pd
import pyarrow as pa
import pyarrow.parquet as pq
import pyreadstat
import pytest
import rdata
from dialects import plain

import rfptest

pytestmark = pytest.mark.filterwarnings("ignore::rfptest.DataWarning")
CLASSES = Path(__file__).with_name("classes.RData")


def read(content, **options):
    content = content.encode() if isinstance(content, str) else content
    return rfptest.read_table(io.BytesIO(content), **options)


def test_each_class_of_r():
    frame = rfptest.read_table(CLASSES, drop="visits")
    assert plain(frame) == {
        "ok": [1.5, 2.5, 3.5, 4.5],
        "series": [10, 20, 30, 40],
        "long": [5, -3, None, 7],
        "answer": ["yes", "no", None, "yes"],
        "scaled": [-2, -1, 0, 3],
        "pair.a": [1, 2, 3, 4],
        "pair.b": [5, 6, 7, 8],
        "soil": ["sand", None, "clay", "sand"],
        "day": [dt.datetime(2020, 1, 2), None, dt.datetime(9999, 12, 31), dt.datetime(1500, 6, 1)],
        "moment": [dt.datetime(2020, 1, 2, 3, 0, second) for second in range(4)],
        "seen": [True, None, False, True],
        "count": [1, None, 3, 4],
    }
    assert list(frame.soil.cat.categories) == ["sand", "clay"]
    with pytest.raises(ValueError, match="'visits' holds a list; leave it out with drop="):
        rfptest.read_table(CLASSES, "count")


@pytest.mark.parametrize("seed", range(5))
@pytest.mark.parametrize(
    "write",
    [
        pyreadstat.write_sav,
        pyreadstat.write_dta,
        lambda frame, path: frame.to_parquet(path),
        lambda frame, path: frame.to_feather(path),
        lambda frame, path: rdata.write_rds(path, frame),
        lambda frame, path: rdata.write_rds(path, frame, file_format="ascii"),
    ],
)
def test_a_random_table_is_read_back_equal(write, seed, tmp_path):
    random = np.random.default_rng(seed)
    n = int(random.integers(5, 40))
    frame = pd.DataFrame(
        {
            "size": np.where(random.random(n) < 0.2, np.nan, random.normal(size=n).round(6)),
            "count": random.integers(-50, 50, n, np.int32),
            "soil": pd.Series(random.choice(["clay", "wet sand", "lœss", "NA"], n), dtype=object),
        }
    )
    write(frame, path := str(tmp_path / "data"))
    assert plain(rfptest.read_table(path)) == plain(frame)


def test_spss_durations_do_not_wrap_and_a_labelled_code_can_be_named_missing(tmp_path):
    seconds = [3600.0, 90_000.0, 180_000.0, -600.0]
    pyreadstat.write_sav(
        pd.DataFrame({"wait": seconds, "smokes": [1.0, 2, -9, 1]}),
        path := tmp_path / "t.sav",
        variable_format={"wait": "DTIME11"},
        variable_value_labels={"smokes": {1: "yes", 2: "no", -9: "refused"}},
    )
    frame = rfptest.read_table(path, na=-9, encoding="latin-1")
    assert frame.wait.dt.total_seconds().tolist() == seconds
    assert plain(frame)["smokes"] == ["yes", "no", None, "yes"]


def test_a_partly_labelled_stata_number_with_a_gap_stays_a_number(tmp_path):
    frame = pd.DataFrame({"age": pd.array([23, None, 90, 35], "Int16")})
    frame.to_stata(path := tmp_path / "t.dta", write_index=False, value_labels={"age": {90: "90+"}})
    np.testing.assert_array_equal(rfptest.read_table(path).age, [23, np.nan, 90, 35])


def test_far_dates_in_parquet():
    moments, file = [dt.datetime(9999, 12, 31), dt.datetime(1500, 1, 1)], io.BytesIO()
    table = pa.table({"end": moments})
    pq.write_table(table, file, use_deprecated_int96_timestamps=True, store_schema=False)
    assert read(file.getvalue()).end.tolist() == moments


def test_a_workbooks_times_past_midnight_also_in_an_archive():
    book, file, packed = openpyxl.Workbook(), io.BytesIO(), io.BytesIO()
    book.active.append(["plot", "start"])
    for row, days in enumerate([0.25, 0.5, 1.0, 1.25], 2):
        book.active.append([row, days])
        book.active.cell(row, 2).number_format = "h:mm"
    book.save(file)
    with zipfile.ZipFile(packed, "w") as archive:
        archive.writestr("book.xlsx", file.getvalue())
        archive.writestr("codes.txt", "what the columns mean")
    hours = read(packed.getvalue(), sheet="book.xlsx").start.dt.total_seconds() / 3600
    assert hours.tolist() == [6, 12, 24, 30]


def test_arff_with_a_date_pattern_tabs_and_weights():
    head = "@relation r\n@attribute soil {a,b}\n@attribute day date ddMMyyyy\n@data\n"
    with pytest.warns(rfptest.DataWarning, match="weights"):
        frame = read(head + "a,31122019\nb\t11012020\na,10022020,{5}\n")
    assert frame.day.dt.strftime("%F").tolist() == ["2019-12-31", "2020-01-11", "2020-02-10"]


@pytest.mark.parametrize("first", ["FEA1", "PAR10", "A"])
def test_a_header_like_a_formats_opening_is_text(first):
    assert read(f"{first},y\n1,2\n4,7\n2,9\n").columns.tolist() == [first, "y"]


def test_a_surveys_second_header_and_comment_lines_are_not_data():
    answers = "".join(f"{i},{'YN'[i % 2]},{'YN'[i % 3 > 0]},{'YN'[i > 9]}\n" for i in range(20))
    assert len(read("id,Cycle?,Swim?,Run?\n,Response,Response,Response\n" + answers)) == 20
    comments = "#Patient,Age at entry\n#A code,In years\n#1,1\n"
    assert plain(read(comments + "ID,AGE\nP1,40\nP2,51\nP3,47\n"))["AGE"] == [40, 51, 47]


def test_the_reference_level_does_not_follow_the_order_of_the_rows():
    rows = ["yes,peat", "yes,sand", "no,clay", "yes,sand"]
    for order in (rows, rows[::-1]):
        frame = read("\n".join(["wet,soil", *order]), target="wet")
        assert list(frame.soil.cat.categories) == ["sand", "clay", "peat"]
        assert list(frame.wet.cat.categories) == ["no", "yes"]


def test_sas_moments_in_text_and_labels_that_differ_in_spacing():
    rows = "01MAR2019:08:30:00,Low Moor\n04MAR2019:00:00:00,Low  Moor\n07APR2019:17:05:00,Tarn\n"
    with pytest.warns(rfptest.DataWarning, match="differ only in spacing in 'site'"):
        frame = read("seen,site\n" + rows)
    assert frame.seen[0] == dt.datetime(2019, 3, 1, 8, 30)
