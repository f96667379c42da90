"""What the third release saved still opens, whole."""

import copy
import json
import pickle
import re

import numpy as np
import pytest
from released_calls import X, Y
from released_models import ANALYSES, CHECKPOINTED, FEW, readings
from support import ROOT

import rfptest

SAVED = ROOT / "tests" / "saved"
PINNED = json.loads((SAVED / "released-3.json").read_text())


@pytest.fixture(scope="module")
def objects():
    return pickle.loads((SAVED / "objects-3.pickle").read_bytes())


@pytest.mark.parametrize("name", [*ANALYSES, "model", "model of classes", "two models"])
def test_a_result_opens_whole(name, objects, tmp_path):
    (tmp_path / "saved.json").write_text(json.dumps(PINNED[name]))
    for result in (objects[name], rfptest.load(tmp_path / "saved.json")):
        assert result.to_dict() == PINNED[name]
        assert "p" in result.summary().split() or "p-value" in result.summary()


@pytest.mark.parametrize("name", ANALYSES)
def test_an_analysis_keeps_its_estimates(name, objects, tmp_path):
    saved = [estimate["estimate"] for estimate in PINNED[name]["estimates"]]
    assert len(saved) >= 4
    assert [estimate.estimate for estimate in objects[name].estimates] == saved
    assert len(objects[name].estimates_frame()) >= len(saved)
    assert "What matters" in objects[name].report(tmp_path / "report.html").read_text()


@pytest.mark.parametrize("name", [name for name in PINNED if name.startswith("forest")])
def test_a_drop_in_forest_opens_whole_and_can_be_saved_again(name, objects):
    kept = copy.copy(objects[name]).set_params(keep_data=True)
    for forest in (objects[name], pickle.loads(pickle.dumps(kept))):
        for what, found in readings(forest).items():
            np.testing.assert_allclose(found, PINNED[name][what], rtol=1e-12, atol=1e-14)
        assert forest.oob_importances_.shape == (X.shape[1],)


def test_a_drop_in_forest_opens_with_its_rows(objects):
    quantiles = objects["forest, regressor"].predict_quantiles(X[-10:], [0.5])
    assert (Y[FEW].min() <= quantiles).all() and (quantiles <= Y[FEW].max()).all()
    assert np.corrcoef(quantiles[:, 0], PINNED["forest, regressor"]["predictions"])[0, 1] > 0.5


@pytest.mark.filterwarnings("ignore::rfptest.DataWarning")
@pytest.mark.parametrize("name", CHECKPOINTED)
def test_a_finished_checkpoint_gives_its_p_values(name, tmp_path):
    path = tmp_path / "run.jsonl"
    path.write_bytes((SAVED / f"checkpoint-3-{name}.jsonl").read_bytes())
    assert CHECKPOINTED[name](checkpoint=path).pvalues.tolist() == PINNED[f"checkpoint, {name}"]


def test_a_checkpoint_of_algorithm_1_says_how_to_resume_it(tmp_path):
    path, saved = tmp_path / "run.jsonl", (SAVED / "checkpoint-3-trees.jsonl").read_bytes()
    path.write_bytes(saved)
    with pytest.raises(ValueError, match="needs swap='trees'"):
        CHECKPOINTED["trees"](checkpoint=path, swap=None)
    assert path.read_bytes() == saved


def test_new_pickles_name_only_public_paths(objects):
    analysis, forest = objects["numbers"], rfptest.Forest(n_trees=2).fit(X, Y)
    saved = [
        *(objects[name] for name in ("numbers", "model", "two models", "forest, classifier")),
        *(analysis.estimates[0], analysis.findings[0], forest, forest.tree(0)),
        rfptest.ForestRegressor(n_trees=9).fit(X, Y),
        rfptest.SignificanceSelector(method="blocks").fit(X, Y),
        rfptest.DataWarning("text"),
    ]
    content = pickle.dumps(saved, protocol=2)  # This protocol spells each module out.
    assert set(re.findall(rb"c(rfptest[\w.]*)\n", content)) == {b"rfptest"}
    assert list(map(type, pickle.loads(content))) == list(map(type, saved))
