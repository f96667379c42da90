"""Which features matter to a random forest, with p-values.

Begin with `analyze`. `feature_test` and `importance` run the tree-permutation test of Coleman,
Peng and Mentch (2022), or two of our own: `method="scores"` and `method="blocks"`.
"""

from importlib import import_module
from typing import TYPE_CHECKING, Any

from rfptest import datasets, moved  # noqa: F401
from rfptest.api import (
    analyze,
    feature_test,
    importance,
    interaction_test,
    mediation_test,
    overall_test,
)
from rfptest.compare import compare_ensembles
from rfptest.engine.inspect import Tree
from rfptest.files.options import ReadOptions
from rfptest.fitted.tests import compare_models, model_importance
from rfptest.forests.forest import Forest
from rfptest.methods.trees.conditions import Conditions, check_conditions
from rfptest.options import AnalysisOptions, ImportanceOptions, Options
from rfptest.reading import read_table
from rfptest.results.analysis import Analysis, Finding, Interaction
from rfptest.results.base import load
from rfptest.results.curves import Curve, StandIns
from rfptest.results.dependence import DependenceCheck
from rfptest.results.estimates import Estimate, FeatureGroup, RegressionFacts, Subgroup
from rfptest.results.importance import ImportanceResult
from rfptest.results.mediation import MediationResult
from rfptest.results.single import PermutationResult
from rfptest.support.checks import CalibrationWarning, DataWarning, ResolutionWarning
from rfptest.version import __version__

if TYPE_CHECKING:
    from rfptest.drop_in.classifier import RandomForestClassifier as RandomForestClassifier
    from rfptest.drop_in.regressor import RandomForestRegressor as RandomForestRegressor
    from rfptest.estimators import ForestClassifier as ForestClassifier
    from rfptest.estimators import ForestRegressor as ForestRegressor
    from rfptest.selector import SignificanceSelector as SignificanceSelector

__all__ = [
    "Analysis",
    "AnalysisOptions",
    "CalibrationWarning",
    "Conditions",
    "Curve",
    "DataWarning",
    "DependenceCheck",
    "Estimate",
    "FeatureGroup",
    "Finding",
    "Forest",
    "ImportanceOptions",
    "ImportanceResult",
    "Interaction",
    "MediationResult",
    "Options",
    "PermutationResult",
    "ReadOptions",
    "RegressionFacts",
    "ResolutionWarning",
    "StandIns",
    "Subgroup",
    "Tree",
    "__version__",
    "analyze",
    "check_conditions",
    "compare_ensembles",
    "compare_models",
    "datasets",
    "feature_test",
    "importance",
    "interaction_test",
    "load",
    "mediation_test",
    "model_importance",
    "overall_test",
    "read_table",
]


# These need scikit-learn, which is optional and slow to import.
_LAZY = {
    "ForestClassifier": "estimators",
    "ForestRegressor": "estimators",
    "RandomForestClassifier": "drop_in.classifier",
    "RandomForestRegressor": "drop_in.regressor",
    "SignificanceSelector": "selector",
}


def __getattr__(name: str) -> Any:
    if name not in _LAZY:
        raise AttributeError(f"module 'rfptest' has no attribute {name!r}")
    try:
        return getattr(import_module(f"rfptest.{_LAZY[name]}"), name)
    except ImportError as error:
        raise ImportError(
            f"{name} needs scikit-learn; install rfptest with its 'sklearn' extra"
        ) from error
