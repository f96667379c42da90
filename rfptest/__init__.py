"""Which features matter to a random forest, with p-values.

Begin with `analyze`. `feature_test` and `importance` run the tree-permutation test of Coleman,
Peng and Mentch (2022), or two of our own: `method="scores"` and `method="blocks"`.
"""

from importlib import import_module
from typing import TYPE_CHECKING, Any

from rfptest import datasets, moved  # noqa: F401
from rfptest.api.ensembles import compare_ensembles
from rfptest.api.features import (
    analyze,
    feature_test,
    importance,
    interaction_test,
    mediation_test,
    overall_test,
)
from rfptest.api.fitted import compare_models, model_importance
from rfptest.api.options import AnalysisOptions, ImportanceOptions, Options
from rfptest.api.reading import read_table
from rfptest.engine.inspect import Tree
from rfptest.files.options import ReadOptions
from rfptest.forests.forest import Forest
from rfptest.inference.trees.conditions import Conditions, check_conditions
from rfptest.models.estimates.records import Estimate, FeatureGroup, Mean, RegressionFacts, Subgroup
from rfptest.results.analysis import Analysis, Finding, Interaction
from rfptest.results.base import load
from rfptest.results.curves import Curve, StandIns
from rfptest.results.dependence import DependenceCheck
from rfptest.results.importance import ImportanceResult
from rfptest.results.mediation import MediationResult
from rfptest.results.single import PermutationResult
from rfptest.support.checks import CalibrationWarning, DataWarning, ResolutionWarning
from rfptest.version import __version__

if TYPE_CHECKING:
    from rfptest.estimators.classifier import RandomForestClassifier as RandomForestClassifier
    from rfptest.estimators.regressor import RandomForestRegressor as RandomForestRegressor
    from rfptest.estimators.selector import SignificanceSelector as SignificanceSelector
    from rfptest.estimators.subsampled import ForestClassifier as ForestClassifier
    from rfptest.estimators.subsampled import ForestRegressor as ForestRegressor
    from rfptest.estimators.survival import RandomSurvivalForest as RandomSurvivalForest
    from rfptest.estimators.survival import StepFunction as StepFunction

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
    "Mean",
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


# Pickles name a class by its module. With the public one there, files are free to move.
for _public in map(globals().get, __all__):
    if isinstance(_public, type):
        _public.__module__ = __name__

# These need scikit-learn, which is optional and slow to import.
_LAZY = {
    "ForestClassifier": "subsampled",
    "ForestRegressor": "subsampled",
    "RandomForestClassifier": "classifier",
    "RandomForestRegressor": "regressor",
    "RandomSurvivalForest": "survival",
    "SignificanceSelector": "selector",
    "StepFunction": "survival",
}


def __getattr__(name: str) -> Any:
    if name not in _LAZY:
        raise AttributeError(f"module 'rfptest' has no attribute {name!r}")
    try:
        return getattr(import_module(f"rfptest.estimators.{_LAZY[name]}"), name)
    except ImportError as error:
        raise ImportError(
            f"{name} needs scikit-learn; install rfptest with its 'sklearn' extra"
        ) from error
