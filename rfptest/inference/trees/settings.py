"""Algorithm 1's options, checked and described."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any, ClassVar, Self

from rfptest.data.study import Group, Study
from rfptest.forests.bagging import check_bagging, check_forests_fit
from rfptest.inference.base import (
    Call,
    Common,
    Described,
    Test,
    check_permutations,
    check_permutations_fit,
)
from rfptest.inference.losses import check_loss
from rfptest.inference.muted import muting_account, stops_early
from rfptest.inference.muting.registry import check_muting
from rfptest.inference.muting.simple import Permute, PermutePerTree
from rfptest.inference.trees.calibration import check_calibration
from rfptest.inference.trees.options import (
    TreeMethod,
    check_bagged,
    check_test_size,
    fewest_training_rows,
)
from rfptest.inference.trees.steps import TreeTest

_MAX_STOPPING_TREES = 300  # The moments of the permutations cost the square of this.


@dataclass(frozen=True)
class TreeSwap(TreeMethod):
    swap = "trees"
    refusals: ClassVar[Mapping[str, str]] = {
        "n_blocks": "Algorithm 1 has no blocks; leave it out, or use swap='forests'"
    }

    @classmethod
    def from_call(cls, call: Call, common: Common) -> Self:
        study, options = call.study, call.options
        table, y = study.data.table, study.data.response.values
        loss = check_loss(options.get("loss"), y)
        # One shuffle of every column gives too many false positives.
        default = PermutePerTree if call.overall else Permute
        muting = check_muting(call.X, study, call.groups, options, default)
        n_held = check_test_size(options.get("test_size"), study, 2)
        bagging = check_bagging(options, fewest_training_rows(study, n_held), table.n_columns)
        n_permutations = check_permutations(
            options.get("n_permutations"), common.enough_permutations(len(call.groups))
        )
        check_permutations_fit(n_permutations, bagging.n_trees / 4)
        learner = check_bagged(call, muting)
        stops = stops_early(call, n_permutations) and loss.is_linear
        stops = stops and bagging.n_trees <= _MAX_STOPPING_TREES
        check_forests_fit(bagging, y.shape[1], 2)
        return cls(common, n_permutations, muting, bagging, loss, stops, learner, n_held)

    def prepare(self, study: Study, seed: int, n_groups: int) -> Test:
        return TreeTest(study, self, seed, lone=n_groups == 1)

    def cautions(self, study: Study, groups: Sequence[Group]) -> list[str]:
        return check_calibration(study, groups, self.bagging, self.n_held, self.muting)

    def bytes_a_group(self, study: Study, groups: Sequence[Group]) -> int:
        each = 48 * self.bagging.n_trees + 16 * study.data.table.n_rows * max(map(len, groups))
        return each + 16 * self.n_permutations * (not self.loss.is_linear)

    @property
    def revision(self) -> int:
        return self.muting.revision

    def describe_as(self, study: Study, revision: int) -> dict[str, Any]:
        return {name: value for name, value in self.describe(study).items() if name != "swap"}

    @staticmethod
    def null_hypothesis(settings: Described, subject: str | None) -> str:
        muted = "every feature" if subject is None else subject
        model = "ensemble" if "learner" in settings else "forest"
        return f"muting {muted} leaves the {model}'s test error unchanged"

    @staticmethod
    def account(settings: Described, independent: bool) -> str:
        return (
            f"trees, with trees swapped (Algorithm 1 as published); {settings['n_trees']:,} "
            f"{settings.get('learner', 'trees')} of {settings['subsample_size']:,} rows; "
            f"{muting_account(settings)}"
        )
