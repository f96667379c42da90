"""What the third release saved: drop-in forests, estimates, tests of fitted models, checkpoints.

Run as a script under that release, this records them in the folder named.
"""

import json
import pickle
import sys
import warnings
from functools import partial
from pathlib import Path

import numpy as np
from released_analyses import DAYS, TIMES
from released_calls import CLASSES, NUMBERS, SITES, WEIGHTS, X, Y
from sklearn.linear_model import LogisticRegression, Ridge

import rfptest

FEW = slice(60)
COUNTS = np.round(np.abs(Y) * WEIGHTS)
ANALYSES = {
    "numbers": partial(rfptest.analyze, X, Y + 2 * X.c * (X.soil == "loam"), covariates=["d"]),
    "two classes": partial(rfptest.analyze, X, Y > 0, strata=SITES),
    "classes": partial(rfptest.analyze, X, CLASSES, reference={"soil": "sand"}),
    "rates": partial(rfptest.analyze, X, COUNTS, exposure=WEIGHTS, clusters=SITES),
    "censored": partial(rfptest.analyze, X, TIMES, event=DAYS % 4 > 0),
}
CHECKPOINTED = {
    "analysis": ANALYSES["rates"],
    "blocks": partial(rfptest.importance, X[:30], Y[:30], method="blocks"),
    "trees": partial(rfptest.importance, X, Y, n_trees=20, swap="trees"),
}


def forests():
    regressor = partial(rfptest.RandomForestRegressor, 4, random_state=0)
    classifier = partial(rfptest.RandomForestClassifier, 4, random_state=0)
    return {
        "regressor": regressor(oob_score=True).fit(X[FEW], Y[FEW]),
        "weighted regressor": regressor(min_samples_leaf=3).fit(X[FEW], Y[FEW], WEIGHTS[FEW]),
        "two outputs": regressor(max_samples=0.5).fit(X[FEW], np.c_[Y, COUNTS][FEW]),
        "classifier": classifier(class_weight="balanced_subsample").fit(X[FEW], CLASSES[FEW]),
        "two classes": classifier(max_depth=3).fit(X[FEW], Y[FEW] > 0),
    }


def readings(forest):
    """What a fitted forest tells, as plain values."""
    predict = getattr(forest, "predict_proba", forest.predict)
    return {
        "predictions": predict(X[-10:]).tolist(),
        "leaves": forest.apply(X[-10:]).tolist(),
        "importances": forest.feature_importances_.tolist(),
        "samples": forest.estimators_samples_[0].tolist(),
    }


def record(folder):
    ridge, logistic = Ridge().fit(NUMBERS[:120], Y[:120]), LogisticRegression()
    logistic.fit(NUMBERS[:120], CLASSES[:120])
    held = partial(rfptest.model_importance, X=NUMBERS[120:], n_permutations=39, rng=0)
    results = {
        **{name: call(rng=3) for name, call in ANALYSES.items()},
        "model": held(ridge, y=Y[120:]),
        "model of classes": held(logistic, y=CLASSES[120:]),
        "two models": rfptest.compare_models(
            ridge, Ridge(500).fit(NUMBERS[:120], Y[:120]), NUMBERS[120:], Y[120:],
            n_permutations=39, rng=0,
        ),
    }  # fmt: skip
    fitted = {f"forest, {name}": forest for name, forest in forests().items()}
    (folder / "objects-3.pickle").write_bytes(pickle.dumps(results | fitted))
    pinned = {name: result.to_dict() for name, result in results.items()}
    pinned |= {name: readings(forest) for name, forest in fitted.items()}
    for name, call in CHECKPOINTED.items():
        path = folder / f"checkpoint-3-{name}.jsonl"
        path.unlink(missing_ok=True)
        pinned[f"checkpoint, {name}"] = call(rng=3, n_jobs=1, checkpoint=path).pvalues.tolist()
    lines = [f"{json.dumps(name)}: {json.dumps(value)}" for name, value in pinned.items()]
    (folder / "released-3.json").write_text("{\n" + ",\n".join(lines) + "\n}\n")


if __name__ == "__main__":
    warnings.simplefilter("ignore")
    record(Path(sys.argv[1]))
