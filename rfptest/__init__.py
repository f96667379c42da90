"""Which features matter to a random forest, with p-values."""

from rfptest.forest import Forest

__all__ = ["Forest"]
