"""Keeps the module paths that released pickles name."""

import importlib
import sys

_NOW_IN = {
    "rfptest.checks": "rfptest.support.checks",
    "rfptest.estimator": "rfptest.forests.estimator",
    "rfptest.forest": "rfptest.forests.forest",
    "rfptest.methods.conditions": "rfptest.methods.trees.conditions",
    "rfptest.methods.options": "rfptest.options",
}

for _old, _new in _NOW_IN.items():
    _parent, _, _name = _old.rpartition(".")
    sys.modules[_old] = importlib.import_module(_new)
    setattr(sys.modules[_parent], _name, sys.modules[_old])
