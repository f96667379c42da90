"""What is written keeps a user's names, and leaves the process as it was."""

import csv
import io
import shlex
import warnings

import matplotlib
import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import pytest

import rfptest
from rfptest.command.main import main
from rfptest.support.threads import thread_map


@pytest.fixture
def frame():
    a, b, noise = np.random.default_rng(0).normal(size=(3, 80))
    return pd.DataFrame({"a": a, "b": b, "out": np.exp(a + noise / 3)})


@pytest.mark.parametrize("name", ["time", "y", "entry", "rng", "n_trees"])
def test_a_caution_keeps_the_name_of_a_counter_with_gaps(name, frame, tmp_path, capsys):
    frame.assign(**{name: range(80)}).drop([3, 40]).to_csv(path := tmp_path / "t.csv", index=False)
    assert main(["analyze", str(path), "--target", "out", "--seed", "0"]) == 0
    assert f"Caution: {name}: like an ID" in capsys.readouterr().out


def test_a_hint_can_be_pasted(frame, tmp_path, capsys):
    frame.assign(**{"it's over": ["yes", "no"] * 40}).to_csv(path := tmp_path / "t", index=False)
    assert main(["analyze", str(path), "--target", "out", "--event", "it's over"]) == 2
    assert shlex.split(capsys.readouterr().err.split(" as ")[-1]) == ["--event", "it's over=VALUE"]


def test_csv_keeps_spaces_and_joiners_of_any_script(frame):
    names = ["5\u202fkm\u3000a", "\U0001f469\u200d\U0001f52c\u200f"]
    result = rfptest.importance(frame[["a", "b"]].set_axis(names, axis=1), frame.out, rng=0)
    assert [row[0] for row in csv.reader(io.StringIO(result.to_csv()))][1:] == names


def test_reports_in_threads_and_plots_leave_the_settings_alone(frame, tmp_path):
    analysis = rfptest.analyze(frame[["a"]].add_suffix("\U000187f7"), frame.out, rng=0)
    analysis.report(tmp_path / "alone.html")
    with warnings.catch_warnings(action="ignore"):
        plt.close(plt.figure())  # That settles the backend.
        before = list(warnings.filters), dict(matplotlib.rcParams)
        thread_map(analysis.report, [tmp_path / f"{n}.html" for n in range(3)], 3)
        analysis.plot()
        plt.close()
        assert (warnings.filters, dict(matplotlib.rcParams)) == before
    assert len({page.read_text() for page in tmp_path.iterdir()}) == 1
