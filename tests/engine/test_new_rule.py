"""The recipe in docs/architecture.md for a stopping rule, followed to the letter."""

import shutil
import subprocess
import sys
import sysconfig

import pytest
from support import ROOT

RULE = "            & (depth < self.rules.max_depth)\n"
NEW_RULE = "            & (size > 9 + depth)\n"
CHECK = """
import numpy as np
import rfptest
from rfptest.engine._store import Trees
from rfptest.forests import grow

stores = []
grow.Trees = lambda *sizes: stores.append(Trees(*sizes)) or stores[-1]
X, y = rfptest.datasets.chain(1500, rng=0)
kinds = np.digitize(y, [-1, 1])
for run in (
    lambda: rfptest.Forest(n_trees=40).fit(X, y),
    lambda: rfptest.ForestClassifier(n_trees=40).fit(X, kinds),
    lambda: rfptest.RandomForestRegressor(3).fit(X, y),
    lambda: rfptest.RandomForestClassifier(3, min_samples_leaf=2).fit(X, kinds),
    lambda: rfptest.feature_test(X, y, 0, n_trees=20),
    lambda: rfptest.feature_test(X, y, 0, n_trees=20, swap="trees"),
    lambda: rfptest.feature_test(X[:150], y[:150], 0, method="blocks", muting="conditional"),
    lambda: rfptest.feature_test(X, y, 0, method="scores"),
):
    stores.clear()
    run()
    margins = []
    for nodes in (store.export(tree)[0] for store in stores for tree in range(store.n_trees)):
        depths = np.zeros(len(nodes), int)
        for place in np.flatnonzero(nodes["column"] >= 0):
            depths[nodes["child"][place] :][:2] = depths[place] + 1
            margins.append(nodes["size"][place] - depths[place])
    print(min(margins))
"""


@pytest.mark.skipif(sys.platform != "linux", reason="it calls the compiler as on Linux")
def test_a_stopping_rule_reaches_every_forest_by_one_edit(tmp_path):
    def margins(folder):
        return list(
            map(int, subprocess.check_output([sys.executable, "-c", CHECK], cwd=folder).split())
        )

    pytest.importorskip("Cython")
    source = shutil.copytree(ROOT / "rfptest", tmp_path / "rfptest") / "_tree.pyx"
    assert source.read_text().count(RULE) == 1
    source.write_text(source.read_text().replace(RULE, RULE + NEW_RULE))
    directives = "boundscheck=False,wraparound=False,initializedcheck=False,auto_pickle=False"
    [built] = source.parent.glob("_tree.*so")
    for command in (
        [sys.executable, "-m", "cython", "-3", "-X", directives, "rfptest/_tree.pyx"],
        [
            "cc",
            "-shared",
            "-fPIC",
            "-I.",
            f"-I{sysconfig.get_path('include')}",
            "rfptest/_tree.c",
            "-o",
            built,
        ],
    ):
        subprocess.run(command, cwd=tmp_path, check=True)
    assert max(margins(ROOT)) <= 9
    after = margins(tmp_path)
    assert len(after) == 8
    assert min(after) > 9
