"""The command's tests, flags, outputs and mistakes."""

import json
import os
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest

import rfptest

BASE = ("a.csv", "--target", "y", "--seed", 1)


@pytest.fixture(autouse=True)
def _saved(survey, run):
    survey.to_csv("a.csv", index=False)


def test_each_test_matches_the_library(survey, run):
    X, y = survey.drop(columns="y"), survey.y
    for words, expected in [
        (["overall", "--features", "soil"], rfptest.overall_test(X[["soil"]], y, rng=1)),
        (
            ["test", "--features", "soil,day", "count"],
            rfptest.feature_test(X, y, ["soil", "day", "count"], rng=1),
        ),
        (
            ["overall", "--method", "blocks", "--log1p"],
            rfptest.overall_test(X, np.log1p(y), method="blocks", rng=1),
        ),
        (
            ["mediation", "--feature", "soil", "--mediator", "day"],
            rfptest.mediation_test(X, y, "soil", "day", rng=1),
        ),
        (
            [
                "importance",
                "--group",
                "site=soil,höhe (m)",
                "--features",
                "day",
                "--adjust",
                "holm",
                "--n-repeats",
                2,
            ],
            rfptest.importance(
                X,
                y,
                {"day": ["day"], "site": ["soil", "höhe (m)"]},
                adjust="holm",
                n_repeats=2,
                rng=1,
            ),
        ),
        (
            ["importance", "--categorical", "count", "--muting", "drop"],
            rfptest.importance(X, y, categorical="count", muting="drop", rng=1),
        ),
    ]:
        status, out, _ = run(words[0], *BASE, *words[1:], "--format", "json")
        assert status == 0
        assert type(expected).from_json(out).table() == expected.table()


def test_clusters_weights_and_a_test_file(survey, run):
    survey = survey.assign(plot=[f"p{row // 3}" for row in range(90)], w=np.arange(90) % 4)
    train, test, features = survey[:60], survey[60:], list(survey.columns[:4])
    train.to_csv("a.csv", index=False)
    test.iloc[:, ::-1].to_parquet("b.parquet")
    expected = rfptest.importance(
        train[features], train.y, clusters=train["plot"], sample_weight=train.w,
        X_test=test[features], y_test=test.y, test_weight=test.w, rng=1,
    )  # fmt: skip
    flags = ("--clusters", "plot", "--weights", "w", "--test-file", "b.parquet", "--format", "csv")
    status, out, err = run("importance", *BASE, *flags)
    assert (status, out) == (0, expected.to_csv()), err


def test_results_go_to_standard_output_and_nothing_else_does(run):
    status, out, err = run("importance", *BASE, "--method", "blocks")
    assert (status, err) == (0, "")
    assert all(
        part in out for part in ("Null hypothesis", "target y; 90 rows", "Seed:            1")
    )
    _, out, err = run("importance", *BASE, "--format", "csv")
    assert out.startswith("feature,statistic,z_score,pvalue,pvalue_adjusted\n")
    assert "Seed: 1" in err


@pytest.mark.parametrize(
    ("ending", "start"), [("png", b"\x89PNG"), ("svg", b"<?xml"), ("PDF", b"%PDF")]
)
def test_files_are_written(ending, start, run):
    assert run("importance", *BASE, "--plot", f"p.{ending}", "-o", "r.json")[:2] == (0, "")
    assert Path(f"p.{ending}").read_bytes().startswith(start)
    assert json.loads(Path("r.json").read_text())["kind"] == "importance"


@pytest.mark.parametrize(
    ("words", "message"),
    [
        (["importance", "b.csv", "--target", "y"], "b.csv: No such file"),
        (["importance", ".", "--target", "y"], "directory"),
        (["importance", "a.csv"], "--target"),
        (["importance", "a.csv", "--target", "Soil"], "did you mean 'soil'"),
        (["test", *BASE], "--features"),
        (["test", *BASE, "--features", "y"], "give it one role"),
        (["importance", *BASE, "--drop", "cont"], "did you mean 'count'"),
        (["importance", *BASE, "--n-trees", 0], "--n-trees must be between"),
        (["importance", *BASE, "--n-trees", "many"], "invalid int"),
        (["importance", *BASE, "--seed", -1], "--seed must be"),
        (
            ["importance", *BASE, "--method", "blocks", "--test-size", 0.2],
            "--method blocks takes no --test-size",
        ),
        (["importance", *BASE, "--clusters", "soil"], "too few clusters"),
        (["importance", *BASE, "--weights", "count"], "empty in line 6"),
        (["importance", "a.csv", "--target", "soil", "--log1p"], "--log1p needs numbers"),
        (["importance", *BASE, "--plot", "p.gif"], ".png, .svg or .pdf"),
        (["importance", *BASE, "--output", "no/r.csv"], "no such folder"),
        (["importance", *BASE, "--output", "./a.csv"], "would overwrite the input"),
        (["importance", *BASE, "--output", "link.csv"], "would overwrite the input"),
        (["importance", *BASE, "--checkpoint", "a.csv"], "would overwrite the input"),
        (["importance", *BASE, "--encoding", "klingon"], "--encoding"),
        ([], "required"),
    ],
)
def test_a_mistake_gets_one_line_and_status_2(words, message, run):
    os.link("a.csv", "link.csv")
    before = Path("a.csv").read_bytes()
    status, out, err = run(*words)
    assert (status, out, err.count("\n")) == (2, "", 1)
    assert message in err
    assert Path("a.csv").read_bytes() == before


def test_the_installed_command_knows_its_version():
    command = [Path(sys.executable).with_name("rfptest"), "--version"]
    assert subprocess.check_output(command, text=True) == f"rfptest {rfptest.__version__}\n"


def test_a_notebooks_plotting_backend_does_not_stop_a_plot(tmp_path):
    (tmp_path / "t.csv").write_text("y,a\n" + "".join(f"{i % 7},{i}\n" for i in range(40)))
    words = [
        sys.executable,
        "-m",
        "rfptest",
        "overall",
        "t.csv",
        "--target",
        "y",
        "--plot",
        "p.png",
    ]
    for backend in ("module://matplotlib_inline.backend_inline", "inline"):
        subprocess.run(words, cwd=tmp_path, env={**os.environ, "MPLBACKEND": backend}, check=True)
        assert (tmp_path / "p.png").read_bytes().startswith(b"\x89PNG")
        (tmp_path / "p.png").unlink()
