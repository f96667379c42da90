"""What the first release gave, and saved, still holds."""

import json
import pickle
from functools import partial

import pytest
from released_calls import (
    CALLS,
    CHECKPOINTS,
    NUMBERS,
    SEEDS,
    X,
    Y,
    forest_digest,
    numbers,
    published,
)
from support import ROOT

import rfptest

SAVED = ROOT / "tests" / "saved"
PINNED = json.loads((SAVED / "released-1.json").read_text())


def assert_same(result, pinned):
    found = numbers(result)
    assert found["pvalue"] == pinned["pvalue"]
    assert found["statistic"] == pytest.approx(pinned["statistic"], rel=1e-7, abs=1e-12)
    assert found["settings"] == pinned["settings"]


@pytest.fixture(scope="module")
def objects():
    return pickle.loads((SAVED / "objects-1.pickle").read_bytes())


@pytest.mark.parametrize("name", CALLS)
def test_a_seed_keeps_its_result(name):
    for seed, pinned in zip(SEEDS, PINNED[name], strict=True):
        assert_same(published(CALLS[name])(rng=seed), pinned)


def test_a_seed_keeps_its_forest():
    assert list(map(forest_digest, range(80))) == PINNED["forests"]


@pytest.mark.parametrize("name", [name for name in CHECKPOINTS if name != "blocks"])
def test_a_checkpoint_resumes(name, tmp_path):
    lines = (SAVED / f"checkpoint-1-{name}.jsonl").read_text().splitlines(keepends=True)
    path = tmp_path / "run.jsonl"
    path.write_text("".join(lines[:-1]))
    result = published(partial(rfptest.importance, NUMBERS, Y, **CHECKPOINTS[name]))(
        checkpoint=path
    )
    assert_same(result, PINNED[f"checkpoint, {name}"])
    assert len(path.read_text().splitlines()) == len(lines)


def test_a_checkpoint_of_blocks_keeps_its_tests_and_runs_the_rest(tmp_path):
    lines = (SAVED / "checkpoint-1-blocks.jsonl").read_text().splitlines(keepends=True)
    path, run = tmp_path / "run.jsonl", partial(rfptest.importance, NUMBERS, Y, rng=3)
    path.write_text("".join(lines[:-1]))
    with pytest.warns(rfptest.DataWarning, match="2 of the tests .* earlier method"):
        resumed = run(checkpoint=path, **CHECKPOINTS["blocks"])
    fresh = run(**CHECKPOINTS["blocks"])
    expected = [*PINNED["checkpoint, blocks"]["statistic"][:2], fresh.statistics[2]]
    assert resumed.statistics.tolist() == expected


def test_a_checkpoint_of_algorithm_1_with_conditional_muting_names_the_earlier_method(tmp_path):
    path = tmp_path / "run.jsonl"
    options = {"swap": "trees", "muting": "conditional", "rng": 3, "checkpoint": path}
    first = rfptest.importance(NUMBERS, Y, **options)
    # Earlier releases wrote the same lines, without a revision.
    path.write_text(path.read_text().replace(', "revision": 2', ""))
    with pytest.warns(rfptest.DataWarning, match="3 of the tests .* earlier method"):
        assert rfptest.importance(NUMBERS, Y, **options).pvalues.tolist() == first.pvalues.tolist()


@pytest.mark.parametrize("name", ["test", "importance", "mediation"])
def test_a_pickled_result_opens_whole(name, objects):
    assert objects[name].to_dict() == PINNED["objects"][name]


def test_pickled_forests_and_selectors_open_whole(objects):
    assert objects["forest"].predict(X[:20]).tolist() == PINNED["objects"]["forest"]
    assert objects["tree"].feature.tolist() == objects["forest"].tree(0).feature.tolist()
    assert objects["conditions"] == rfptest.check_conditions(1000, n_features=5)
    assert type(objects["warning"]) is rfptest.DataWarning
    kept = PINNED["objects"]["selector"]
    assert objects["selector"].get_feature_names_out().tolist() == kept
    assert objects["selector"].transform(X).shape == (len(X), len(kept))
    assert objects["unfitted selector"].get_params()["alpha"] == 0.1
