"""`read_table`: each kind of awkward file gives its right table, and says what it did."""

import bz2
import datetime as dt
import gzip
import io
import re
import subprocess
import sys
import warnings
import zipfile

import numpy as np
import openpyxl
import pandas as pd
import pyreadstat
import pytest
import rdata
import xlwt
from dialects import plain, random_table, written
from fuzz import ARFF, mutated, read
from odf import table as odf
from odf.opendocument import OpenDocumentSpreadsheet
from odf.text import P
from support import caps_memory

import rfptest
from rfptest.command.main import main
from rfptest.data.encode import encode
from rfptest.data.sources import code_cells
from rfptest.files import delimited, workbooks

Y = [23.5, 22.1, 21.0, 16.8, 24.2, 22.5, 18.4, 19.6]
X = [10.0, 12.0, 9.0, 7.0, 15.0, 11.0, 8.0, 30.0]
ROWS = "".join(f"{y},{x:g}\n" for y, x in zip(Y, X, strict=True))


def table(content, **options):
    """Return the columns, and the notes as one text."""
    content = content.encode() if isinstance(content, str) else content
    with warnings.catch_warnings(record=True, action="always") as caught:
        frame = rfptest.read_table(io.BytesIO(content), **options)
    assert {one.category for one in caught} <= {rfptest.DataWarning}
    return plain(frame), " | ".join(str(one.message) for one in caught)


def column(cells, **options):
    found, notes = table("y,c\n" + "".join(map("{},{}\n".format, Y, cells * 8)), **options)
    return found["c"][: len(cells)], notes


def workbook(rows, merged=(), **sheets):
    book = openpyxl.Workbook()
    for name, own in {"data": rows, **sheets}.items():
        sheet = book.create_sheet(name)
        for row in own:
            sheet.append(row)
    for cells in merged:
        book["data"].merge_cells(cells)
    book.save(content := io.BytesIO())
    return content.getvalue()


@pytest.mark.parametrize("seeds", np.arange(300).reshape(6, -1).tolist())
def test_any_table_in_any_dialect_is_read_back_or_asks_for_an_option(seeds, monkeypatch):
    n_read = 0
    for random in map(np.random.default_rng, seeds):
        monkeypatch.setattr(delimited, "_SAMPLE_CHARACTERS", int(random.choice([2000, 10**5])))
        monkeypatch.setattr(delimited, "_BLOCK", int(random.choice([500, 10**6])))
        monkeypatch.setattr(delimited, "_WIDE", int(random.choice([1, 99, 99])))
        expected = random_table(random)
        try:
            found = table(written(expected, random))[0]
        except ValueError as error:
            assert "two ways" in str(error)
            continue
        assert found == plain(expected)
        n_read += 1
    assert n_read >= 0.9 * len(seeds)


def test_mutated_files_give_a_table_or_a_clear_error():
    outcomes = [read(*mutated(np.random.default_rng(seed))) for seed in range(400)]
    assert 0.2 < np.mean(outcomes) < 0.9


@pytest.mark.parametrize(
    ("content", "note"),
    [
        ("y,x\ng,cm\n" + ROWS, "left out line 2"),
        ('y,x\nHow many?,How far?\n"{""ImportId"":1}","{""ImportId"":2}"\n' + ROWS, "line 3"),
        ("y,x\n" + ROWS + "168.1,102\n", "line 10"),
        ("y,x\n" + ROWS + "\n21.01,12.75\n", "line 11"),
        ("y,x\n" + ROWS + "Counted by the field station\n", "line 10"),
        ("# from the logger, unchecked, 2020\ny,x\n" + ROWS, "took line 2 as the header"),
        ("y,x\n" + ROWS.replace("21.0", "y,x\n21.0"), "header is repeated"),
    ],
)
def test_rows_that_are_not_data_are_left_out_with_a_note(content, note):
    found, notes = table(content)
    assert found == {"y": Y, "x": X}
    assert note in notes


def test_a_summary_is_known_by_its_numbers_and_not_by_its_label():
    rows = [f"p{place % 3},{row}\n" for place, row in enumerate(ROWS.split())]
    head = "plot,y,x\n" + "".join(rows)
    assert table(head + "Mean,21.0,12.8\nSD,2.6,7.4\n")[0]["y"] == Y
    assert table(head + "average,17.2,9\n") == table(head + "average,17.2,9\n", keep_rows=True)
    split = "".join(
        ["plot,y,x\n", *rows[:4], "Fen total,83.4,38\n", *rows[4:], "Moor total,84.7,64\n"]
    )
    assert table(split)[0]["y"] == Y
    assert len(table(split, keep_rows=True)[0]["y"]) == 10
    assert table(head, skip_lines=[2, "8-"])[0]["y"] == Y[1:6]


def test_a_missing_header_is_noticed_and_a_numeric_one_is_not():
    for content in (ROWS, ROWS.replace("\n", ",fen\n")):
        with pytest.raises(ValueError, match="seems to have no header.*no_header=True"):
            table(content, target="10")
    assert table(ROWS, no_header=True, target=1)[0] == {"column 1": Y, "column 2": X}
    assert list(table("2019,2020\n" + ROWS)[0]) == ["2019", "2020"]


@pytest.mark.parametrize(
    ("cells", "options", "expected", "note"),
    [
        (["EU", "NA"], {}, ["EU", None], "took 'NA' as missing in 'c' (4 cells); not_na=['NA']"),
        (["EU", "NA"], {"not_na": "NA"}, ["EU", "NA"], ""),
        (["5", "none", "7"], {}, [5, None, 7], "took 'none' as missing"),
        (["5", "-999", "7"], {}, [5, -999, 7], "na=[-999]"),
        (["5", "-999.0", "7"], {"na": -999}, [5, None, 7], ""),
        (["01001", "36061"], {}, ["01001", "36061"], "numeric="),
        (["01001", "36061"], {"numeric": "c"}, [1001, 36061], ""),
        (["1.1", "1.10"], {"categorical": "c"}, ["1.1", "1.10"], ""),
        (
            ["<0.05", "<0.05", "0.2", ">4", "<LOD"],
            {},
            [0.025, 0.025, 0.2, 6, 0.0125],
            "their limit",
        ),
        (["<5", "5-10", ">10"], {}, ["<5", "5-10", ">10"], ""),
        (["10%", "20%"], {}, [10, 20], "dropped the unit"),
        (["Old Fen", "Old\u00a0Fen"], {}, ["Old Fen"] * 2, ""),
        (["2009-10", "2010-11"], {}, ["2009-10", "2010-11"], ""),
        (["Jan-19"], {}, [dt.datetime(2019, 1, 1)], "two-digit years"),
        (["1/13/50", "2/1/21"], {}, [dt.datetime(1950, 1, 13), dt.datetime(2021, 2, 1)], "1940"),
        (["1/13/21"], {"last_year": 2000}, [dt.datetime(1921, 1, 13)], "1901 to 2000"),
        (["2019-03-01 00:00:00 EST"], {}, [dt.datetime(2019, 3, 1, 5)], ""),
        (["0:30:00", "58:00:00"], {}, [dt.timedelta(hours=h) for h in (0.5, 58)], "hours"),
        (['"wet\nfox, deer"', "ok"], {}, ["wet\nfox, deer", "ok"], ""),
    ],
)
def test_a_column_is_read_as_it_is_meant_and_each_guess_has_a_note(cells, options, expected, note):
    found, notes = column(cells, **options)
    assert found == expected
    assert note in notes
    assert bool(notes) == bool(note)


@pytest.mark.parametrize(
    ("cells", "message"),
    [(["10%", "0.2"], "two scales"), (["$5", "€6"], "two scales"), (["Fen", '"', '"'], "ditto")],
)
def test_what_cannot_be_read_safely_is_refused(cells, message):
    with pytest.raises(ValueError, match=message):
        column(cells)


@pytest.mark.parametrize(("row", "message"), [("1.5,lost,a", "'lost'"), ("1,2,a,4", "4 cells")])
def test_a_surprise_far_down_is_caught_with_its_line(row, message):
    rows = ["1.25,2,a"] * 300_000
    rows[100], rows[200_000], rows[250_000] = '1,2,"a\nb"', "", row
    with pytest.raises(ValueError, match="250003") as error:
        table("\n".join(["y,x,z", *rows]))
    assert message in str(error.value)


def test_many_dates_are_read_as_few_are():
    moments = pd.date_range("2020-01-01", periods=2000, freq="317min")
    for form in ("%Y-%m-%d %H:%M:%S", "%d/%m/%Y %H:%M", "%m/%d/%Y %H:%M", "%d.%m.%y %H:%M"):
        frame = pd.DataFrame({"y": 1.5, "when": moments})
        assert table(frame.to_csv(index=False, date_format=form))[0]["when"] == list(moments)


def test_cells_merged_down_an_ods_sheet_are_filled(tmp_path):
    book, sheet = OpenDocumentSpreadsheet(), odf.Table(name="data")
    book.spreadsheet.addElement(sheet)
    sites = ["site", "Fen", None, None, "Moor", "Bog", None, "Heath", "Carr"]
    for place, (y, site) in enumerate(zip(["y", *Y], sites, strict=True)):
        sheet.addElement(row := odf.TableRow())
        for text, height in ((y, 1), (site, {1: 3, 5: 2}.get(place, 1))):
            cell = odf.CoveredTableCell()
            if text is not None:
                cell = odf.TableCell(valuetype="string", numberrowsspanned=height)
                cell.addElement(P(text=str(text)))
            row.addElement(cell)
    book.save(path := tmp_path / "merged.ods")
    found, notes = table(path.read_bytes())
    assert found["site"] == ["Fen"] * 3 + ["Moor", "Bog", "Bog", "Heath", "Carr"]
    assert "filled merged cells" in notes


def test_workbooks_keep_their_merges_types_and_errors():
    body = [["Fen", y, x, 1, ["01001", "36061"][x > 10]] for y, x in zip(Y, X, strict=True)]
    rows = [["site", "y", "Soil", None, "code"], [None, None, "pH", "N"], *body]
    codebook = [["variable", "meaning"], ["y", "yield"]]
    found = table(workbook(rows, ["A3:A10", "C1:D1", "B1:B2"], book=codebook), target="y")[0]
    assert list(found) == ["site", "y", "Soil pH", "Soil N", "code"]
    assert (found["site"], found["y"], found["code"][:2]) == (["Fen"] * 8, Y, ["01001", "36061"])
    days = table(workbook([["y", "d"], [1, 43000], [2, dt.date(2019, 1, 14)]]))[0]["d"]
    assert days == [dt.datetime(2017, 9, 22), dt.datetime(2019, 1, 14)]
    with pytest.raises(ValueError, match="formulas in column 'b' have no saved values"):
        table(workbook([["a", "b"], *([y, "=A2*2"] for y in Y)]))
    with pytest.raises(ValueError, match="'#DIV/0!' in line 10"):
        table(workbook([["a", "b"], *zip(Y, X, strict=True), [20, "#DIV/0!"]]))


def as_xls(frame, path):
    sheet = (book := xlwt.Workbook()).add_sheet("data")
    for row, cells in enumerate([frame.columns, *frame.to_numpy().tolist()]):
        for place, cell in enumerate(cells):
            sheet.write(row, place, cell)
    book.save(path)


def zipped(frame, path):
    with zipfile.ZipFile(path, "w") as archive:
        archive.writestr("README", "The plots.")
        archive.writestr("data/plots.csv", frame.to_csv(index=False))


@pytest.mark.parametrize(
    "write",
    [
        as_xls,
        zipped,
        lambda frame, path: frame.to_excel(path, index=False, engine="odf"),
        lambda frame, path: frame.to_feather(path),
        lambda frame, path: frame.to_stata(path, write_index=False),
        lambda frame, path: frame.to_stata(path, write_index=False, version=118),
        pyreadstat.write_sav,
        pyreadstat.write_xport,
        lambda frame, path: rdata.write_rds(path, frame),
        lambda frame, path: rdata.write_rda(path, {"plots": frame}, compression="xz"),
    ],
)
def test_each_format_gives_the_table(write, tmp_path):
    frame = pd.DataFrame({"y": Y, "soil": pd.Series(["clay", "sand"] * 4, dtype=object)})
    write(frame, path := str(tmp_path / "data"))
    assert plain(rfptest.read_table(path)) == plain(frame)


def test_typed_files_keep_their_types_labels_and_declared_gaps(tmp_path):
    texts = pd.DataFrame({"zip": ["01001", "36061"], "where": ["NA", "EU"], "n": ["1", "2"]})
    assert table(texts.to_parquet()) == (plain(texts), "")
    pyreadstat.write_sav(
        pd.DataFrame({"mood": [2.0, 1, 9], "age": [30.0, 98, 41]}),
        path := tmp_path / "t.sav",
        variable_value_labels={"mood": {1: "sad", 2: "glad", 9: "refused"}, "age": {98: "unsure"}},
        missing_ranges={"mood": [9]},
        variable_measure={"mood": "ordinal"},
    )
    with pytest.warns(rfptest.DataWarning) as caught:
        frame = rfptest.read_table(path)
    assert plain(frame) == {"mood": ["glad", "sad", None], "age": [30, 98, 41]}
    assert (frame.mood.cat.ordered, list(frame.mood.cat.categories)) == (True, ["sad", "glad"])
    assert any("98, labelled 'unsure'" in str(one.message) for one in caught)
    assert table(gzip.compress(ARFF))[0] == {
        "the mass": [1.5, None, 2.5],
        "soil": ["clay", "wet sand", "wet sand"],
        "note": ["it's dry", None, "x"],
        "day": [dt.datetime(2020, 1, day) for day in (2, 3, 4)],
    }


def test_a_row_for_each_feature():
    content = "gene\ts1\ts2\ts3\nclass\till\twell\till\nTP53\t1.5\tNA\t2\nEGFR\t0\t1\t3\n"
    assert table(content, transpose=True, target="class")[0] == {
        "class": ["ill", "well", "ill"],
        "TP53": [1.5, None, 2],
        "EGFR": [0, 1, 3],
    }


def test_the_command_reads_as_python_does_and_shows_it(tmp_path, capsys):
    frame = random_table(np.random.default_rng(5)).assign(code=lambda t: 1 + t.index % 3, odd="1")
    frame.loc[3, "odd"] = "lost"
    frame.to_csv(path := tmp_path / "t.csv", index=False, na_rep="NA")
    target = frame.columns[0]
    with warnings.catch_warnings(action="ignore"):
        X = rfptest.read_table(path, target, categorical="code", drop="odd")
    expected = rfptest.importance(X.drop(columns=target), X[target], rng=0).to_csv()
    words = ["--target", target, "--categorical", "code", "--drop", "odd", "--format", "csv"]
    assert main(["importance", str(path), *words, "--seed", "0"]) == 0
    assert capsys.readouterr().out == expected
    assert main(["inspect", str(path)]) == 0
    shown = " ".join(capsys.readouterr().out.split())
    assert "code numbers 1 to 3 0" in shown
    assert "holds 'lost' in line" in shown
    assert "pass --na for" in shown


@caps_memory
def test_files_past_the_limits_are_refused_under_a_cap_on_memory(tmp_path):
    sheet = openpyxl.Workbook().active
    sheet["A1"], sheet["XFD1048576"] = "y", 1
    sheet.parent.save(tmp_path / "far")
    (tmp_path / "line").write_bytes(gzip.compress(b"7" * 10**7) * 40)
    (tmp_path / "rows").write_bytes(gzip.compress(b"y,x\n") + gzip.compress(b"1,2\n" * 10**7) * 700)
    (tmp_path / "bz2").write_bytes(bz2.compress(b"y\n") + bz2.compress(b"1\n" * 10**6) * 20_000)
    # Cells need not state their places: many of them, and few that span a vast sheet.
    cell = b"<c><v>1</v></c>"
    for name, rows in (
        ("full", [b"<row>%b</row>" % (b"<c></c>" * 10_000)] * 3500),
        ("span", [b"<row>%b</row>" % (cell * 10_000), b"<row>%b</row>" % cell * 50_000]),
    ):
        with (
            zipfile.ZipFile(io.BytesIO(workbook([["y"]]))) as small,
            zipfile.ZipFile(tmp_path / name, "w", zipfile.ZIP_DEFLATED, compresslevel=1) as big,
        ):
            for part in small.namelist():
                head, end, tail = small.read(part).partition(b"</row>")
                big.writestr(part, b"".join([head, end, *(rows if end else []), tail]))
    names = ["far", "line", "rows", "bz2", "full", "span"]
    code = (
        "import resource, sys; from rfptest.command.main import main;"
        "resource.setrlimit(resource.RLIMIT_AS, (3 * 10**9,) * 2);"
        "print([main(['inspect', name]) for name in sys.argv[1:]])"
    )
    done = subprocess.run(
        [sys.executable, "-c", code, *names],
        cwd=tmp_path,
        capture_output=True,
        text=True,
    )
    assert done.stdout.strip() == str([2] * len(names))
    assert all("limit" in line or "GB of memory" in line for line in done.stderr.splitlines())


@pytest.mark.filterwarnings("ignore::rfptest.DataWarning")
def test_an_infinity_beside_a_word_is_kept():
    table = rfptest.read_table(io.StringIO("a,b\n" + "1,2\n" * 9 + "1e999,3\nNA,4\n"))
    assert table.a[9] == np.inf


def test_a_line_break_in_the_middle_cell_is_no_stray_quote():
    found, _ = table('a,b,c,d,e\nu,1,"two\nlines",3,4\n' + "v,5,w,6,7\n" * 8)
    assert (found["c"][0].split(), found["d"][0]) == (["two", "lines"], 3)


@pytest.mark.parametrize(("shown", "doubtful"), [("939,1", "1.425"), ("939.1", "1,425")])
def test_a_workbooks_text_shows_its_decimal_mark_to_other_columns(shown, doubtful):
    found, _ = table(workbook([["a", "b"], *[[shown, doubtful]] * 8]))
    assert (found["a"][0], found["b"][0]) == (939.1, 1425)


HEIGHTS = list(range(150, 190))


@pytest.mark.parametrize(
    ("values", "codes"),
    [
        (HEIGHTS + [-200] * 3, [-200]),
        (HEIGHTS + [0, 555] * 3, [0, 555]),
        (list(range(0, 2000, 7)) + [-200] * 3, [-200]),
        ([900, 950, 2000, 4100, 9000, 22000, 60000] + [-1] * 3, [-1]),
        ([1, 2, 3, 4, 5] * 4 + [97, 98, 99], [97, 98, 99]),
        ([1, 2, 3, 4, 5] * 4 + [-7, 66] * 3, [-7, 66]),
        ([*HEIGHTS, 555], []),
        ([0, 1, 10, 100, 1000] * 4, []),
        ([-10, 0, 10, 20] * 4, []),
        ([0] * 50 + list(range(1, 40)), []),
    ],
)
def test_codes_for_missing_values_are_known_by_how_they_lie(values, codes):
    notes = table("y,c\n" + "".join(f"1.5,{value}\n" for value in values))[1]
    assert list(map(int, re.findall(r"na=\[(.*?)\]", notes))) == codes


@pytest.mark.parametrize(
    "levels",
    [
        ["0", "1", "2", "3", "4", "5+"],
        ["under 8", "8", "9", "10", "11", "over 11"],
        ["2 or fewer days", *(f"{count} days" for count in range(3, 11)), "11 days or more"],
    ],
)
def test_a_scale_with_an_open_end_is_read_in_its_order(levels):
    text = "y,c\n" + "".join(f"1.5,{one}\n" for one in [*levels[::-1], "NA"] * 2)
    with pytest.warns(rfptest.DataWarning):
        found = rfptest.read_table(io.StringIO(text)).c
    assert (list(found.cat.categories), found.cat.ordered) == (levels, True)
    field = encode("c", code_cells([*levels[::-1], "NA"]), False)[0]
    assert (field.kind, list(field.levels)) == ("ordered", levels)


@pytest.mark.parametrize("stray", ["3+", "1O", "9 kg", "more"])
def test_a_typo_among_measurements_is_no_open_end(stray):
    with pytest.raises(ValueError, match="in line 4"):
        table("y,c\n" + "".join(f"1.5,{one}\n" for one in [1, 2, stray, *list(range(1, 9)) * 7]))


@pytest.mark.parametrize(
    "levels",
    [
        [*"23456789JQK"],
        [*"1234", "1OT"],
        [*map(str, HEIGHTS), "163A"],
        [*(f"{n}00m" for n in "123458"), "Mile"],
    ],
)
def test_words_that_recur_among_codes_are_levels(levels):
    assert table("y,c\n" + "".join(f"1.5,{one}\n" for one in levels * 3))[0]["c"] == levels * 3
    with pytest.raises(ValueError, match="among numbers"):
        table("c,x\n" + "".join(f"{one},1.5\n" for one in levels * 3), target="c")
    assert set(encode("c", code_cells(levels * 3), False)[0].levels) == set(levels)


@pytest.mark.parametrize(
    ("values", "stray"),
    [(HEIGHTS, "M"), (HEIGHTS, "17O"), (HEIGHTS, "2m"), (HEIGHTS, "170cm"), ([0, 0.5, 1.5], "T")],
)
def test_a_code_that_recurs_among_measurements_is_an_error(values, stray):
    with pytest.raises(ValueError, match=f"{stray}' in line {len(values) + 2}"):
        table("y,c\n" + "".join(f"1.5,{one}\n" for one in [*values, stray] * 3))


@pytest.mark.parametrize("header", ['"",arm,dose,age', "arm,dose,age"])
def test_a_level_named_as_the_target_is_not_the_header(header):
    rows = "".join(f"{row},{['none', 'dose'][row % 2]},{row % 3},4{row}\n" for row in range(1, 9))
    assert table(f"{header}\n{rows}", target="dose")[0]["age"] == list(range(41, 49))


def test_reading_does_not_touch_the_warning_filters(monkeypatch):
    """Other threads share them, so not even for a moment."""
    before, seen, opened = warnings.filters, [], workbooks._opened

    def watched(content):
        seen.append(warnings.filters)
        return opened(content)

    monkeypatch.setattr(workbooks, "_opened", watched)
    rfptest.read_table(io.BytesIO(workbook([["y", "x"], *zip(Y, X, strict=True)])))
    assert [one is before for one in seen] == [True]
