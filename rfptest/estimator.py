"""scikit-learn's parameter protocol, without importing scikit-learn."""

import inspect
from typing import Any, Self

from rfptest.checks import suggest


class NotFittedError(ValueError, AttributeError):
    """A forest was used before `fit`."""


class Estimator:
    """Gives a class whose `__init__` only stores its arguments `get_params` and `set_params`."""

    def get_params(self, deep: bool = True) -> dict[str, Any]:
        """Return the options by name."""
        return {name: getattr(self, name) for name in inspect.signature(type(self)).parameters}

    def set_params(self, **params: Any) -> Self:
        """Change options, for the next `fit`."""
        known = self.get_params()
        for name, value in params.items():
            if name not in known:
                raise ValueError(f"there is no option {name!r}; {suggest(name, known)}")
            setattr(self, name, value)
        return self

    def __repr__(self) -> str:
        changed = [
            f"{name}={getattr(self, name)!r}"
            for name, parameter in inspect.signature(type(self)).parameters.items()
            if repr(getattr(self, name)) != repr(parameter.default)
        ]
        return f"{type(self).__name__}({', '.join(changed)})"
