"""A checkpoint serves its own job, and no other."""

from functools import partial

import numpy as np
import pytest
from sklearn.linear_model import Ridge
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import FunctionTransformer
from support import same_numbers, simple

import rfptest

X, Y = simple(100, 3)


class Terse(Ridge):
    def __repr__(self):
        return "Terse(...)"


def power(exponent):
    return lambda y, prediction: np.abs(y - prediction) ** exponent


def rolled(steps):
    return lambda table, columns, rng: np.roll(table[:, columns], steps, axis=0)


def transformed(factor):
    return make_pipeline(FunctionTransformer(lambda table: factor * table), Ridge())


@pytest.fixture
def run(tmp_path):
    options = {"n_trees": 4, "n_permutations": 99, "rng": 0, "checkpoint": tmp_path / "run.jsonl"}
    return partial(rfptest.importance, X, Y, **options)


def test_a_learners_function_may_lie_anywhere_in_memory(run, monkeypatch):
    learners = [transformed(1), transformed(1)]
    first = run(learner=learners[0])
    monkeypatch.delattr("rfptest.inference.running.job.Job.run")
    assert same_numbers(run(learner=learners[1]), first)


@pytest.mark.parametrize(
    ("option", "make"),
    [("learner", Terse), ("learner", transformed), ("loss", power), ("muting", rolled)],
)
def test_the_users_code_is_known_by_more_than_its_name(option, make, run, monkeypatch):
    first = run(**{option: make(1)})
    with pytest.raises(ValueError, match="repeat the original call"):
        run(**{option: make(2)})
    monkeypatch.delattr("rfptest.inference.running.job.Job.run")
    assert same_numbers(run(**{option: make(1)}), first)


@pytest.mark.parametrize("kept", [1, 20, 100])
def test_one_cut_inside_its_header_starts_afresh(kept, run):
    expected, path = run(), run.keywords["checkpoint"]
    whole = path.read_bytes()
    path.write_bytes(whole[:kept])
    assert same_numbers(run(), expected)
    assert path.read_bytes() == whole


@pytest.mark.parametrize(
    "line",
    [
        '{"note": 1}',
        "[1]",
        "<<<<<<<",
        '{"repeat": 0, "groups": [0], "outcomes": [[0.5]]}',
        '{"repeat": 0, "groups": [7], "outcomes": [[0.5, 0, 0, 0, 0]]}',
        '{"repeat": 0, "groups": [0], "outcomes": [[0, 0, 0, 0, 0]]}',
    ],
)
def test_a_foreign_line_is_named_and_nothing_is_lost(line, run):
    run()
    path = run.keywords["checkpoint"]
    path.write_text(content := f"{path.read_text()}{line}\n")
    with pytest.raises(ValueError, match="line 5 of the checkpoint"):
        run()
    assert path.read_text() == content


def test_a_caution_outlives_the_run(run):
    for _ in range(2):
        with pytest.warns(rfptest.DataWarning, match="constant"):
            assert "constant" in str(run(min_leaf_size=50))
