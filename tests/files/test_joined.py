"""`join=` matches two files' rows by ID."""

import io

import numpy as np
import pandas as pd
import pytest
from dialects import plain

import rfptest
from rfptest.command.main import main

GENES = "gene,s3,s1,007,s9\nTP53,3,1,7,9\nEGFR,30,10,70,90\n"
SAMPLES = "id;ill;age\ns1;no;41,5\n007;yes;\ns2;no;20,5\ns3;yes;63,5\n"


def joined(first, second, **options):
    streams = (io.BytesIO(one.encode()) for one in (first, second))
    return rfptest.read_table(next(streams), join=next(streams), **{"on": "id", **options})


@pytest.mark.parametrize("samples", [SAMPLES, SAMPLES.removeprefix("id")])
def test_a_transposed_table_meets_its_metadata(samples):
    with pytest.warns(rfptest.DataWarning) as caught:
        frame = joined(GENES, samples, transpose=True, target="age")
    assert plain(frame) == {
        "id": ["s3", "s1"],
        "TP53": [3, 1],
        "EGFR": [30, 10],
        "ill": ["yes", "no"],
        "age": [63.5, 41.5],
    }
    notes = " ".join(str(one.message) for one in caught)
    assert "1 of 4 rows of the first file, whose ID is not in the other: 's9'" in notes
    assert "1 of 4 rows of the joined file, whose ID is not in the other: 's2'" in notes


@pytest.mark.parametrize(
    ("second", "options", "message"),
    [
        ("id,b\nu,1\nv,2\nu,3\n", {}, "join=, on=: the IDs 'u' are repeated"),
        ("id,b\nx,1\nz,2\n", {}, "share no ID"),
        ("key,b\nu,1\nv,2\n", {}, "no column 'id'"),
        ("id,a\nu,1\nv,2\n", {}, "more than one column is named 'a'"),
        ("id,b\nu,1\nv,2\n", {"on": None}, "go together"),
    ],
)
def test_a_mistake_is_named(second, options, message):
    with pytest.raises(ValueError, match=message):
        joined("id,a\nu,1\nv,2\n", second, **options)


def test_the_command_tests_the_joined_table_without_its_ids(tmp_path, capsys):
    frame = pd.DataFrame(np.random.default_rng(0).normal(size=(40, 3)).round(3), columns=[*"aby"])
    frame[["a", "b"]].to_csv(first := tmp_path / "x.csv", index_label="id")
    frame[["y"]][::-1].to_csv(second := tmp_path / "y.csv", index_label="id")
    words = ["--join", str(second), "--on", "id", "--target", "y", "--seed", "0", "--format", "csv"]
    assert main(["importance", str(first), *words]) == 0
    expected = rfptest.importance(frame[["a", "b"]], frame.y, rng=0).to_csv()
    assert capsys.readouterr().out == expected
