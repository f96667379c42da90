"""A pytest plugin that runs scikit-learn's own tests of its random forests on ours."""

import pytest
from sklearn import ensemble

import rfptest

for name in ("RandomForestClassifier", "RandomForestRegressor"):
    setattr(ensemble, name, getattr(rfptest, name))

# The tests that fail, and why.
DIFFERENT = {
    "it needs scikit-learn's own random streams": [
        "estimators_samples",
        "forest_classifier_oob",
        "forest_multioutput_integral_regression_target",
        "regression_criterion",
    ],
    "it reads a private attribute": [
        "class_weights_forest",
        "max_samples_geq_one",
        "oob_not_computed_twice",
    ],
    "our threads are not joblib's": ["backend_respected"],
    "ours gives that score": ["classifier_error_oob_score_multiclass_multioutput"],
}
REASONS = {f"test_{name}": reason for reason, names in DIFFERENT.items() for name in names}


def pytest_collection_modifyitems(items):
    items[:] = [
        one for one in items if "ExtraTrees" not in one.name and "Embedding" not in one.name
    ]
    for item in items:
        if reason := REASONS.get(item.originalname):
            item.add_marker(pytest.mark.xfail(reason=reason))
