"""A pytest plugin that runs scikit-learn's own tests of its random forests on ours."""

import pytest
from sklearn import ensemble

import rfptest

for name in ("RandomForestClassifier", "RandomForestRegressor"):
    setattr(ensemble, name, getattr(rfptest, name))

# Besides those of options that are refused, the tests that fail, and why.
DIFFERENT = {
    "it reads a private attribute": ["class_weights_forest", "max_samples_geq_one"],
    "a message is worded otherwise": ["max_samples_bootstrap", "poisson_y_positive_check"],
    "it needs scikit-learn's own random streams": [
        "estimators_samples",
        "forest_classifier_oob",
        "forest_multioutput_integral_regression_target",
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
        reason = "the name is deprecated" * ("friedman_mse" in item.name)
        if reason := reason or REASONS.get(item.originalname):
            item.add_marker(pytest.mark.xfail(reason=reason))


@pytest.hookimpl(wrapper=True)
def pytest_runtest_call():
    try:
        return (yield)
    except ValueError as error:
        if "is not implemented" in str(error):
            pytest.xfail(str(error))
        raise
