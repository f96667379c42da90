"""scikit-learn's parameter protocol, without importing scikit-learn."""

import inspect
from functools import cache
from typing import Any, Self

from rfptest.support.checks import suggest_option


class NotFittedError(ValueError, AttributeError):
    """A forest was used before `fit`."""


class Estimator:
    """Gives a class whose `__init__` only stores its arguments `get_params` and `set_params`."""

    def __new__(cls, *arguments: Any, **options: Any) -> Self:
        for name in options:
            if name not in (known := cls._parameters()) and not cls._takes_any_option():
                raise TypeError(
                    f"{cls.__name__}() has no option {name!r}; {suggest_option(name, known)}"
                )
        return super().__new__(cls)

    @classmethod
    @cache
    def _parameters(cls) -> dict[str, inspect.Parameter]:
        return dict(list(inspect.signature(cls.__init__).parameters.items())[1:])

    @classmethod
    def _takes_any_option(cls) -> bool:
        return any(one.kind is one.VAR_KEYWORD for one in cls._parameters().values())

    def get_params(self, deep: bool = True) -> dict[str, Any]:
        """Return the options by name."""
        return {name: getattr(self, name) for name in self._parameters()}

    def set_params(self, **params: Any) -> Self:
        """Change options, for the next `fit`."""
        known = self.get_params()
        for name, value in params.items():
            if name not in known:
                raise ValueError(f"there is no option {name!r}; {suggest_option(name, known)}")
            setattr(self, name, value)
        return self

    def __repr__(self) -> str:
        changed = [
            f"{name}={getattr(self, name)!r}"
            for name, parameter in self._parameters().items()
            if repr(getattr(self, name)) != repr(parameter.default)
        ]
        return f"{type(self).__name__}({', '.join(changed)})"
