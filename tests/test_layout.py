"""Imports point only against the flow of data."""

import re

import pytest
from support import ROOT

FLOW = ["data", "sampling", "engine", "permute", "methods", "results", "command"]


@pytest.mark.parametrize("stage", FLOW[:-1])
def test_a_stage_imports_no_later_one(stage):
    sources = list((ROOT / "rfptest" / stage).rglob("*.py"))
    imported = {
        name for path in sources for name in re.findall(r"from rfptest\.(\w+)", path.read_text())
    }
    assert imported
    assert imported.isdisjoint([*FLOW[FLOW.index(stage) + 1 :], "api", "compare", "forest"])
