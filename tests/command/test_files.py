"""Files as people save them give the clean file's result, or say what settles it."""

import io
import sys
from pathlib import Path

import pandas as pd
import pytest
from support import shared_file

import rfptest

FLAGS = ("--target", "y", "--seed", 0, "--n-trees", 20, "--format", "csv")


def text(table, **options):
    return table.to_csv(**{"index": False, "lineterminator": "\n", **options})


def grouped(table, marks):
    def spell(number):
        return "" if number != number else f"{number:,.2f}".translate(str.maketrans(",.", marks))

    return table.assign(**{name: table[name].map(spell) for name in ("höhe (m)", "count")})


def workbook(sheets, **options):
    content = io.BytesIO()
    with pd.ExcelWriter(content, engine="openpyxl") as book:
        for name, table in sheets.items():
            table.to_excel(book, sheet_name=name, index=False, **options)
    return content.getvalue()


SAME = {
    "bom": lambda t: text(t).encode("utf-8-sig"),
    "utf-16": lambda t: text(t, sep="\t").encode("utf-16"),
    "utf-16 unmarked": lambda t: text(t).encode("utf-16-be"),
    "windows": lambda t: text(t, lineterminator="\r\n").encode("cp1252"),
    "old mac": lambda t: text(t, lineterminator="\r"),
    "decomposed accents": lambda t: text(t).replace("ö", "o\u0308"),
    "semicolons": lambda t: text(t, sep=";", decimal=","),
    "quoted commas": lambda t: text(t, decimal=","),
    "excel hint": lambda t: "sep=|\n" + text(t, sep="|"),
    "thousands": lambda t: text(grouped(t, ",.")),
    "continental": lambda t: text(grouped(t, ".,"), sep=";", decimal=","),
    "french": lambda t: text(grouped(t, "\u202f,"), sep=";", decimal=","),
    "padded": lambda t: text(t, sep=";").replace(";", "  ; "),
    "title": lambda t: "Survey, spring\ny,the yield\n\n" + text(t),
    "footer": lambda t: text(t) + "Total,1,,,99\n\nCounted by the field station\n",
    "empty rows and columns": lambda t: "\n,,,\n" + text(t).replace("\n", ",,\n,,,,,,\n"),
    "row numbers": lambda t: text(t, index=True),
    "write.table": lambda t: text(t, index=True, index_label=False, sep=" ", na_rep="NA"),
    "repeated header": lambda t: text(t[:40]) + text(t[40:]),
    "target first": lambda t: text(t[["y", *t.columns[:-1]]]),
    "rows with no target": lambda t: text(t) + "1.5,lost,peat,2020-01-01,NA\n",
    **{
        word: lambda t, word=word: text(t, na_rep=word)
        for word in ("NA", "N/A", "#N/A", "NULL", "-")
    },
    **{
        form: lambda t, form=form: text(t, date_format=form)
        for form in ("%d/%m/%Y", "%m/%d/%y", "%d.%m.%Y", "%d-%b-%Y", "%B %d, %Y", "%Y-%m-%d %H:%M")
    },
    "parquet": lambda t: t.set_axis(t.index.astype(str)).to_parquet(),
    "xlsx": lambda t: workbook({"notes": t[["soil"]], "data": t}, startrow=2, startcol=1),
}


@pytest.fixture
def clean(survey):
    return rfptest.importance(survey.drop(columns="y"), survey.y, n_trees=20, rng=0).to_csv()


def save(content):
    Path("data").write_bytes(content if isinstance(content, bytes) else content.encode())
    return "data"


@pytest.mark.parametrize("form", SAME)
def test_each_form_gives_the_clean_result(form, survey, clean, run):
    assert run("importance", save(SAME[form](survey)), *FLAGS)[:2] == (0, clean)


@pytest.mark.parametrize("form", ["utf-16", "parquet", "xlsx"])
def test_standard_input(form, survey, clean, run, monkeypatch):
    monkeypatch.setattr(sys, "stdin", io.TextIOWrapper(io.BytesIO(SAME[form](survey))))
    assert run("importance", "-", *FLAGS)[:2] == (0, clean)


@pytest.mark.parametrize(
    ("content", "message", "cure"),
    [
        (lambda t: text(t, na_rep="lost"), "'count' holds 'lost' in line 6", ["--na", "lost"]),
        (lambda t: workbook({"one": t[:50], "two": t}), "'one', 'two'", ["--sheet", "two"]),
        (lambda t: text(t.assign(when="01/02/2024")), "--date-order", ["--drop", "when"]),
        (lambda t: text(t.assign(a=1, b=2)).replace(",a,b", ",x,x"), "named 'x'", ["--drop", "x"]),
    ],
)
def test_a_problem_is_named_and_a_flag_settles_it(content, message, cure, survey, clean, run):
    status, out, err = run("importance", save(content(survey)), *FLAGS)
    assert (status, out) == (2, "")
    assert message in err
    assert cure[0] in err or cure[0] == "--drop"
    assert run("importance", "data", *FLAGS, *cure)[:2] == (0, clean)


def test_an_ambiguous_number_or_date_waits_for_its_flag(run):
    rows = [
        f"{row % 5};{row % 3 + 1}.{row:03};0{row % 9 + 1}/0{row % 7 + 1}/2020" for row in range(40)
    ]
    save("\n".join(["y;mass;day", *rows]))
    assert "--decimal" in run("importance", "data", *FLAGS)[2]
    assert "--date-order" in run("importance", "data", *FLAGS, "--decimal", ",")[2]
    assert run("importance", "data", *FLAGS, "--decimal", ",", "--date-order", "dmy")[0] == 0


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (b"", "empty"),
        (b"y,a\n", "no rows"),
        (b"y,a,b\n1,2,3\n4,5,6,7\n8,9,1\n", "line 3 has 4 cells"),
        (b'y,a,b\n1,2,"x\n4,5,y\n8,9,z\n', "line 2 is not closed"),
        (bytes(range(256)) * 9, "text"),
        (b"PK\x03\x04junk", "not a readable xlsx"),
        (b"PAR1junkPAR1", "Parquet file is damaged"),
        (b"\xd0\xcf\x11\xe0junk", "workbook is damaged"),
    ],
)
def test_a_broken_file_gets_one_line(content, message, run):
    status, _, err = run("importance", save(content), *FLAGS)
    assert (status, err.count("\n")) == (2, 1)
    assert message in err


@pytest.mark.parametrize(
    ("name", "target", "best"),
    [
        ("penguins_raw.csv", "Species", "Culmen Length (mm)"),
        ("penguins_raw.csv", "Sex", "Culmen Depth (mm)"),
        ("penguins_raw.csv", "Body Mass (g)", "Sex"),
        ("ebird_bunting.csv", "detected", None),
        ("forested.csv", "forested", "tree_no_tree"),
        ("forestfires.csv", "area", None),
    ],
)
def test_the_public_data_runs_as_it_is(name, target, best, run):
    status, out, err = run(
        "importance", shared_file(name), "--target", target, "--seed", 0, "--format", "csv"
    )
    pvalues = pd.read_csv(io.StringIO(out), index_col="feature").pvalue
    assert (status, len(pvalues)) == (0, pd.read_csv(shared_file(name)).shape[1] - 1)
    assert best is None or pvalues[best] <= 0.05
    if target == "Sex":
        assert all(
            word in err for word in ("11 of 344 rows", "'Individual ID'", "'Region'", "'Comments'")
        )
