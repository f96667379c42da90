"""Opens the pickles of releases up to 0.2, which name the modules that classes were then in."""

import sys
from importlib import import_module
from types import ModuleType
from typing import Any

# Each old module, and where its names are now.
_NOW_IN = {
    **dict.fromkeys(
        [
            "checks",
            "drop_in.classifier",
            "drop_in.regressor",
            "estimators",
            "forest",
            "methods.conditions",
            "methods.options",
            "methods.trees.conditions",
            "options",
            "results.estimates",
            "selector",
        ],
        "rfptest",
    ),
    "estimator": "rfptest.forests.estimator",
}


def _forward(old: str, new: str) -> None:
    """The new module is imported only when a pickle asks, since some need scikit-learn."""

    def find(name: str) -> Any:
        if name.startswith("__"):
            raise AttributeError(name)
        return getattr(import_module(new), name)

    try:
        module = import_module(old)
    except ModuleNotFoundError:
        module = sys.modules[old] = ModuleType(old)
    vars(module)["__getattr__"] = find


for _old, _new in _NOW_IN.items():
    _forward(f"rfptest.{_old}", _new)
