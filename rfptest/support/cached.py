"""A `cached_property` for objects that threads share. They all get the first value made.

Python 3.11's locks the whole class, so threads wait for each other's unrelated work. Later
releases can give each thread a value of its own.
"""

from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from functools import cached_property as cached_property
else:

    class cached_property:
        def __init__(self, make: Any) -> None:
            self._make, self.__doc__ = make, make.__doc__

        def __get__(self, instance: Any, owner: Any = None) -> Any:
            if instance is None:
                return self
            return vars(instance).setdefault(self._make.__name__, self._make(instance))
