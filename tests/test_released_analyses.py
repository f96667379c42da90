"""What the second release saved still opens, whole."""

import json
import pickle

import pytest
from released_analyses import ANALYSES, CHECKPOINTED, TWINS
from released_calls import CLASSES, NUMBERS
from support import ROOT

import rfptest

SAVED = ROOT / "tests" / "saved"
PINNED = json.loads((SAVED / "released-2.json").read_text())


@pytest.fixture(scope="module")
def objects():
    return pickle.loads((SAVED / "objects-2.pickle").read_bytes())


@pytest.mark.parametrize("name", ANALYSES)
def test_an_analysis_opens_whole_and_reports(name, objects, tmp_path):
    for analysis in (objects[name], rfptest.Analysis.from_dict(PINNED[name])):
        assert analysis.to_dict() == PINNED[name]
    assert "stepwise" in analysis.methods()
    assert "What matters" in analysis.report(tmp_path / "report.html").read_text()


def test_estimators_and_selectors_open_whole(objects):
    assert objects["interaction"].to_dict() == PINNED["interaction"]
    assert objects["regressor"].predict(NUMBERS[:20]).tolist() == PINNED["regressor"]
    assert objects["classifier"].predict_proba(NUMBERS[:20]).tolist() == PINNED["classifier"]
    assert set(objects["classifier"].predict(NUMBERS)) <= set(CLASSES)
    assert objects["selector"].get_feature_names_out().tolist() == PINNED["selector"]
    assert objects["selector"].transform(TWINS).shape[1] == len(PINNED["selector"])


@pytest.mark.parametrize("name", CHECKPOINTED)
def test_a_finished_checkpoint_gives_its_p_values(name, tmp_path):
    path = tmp_path / "run.jsonl"
    path.write_bytes((SAVED / f"checkpoint-2-{name}.jsonl").read_bytes())
    with pytest.warns(rfptest.DataWarning, match="earlier method"):
        result = CHECKPOINTED[name](checkpoint=path)
    assert result.pvalues.tolist() == PINNED[f"checkpoint, {name}"]
    assert "earlier method" in " ".join(str(result).split())


@pytest.mark.filterwarnings("ignore::rfptest.DataWarning")
def test_an_unfinished_checkpoint_keeps_its_tests_and_runs_the_rest(tmp_path):
    path, run = tmp_path / "run.jsonl", CHECKPOINTED["alone"]
    path.write_text("".join((SAVED / "checkpoint-2-alone.jsonl").read_text().splitlines(True)[:3]))
    expected = [*PINNED["checkpoint, alone"][:2], *run(rng=3).pvalues[2:]]
    for _ in range(2):
        result = run(checkpoint=path)
        assert result.pvalues.tolist() == expected
        assert any(caution.startswith("2 of the tests") for caution in result.cautions)
