"""What the methods share that set forests on real data against forests on muted data."""

from collections.abc import Iterable, Sequence
from contextlib import AbstractContextManager, nullcontext
from dataclasses import dataclass
from typing import Any

from rfptest.data.study import Group, Study
from rfptest.forests.bagging import TREE_OPTIONS, Bagging
from rfptest.inference.base import Call, Described, Method
from rfptest.inference.losses import Loss
from rfptest.inference.muting.base import Muting
from rfptest.inference.muting.registry import kind_named
from rfptest.support.blas import one_blas_thread

MUTED_OPTIONS = frozenset({"muting", "covariance", "loss", *TREE_OPTIONS})
CONSTANT = (
    "every member of the ensemble predicts a constant, so no feature can be significant; "
    "check the learner's settings, or min_leaf_size and min_split_size, "
    "against the few rows that each member gets"
)
_STOPPING_FROM = 5000  # Fewer permutations cost less than the forests do.


@dataclass(frozen=True)
class MutedMethod(Method):
    muting: Muting
    bagging: Bagging
    loss: Loss
    stops_early: bool

    def running(self) -> AbstractContextManager[None]:
        """The regression of conditional muting must round alike on every thread."""
        return one_blas_thread() if self.muting.name == "conditional" else nullcontext()

    @property
    def flags_proxies(self) -> bool:
        return self.muting.shuffles

    def narrowed(self, options: dict[str, Any], study: Study, kept: list[int]) -> dict[str, Any]:
        narrowed = {**options, "muting": self.muting.select(kept), "covariance": None}
        if "mtry" in options:
            narrowed["mtry"] = min(self.bagging.rules.mtry, len(kept))
        return narrowed

    def arrays(self) -> Iterable[Any]:
        return self.muting.arrays()

    def user_code(self, study: Study, groups: Sequence[Group]) -> list[Any]:
        return list(self.muting.probe(study, groups[0]))


def stops_early(call: Call, n_permutations: int) -> bool:
    """Many tests draw many permutations by default, and most of them need few."""
    by_default = len(call.groups) > 1 and "n_permutations" not in call.options
    return by_default and n_permutations > _STOPPING_FROM


def muting_account(settings: Described) -> str:
    name = settings["muting"]
    muting = kind_named(name).description.format(name=name)
    return f"features {muting}; {settings['loss'].replace('_', ' ')}"
