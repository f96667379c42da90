"""Calls whose results users may have cited or saved.

Run as a script under a release, this records what that release gives, in the folder named.
"""

import hashlib
import json
import pickle
import sys
import warnings
from functools import partial
from pathlib import Path

import numpy as np
import pandas as pd
from sklearn.linear_model import LogisticRegression, Ridge
from support import messy

import rfptest


def survey(n=240):
    random = np.random.default_rng(7)
    X = pd.DataFrame(random.normal(size=(n, 4)), columns=list("abcd"))
    X["b"] += X.a
    X["soil"] = random.choice(["clay", "loam", "sand"], n)
    X.loc[random.random(n) < 0.1, "d"] = np.nan
    return X, (X.a + 0.4 * X.c + 0.5 * (X.soil == "loam") + random.normal(size=n)).to_numpy()


def huber(y, prediction):
    return np.sqrt(1 + (y - prediction) ** 2)


def reverse(table, columns, rng):
    return table[columns].iloc[::-1].reset_index(drop=True)


X, Y = survey()
NUMBERS = X[list("abc")]
CLASSES = np.array(list("xyz"))[np.digitize(Y, [-0.5, 0.8])]
WEIGHTS, SITES = 1 + np.arange(240) % 3, np.arange(240) // 6
WIDE = np.random.default_rng(8).normal(size=(240, 36)) + 0.1 * Y[:, None]

OPTIONS = {
    "default": {},
    "per tree": {"muting": "permute_per_tree"},
    "drop": {"muting": "drop"},
    "function": {"muting": reverse},
    "supplied": {"muting": reverse(X, list(X), None)},
    "absolute": {"loss": "absolute_error", "n_trees": 30, "n_permutations": 199},
    "custom loss": {"loss": huber, "n_trees": 10, "n_permutations": 99},
    "weights": {"sample_weight": WEIGHTS},
    "clusters": {"clusters": SITES},
    "repeats": {"n_repeats": 3, "n_trees": 30},
    "tree options": {"mtry": 3, "min_leaf_size": 3, "min_leaf_fraction": 0.1, "subsample_size": 60},
    "test set": {"X_test": survey(50)[0], "y_test": survey(50)[1]},
}


def published(call):
    """Return the call as it must now be written, if it ran Algorithm 1."""
    is_trees = (
        call.func is not rfptest.compare_ensembles and call.keywords.get("method") != "blocks"
    )
    return partial(call, swap="trees") if is_trees else call


CALLS = {
    **{f"importance, {k}": partial(rfptest.importance, X, Y, **v) for k, v in OPTIONS.items()},
    **{
        f"group, {k}": partial(rfptest.feature_test, X, Y, ["d", "b"], **v)
        for k, v in OPTIONS.items()
    },
    **{
        f"{name}, trees": partial(call, method="trees")
        for name, call in {
            "overall": partial(rfptest.overall_test, X[["c", "d"]], Y),
            "mediation": partial(rfptest.mediation_test, X, Y, "b", "a", mtry=5),
            "classes": partial(rfptest.importance, X, CLASSES, adjust="holm"),
            "two classes": partial(rfptest.importance, X, Y > 0, {"g": ["c", "d"], "h": ["b"]}),
            "wide": partial(rfptest.importance, WIDE, Y, n_trees=12),
            "wide classes": partial(rfptest.importance, WIDE[:, :18], CLASSES, n_trees=6),
            "knockoff": partial(rfptest.importance, NUMBERS, Y, muting="knockoff"),
            "covariance": partial(
                rfptest.mediation_test, NUMBERS, Y, "c", "a", muting="knockoff",
                covariance=np.eye(3) + 0.2,
            ),
        }.items()
    },
    "log loss": partial(rfptest.feature_test, X, CLASSES, "c", loss="log_loss", n_trees=30),
    "regressor": partial(rfptest.feature_test, NUMBERS, Y, "b", learner=Ridge(), n_trees=8),
    "classifier": partial(
        rfptest.feature_test, NUMBERS, CLASSES, "b", learner=LogisticRegression(), n_trees=6
    ),
    "ensembles": partial(rfptest.compare_ensembles, WIDE.T[:18], WIDE.T[18:], Y),
}  # fmt: skip
SEEDS = (0, 2**63 + 11)

CHECKPOINTS = {
    "blocks": {"method": "blocks", "muting": "conditional", "clusters": SITES},
    "learner": {"learner": Ridge(alpha=2.0), "n_trees": 5},
    "functions": {"loss": huber, "muting": reverse, "n_trees": 5, "n_permutations": 99},
    "knockoff": {"muting": "knockoff", "covariance": np.eye(3), "sample_weight": WEIGHTS},
    "supplied": {"muting": NUMBERS.to_numpy()[::-1], "n_repeats": 2},
}


def numbers(result):
    table = result.table()
    settings = {name: value for name, value in result.settings.items() if name != "swap"}
    return {"pvalue": table["pvalue"], "statistic": table["statistic"], "settings": settings}


def forest_digest(seed):
    """Hash every node of a forest on a messy table, and its predictions."""
    table, y, weights, categorical = messy(seed, n=1200 if seed % 7 == 0 else None)
    forest = rfptest.Forest(
        n_trees=6, subsample_size=len(y) * 2 // 3, categorical=categorical, rng=seed
    ).fit(table, y, weights)
    digest = hashlib.sha256()
    for tree in map(forest.tree, range(6)):
        levels = [sorted(left or ()) for left in tree.left_levels]
        digest.update(repr([tree.feature.tolist(), tree.size.tolist(), levels]).encode())
        digest.update(np.packbits(tree.missing_left).tobytes())
    digest.update(forest.predict_trees(table[::-1] + 0.0).astype("<f4").tobytes())
    return digest.hexdigest()[:12]


def saved_objects():
    forest = rfptest.Forest(n_trees=3, rng=0).fit(X, Y)
    selector = partial(rfptest.SignificanceSelector, random_state=0)
    return {
        "test": rfptest.feature_test(X, Y, "b", n_permutations=39, rng=0),
        "importance": rfptest.importance(X, Y, method="blocks", rng=0),
        "mediation": rfptest.mediation_test(X, Y, "b", "a", n_permutations=39, rng=0),
        "forest": forest,
        "tree": forest.tree(0),
        "conditions": rfptest.check_conditions(1000, n_features=5),
        "warning": rfptest.DataWarning("text"),
        "selector": selector().fit(X, Y),
        "unfitted selector": selector(0.1),
        "reordered selector": selector(options={"features": ["d", "c", "a"]}).fit(X, Y),
    }


def record(folder):
    pinned = {name: [numbers(call(rng=seed)) for seed in SEEDS] for name, call in CALLS.items()}
    pinned["forests"] = list(map(forest_digest, range(80)))
    objects = saved_objects()
    pinned["objects"] = {
        "forest": objects["forest"].predict(X[:20]).tolist(),
        "selector": objects["selector"].get_feature_names_out().tolist(),
        **{name: objects[name].to_dict() for name in ("test", "importance", "mediation")},
    }
    for name, options in CHECKPOINTS.items():
        path = folder / f"checkpoint-1-{name}.jsonl"
        path.unlink(missing_ok=True)
        result = rfptest.importance(NUMBERS, Y, rng=3, checkpoint=path, **options)
        pinned[f"checkpoint, {name}"] = numbers(result)
    lines = [f"{json.dumps(name)}: {json.dumps(value)}" for name, value in pinned.items()]
    (folder / "released-1.json").write_text("{\n" + ",\n".join(lines) + "\n}\n")
    (folder / "objects-1.pickle").write_bytes(pickle.dumps(objects))


if __name__ == "__main__":
    warnings.simplefilter("ignore")
    record(Path(sys.argv[1]))
