"""What the second release saved: analyses, checkpoints of scores, estimators and selectors.

Run as a script under that release, this records them in the folder named.
"""

import json
import math
import pickle
import sys
import warnings
from functools import partial
from pathlib import Path

import numpy as np
from released_calls import CLASSES, NUMBERS, SITES, WEIGHTS, X, Y

import rfptest

DAYS = np.arange(len(Y))
TIMES = np.array([*map(math.exp, Y)])  # NumPy's last digits vary with the processor.
TWINS = X.assign(twin=X.a + X.c / 20, echo=X.b + X.c / 20)
WIDE = np.random.default_rng(9).normal(size=(40, 1001))
ANALYSES = {
    "numbers": partial(rfptest.analyze, TWINS, Y),
    "classes": partial(rfptest.analyze, X, CLASSES, clusters=SITES, sample_weight=WEIGHTS),
    "censored": partial(rfptest.analyze, X, TIMES, event=DAYS % 4 > 0, time=DAYS),
    "several": partial(rfptest.analyze, X, {"first": Y, "second": X.c + Y[::-1]}),
}
CHECKPOINTED = {
    **ANALYSES,
    "scores": partial(rfptest.importance, X, Y, method="scores", n_repeats=2),
    "alone": partial(rfptest.importance, X, Y, method="scores", given=[]),
    "wide": partial(rfptest.importance, WIDE, WIDE[:, 0] + Y[:40], [0, 1, 2], method="scores"),
}


def record(folder):
    analyses = {name: call(rng=3) for name, call in ANALYSES.items()}
    objects = {
        **analyses,
        "interaction": rfptest.interaction_test(X, Y, "a", "c", n_permutations=39, rng=0),
        "regressor": rfptest.ForestRegressor(n_trees=3, random_state=0).fit(NUMBERS, Y),
        "classifier": rfptest.ForestClassifier(n_trees=3, random_state=0).fit(NUMBERS, CLASSES),
        "selector": rfptest.SignificanceSelector(random_state=0).fit(TWINS, Y),
    }
    pinned = {name: objects[name].to_dict() for name in (*ANALYSES, "interaction")}
    pinned["regressor"] = objects["regressor"].predict(NUMBERS[:20]).tolist()
    pinned["classifier"] = objects["classifier"].predict_proba(NUMBERS[:20]).tolist()
    pinned["selector"] = objects["selector"].get_feature_names_out().tolist()
    for name, call in CHECKPOINTED.items():
        path = folder / f"checkpoint-2-{name}.jsonl"
        path.unlink(missing_ok=True)
        pinned[f"checkpoint, {name}"] = call(rng=3, n_jobs=1, checkpoint=path).pvalues.tolist()
    lines = [f"{json.dumps(name)}: {json.dumps(value)}" for name, value in pinned.items()]
    (folder / "released-2.json").write_text("{\n" + ",\n".join(lines) + "\n}\n")
    (folder / "objects-2.pickle").write_bytes(pickle.dumps(objects))


if __name__ == "__main__":
    warnings.simplefilter("ignore")
    record(Path(sys.argv[1]))
