"""All that scikit-learn calls: the forests and the selector."""

from typing import TypeVar

C = TypeVar("C", bound=type)


def public(estimator: C) -> C:
    """Have pickles name a class as `rfptest.Name`, wherever its file is."""
    estimator.__module__ = "rfptest"
    return estimator
