"""Each type that a format declares is read rightly, or refused by its column's name."""

import datetime as dt
import io
import zipfile
from decimal import Decimal
from pathlib import Path

import numpy as np
import openpyxl
import pandas as pd
import pyarrow as pa
import pyarrow.feather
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
    frame = rfptest.read_table(CLASSES, drop=["visits", "stay"])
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
        "tick": [dt.datetime(1970, 1, 1, microsecond=count) for count in range(4)],
    }
    assert list(frame.soil.cat.categories) == ["sand", "clay"]
    with pytest.raises(ValueError, match="'visits' holds a list; leave it out with drop="):
        rfptest.read_table(CLASSES, "count", drop="stay")
    with pytest.raises(ValueError, match="'stay' holds objects of the class Period"):
        rfptest.read_table(CLASSES, "count", drop="visits")


DAY, SPAN = dt.datetime(2020, 1, 1), dt.timedelta(hours=25)


@pytest.mark.parametrize(
    ("kind", "cell", "expected"),
    [
        (pa.bool_(), True, 1),
        (pa.uint64(), 2**63, 2.0**63),
        (pa.decimal128(5, 2), Decimal("-3.25"), -3.25),
        (pa.decimal256(50, 2), Decimal("1.50"), 1.5),
        (pa.date32(), DAY.date(), DAY),
        (pa.date64(), DAY.date(), DAY),
        (pa.timestamp("ns"), DAY, DAY),
        (pa.timestamp("s", "UTC"), DAY, DAY),
        (pa.time32("s"), dt.time(2), dt.timedelta(hours=2)),
        (pa.duration("ms"), SPAN, SPAN),
        (pa.binary(), "lœss".encode(), "lœss"),
        (pa.large_string(), "peat", "peat"),
        (pa.dictionary(pa.int8(), pa.string()), "peat", "peat"),
        (pa.list_(pa.int8()), [1, 2], "[1, 2]"),
    ],
    ids=str,
)
def test_each_type_of_arrow(kind, cell, expected):
    pyarrow.feather.write_feather(
        pa.table({"v": pa.array([cell, None], kind)}), file := io.BytesIO()
    )
    column = read(file.getvalue()).v
    assert (column[0], column.isna().tolist()) == (expected, [False, True])


@pytest.mark.parametrize(
    ("suffix", "displays", "number", "expected"),
    [
        ("sav", "DATE11 ADATE10 DATETIME20 YMDHMS19 MOYR8 QYR8 WKYR10", 13_797_216_000, DAY),
        ("sav", "TIME8 DTIME11 MTIME8", 90_000, SPAN),
        ("sav", "F8.2 WKDAY9 PCT8 DOLLAR8", 7, 7),
        ("dta", "%td %-td %d %tdDD/NN/CCYY", 21_915, DAY),
        ("dta", "%tc %tC %tcCCYY-NN-DD_HH:MM", 21_915 * 86_400_000, DAY),
        ("dta", "%tcHH:MM", 90_000_000, SPAN),
        ("dta", "%9.0g %tm %ty", 720, 720),
        ("xport", "DATE9 YYMMDD10 MONYY7 WORDDATE18 E8601DA10", 21_915, DAY),
        ("xport", "DATETIME20 E8601DT19 DTDATE9", 21_915 * 86_400, DAY),
        ("xport", "TIME8 HHMM5", 90_000, SPAN),
    ],
)
def test_each_display_format(suffix, displays, number, expected, tmp_path):
    formats = {f"v{place}": one for place, one in enumerate(displays.split())}
    frame = pd.DataFrame({"ok": [1.5, 2.5], **{name: [number, np.nan] for name in formats}})
    getattr(pyreadstat, f"write_{suffix}")(frame, path := tmp_path / "t", variable_format=formats)
    found = rfptest.read_table(path, drop="ok")
    assert found.iloc[0].tolist() == [expected] * len(formats)
    assert found.iloc[1].isna().all()


def test_a_date_may_be_declared_missing_and_text_may_be_in_another_encoding(tmp_path):
    pyreadstat.write_sav(
        pd.DataFrame({"seen": [13_797_216_000, 99.0], "site": ["cafex", "moor"]}),
        path := tmp_path / "t.sav",
        variable_format={"seen": "DATE11"},
        missing_ranges={"seen": [99]},
    )
    frame = read(path.read_bytes().replace(b"cafex", b"caf\xe9s"))
    assert plain(frame) == {"seen": [DAY, None], "site": ["cafés", "moor"]}


def test_a_password_is_named_only_where_there_is_one():
    with pytest.raises(ValueError, match="has a password"):
        read(b"\xd0\xcf\x11\xe0" + "EncryptedPackage".encode("utf-16-le"))
    with zipfile.ZipFile(letter := io.BytesIO(), "w") as archive:
        archive.writestr("[Content_Types].xml", "<Types/>")
        archive.writestr("word/document.xml", "<document/>")
    for content, cause in ((letter.getvalue(), "a document"), (b"$FL2 cut short", "is damaged")):
        with pytest.raises(ValueError, match=cause) as refusal:
            read(content)
        assert "password" not in str(refusal.value)


def test_a_workbook_whose_zip_headers_disagree_on_the_time():
    pd.DataFrame({"depth": [1.5, 2.5]}).to_excel(file := io.BytesIO(), index=False)
    content = bytearray(file.getvalue())
    for part in zipfile.ZipFile(file).infolist():
        content[part.header_offset + 10] ^= 1
    assert read(bytes(content)).depth.tolist() == [1.5, 2.5]


def test_a_backslash_escapes_a_quotation_mark_unless_it_ends_the_cell():
    rows = ['"n","part"', r'1,"5\" pipe"', r'2,"6\""', r'3,"C:\data\"', '4,"a ""b"""']
    assert plain(read("\n".join(rows)))["part"] == ['5" pipe', '6"', "C:\\data\\", 'a "b"']


def test_codes_like_powers_of_ten():
    content = "plot,dose,size\n1E1,1E3,1.5E7\n2E1,250,2.0E7\n1E2,500,1e+05\n"
    with pytest.warns(rfptest.DataWarning) as notes:
        frame = read(content)
    assert plain(frame) == {
        "plot": ["1E1", "2E1", "1E2"],
        "dose": [1000, 250, 500],
        "size": [1.5e7, 2e7, 1e5],
    }
    assert any("powers of ten in 'dose'" in str(note.message) for note in notes)
    assert read(content, numeric="plot")["plot"].tolist() == [10, 20, 100]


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


@pytest.mark.parametrize("form", ["parquet", "feather"])
def test_what_pandas_declares_survives_arrow(form):
    frame = pd.DataFrame(
        {
            "arm": pd.Categorical(["drug", None, "sham", "drug"], ["sham", "drug"]),
            "month": pd.period_range("2020-01", periods=4, freq="M"),
            "age": pd.arrays.IntervalArray.from_tuples([(10, 20), (5, 10), None, (10, 20)]),
        }
    )
    getattr(frame, f"to_{form}")(file := io.BytesIO())
    found = read(file.getvalue())
    assert plain(found[["arm"]]) == {"arm": ["drug", None, "sham", "drug"]}
    assert (list(found.arm.cat.categories), found.arm.cat.ordered) == (["sham", "drug"], False)
    assert found.month.tolist() == [dt.datetime(2020, month, 1) for month in range(1, 5)]
    assert (found.age.cat.codes.tolist(), found.age.cat.ordered) == ([1, 0, -1, 1], True)


def test_what_pandas_cut_gives_is_read_in_its_order():
    """pandas' own intervals are structs, in a dictionary."""
    ends = pa.array([{"left": 10, "right": 20}, {"left": 5, "right": 10}])
    table = pa.table({"age": pa.DictionaryArray.from_arrays([0, 1, None], ends)})
    pyarrow.feather.write_feather(table, file := io.BytesIO())
    found = read(file.getvalue()).age.cat
    assert (list(found.categories), list(found.codes)) == (["5 to 10", "10 to 20"], [1, 0, -1])


def test_a_column_that_cannot_be_converted_can_be_dropped():
    images = pa.FixedShapeTensorArray.from_numpy_ndarray(np.zeros((2, 3, 3)))
    pq.write_table(pa.table({"y": [1.5, 2.5], "image": images}), file := io.BytesIO())
    assert plain(read(file.getvalue(), drop="image")) == {"y": [1.5, 2.5]}


@pytest.mark.parametrize(
    ("labels", "expected"),
    [
        ({1: "low", 2: " ", 3: "", 4: "high"}, [1, 2, 3, 4]),
        ({1: "low", 2: ".", 3: ".", 4: "high"}, ["low", ". (2)", ". (3)", "high"]),
    ],
)
def test_value_labels_never_merge_codes(labels, expected, tmp_path):
    frame, path = pd.DataFrame({"v": [1.0, 2, 3, 4]}), tmp_path / "t.sav"
    pyreadstat.write_sav(frame, path, variable_value_labels={"v": labels})
    assert rfptest.read_table(path).v.tolist() == expected


def test_a_workspace_with_a_fitted_model_and_posixlt():
    found = plain(rfptest.read_table(CLASSES.with_name("fitted.RData")))
    moments = [(2020, 1, 31, 8, 30), None, (2020, 7, 1, 12), (1960, 3, 1)]
    assert found["seen"] == [one and dt.datetime(*one) for one in moments]
    lags = [
        one and (one - seen).seconds / 3600
        for one, seen in zip(found["local"], found["seen"], strict=True)
    ]
    assert lags == [5, None, 4, 5]


def test_a_workbooks_date_zero_is_missing():
    sheet = openpyxl.Workbook().active
    for row in [("y", "day"), (1, 43831), (2, 0), (3, 43831)]:
        sheet.append(row)
        sheet.cell(sheet.max_row, 2).number_format = "dd/mm/yyyy"
    sheet.parent.save(file := io.BytesIO())
    with pytest.warns(rfptest.DataWarning, match="date zero"):
        assert plain(read(file.getvalue()))["day"] == [DAY, None, DAY]


def test_arff_comments_may_end_any_line():
    lines = [
        "@relation r % made up",
        "@attribute y numeric % in g",
        "@attribute fat {10%,'a % b'} % it's declared",
        "@data % now",
        "1,10%",
        "2,'a % b'% don't, really",
        "{0 3} % sparse",
    ]
    assert plain(read("\n".join(lines))) == {"y": [1, 2, 3], "fat": ["10%", "a % b", "10%"]}
