"""The blocks method's options, checked and described. docs/validity.md measures the defaults."""

from collections.abc import Mapping, Sequence
from contextlib import AbstractContextManager
from dataclasses import dataclass, replace
from typing import Any, ClassVar, Self

from rfptest.data.study import Group, Study
from rfptest.forests.bagging import PAPER_DEFAULTS, Bagging, check_bagging, check_forests_fit
from rfptest.inference.base import (
    Call,
    Common,
    Described,
    Test,
    check_permutations,
)
from rfptest.inference.blocks.steps import BlockTest
from rfptest.inference.losses import Loss
from rfptest.inference.muted import MUTED_OPTIONS, muting_account, stops_early
from rfptest.inference.muting.registry import check_muting
from rfptest.inference.muting.simple import Permute
from rfptest.inference.versions.layout import (
    USUAL_BLOCKS,
    Layout,
    check_blocks,
    enough_choices,
)
from rfptest.inference.versions.settings import VersionMethod, check_versions_fit, exactness
from rfptest.support.blas import one_blas_thread
from rfptest.support.checks import DataWarning, warn
from rfptest.support.limits import MAX_BLOCKS

_LOSS = "squared_error"
_MAX_VERSIONS = 5
# Each row is predicted, in every version, by every version of every other block.
_MAX_PREDICTIONS_A_ROW = 256
_SUBSAMPLE_SHARE = 0.7
_FULL_SAMPLE = 256  # Past this many rows a tree, samples grow only as the square root of n.
_MAX_DEPTH = 2


@dataclass(frozen=True)
class Blocks(VersionMethod):
    name = "blocks"
    purpose = "shallow trees on what the other features leave"
    options = MUTED_OPTIONS | {"n_blocks"}
    revision = 2
    refusals: ClassVar[Mapping[str, str]] = {
        "X_test": "it predicts every row from the other blocks; add the test rows to X",
        "test_size": "it predicts every row from the other blocks; leave test_size out",
        "learner": "it runs on rfptest's own trees; use method='trees'",
    }

    def running(self) -> AbstractContextManager[None]:
        """Its regression must round alike on every thread."""
        return one_blas_thread()

    @classmethod
    def from_call(cls, call: Call, common: Common) -> Self:
        study, options = call.study, call.options
        n_rows, n_units = len(study.data.rows), study.n_units
        muting = check_muting(call.X, study, call.groups, options, Permute)
        if not muting.makes_copies():
            raise ValueError(
                f"method='blocks' swaps the data with one muted copy, which muting={muting.name!r} "
                "does not make; use 'permute' or 'conditional'"
            )
        if options.get("loss", _LOSS) != _LOSS:
            raise ValueError(
                "method='blocks' works on residuals, so its loss is squared error; "
                "leave loss out, or use method='trees'"
            )
        n_permutations = check_permutations(
            options.get("n_permutations"), common.enough_permutations(len(call.groups))
        )
        usual = default_blocks(n_units, enough_choices(n_permutations), muting.many_copies)
        n_blocks = check_blocks(options.get("n_blocks", usual), n_rows, n_units)
        layout = Layout(n_blocks, count_versions(n_blocks, n_units, muting.many_copies), n_rows)
        n_permutations = min(n_permutations, layout.n_choices - 1)
        bagging = _check_bagging(options, n_rows, n_blocks, study.data.table.n_columns)
        check_versions_fit(call, layout, n_permutations)
        check_forests_fit(bagging, study.data.response.values.shape[1], layout.n_forests)
        stops = stops_early(call, n_permutations)
        return cls(common, n_permutations, muting, bagging, Loss(_LOSS), stops, layout)

    def lay_out(self, study: Study, seed: int, evens: bool) -> Test:
        return BlockTest(study, self, seed, evens)

    def cautions(self, study: Study, groups: Sequence[Group]) -> list[str]:
        rules, size = self.bagging.rules, self.bagging.subsample_size
        if max(2 * rules.min_leaf_size, rules.min_split_size) <= size:
            return []
        message = (
            f"a tree of {size:,} rows cannot split, so it predicts a constant and no feature can "
            "be significant; lower min_leaf_size or min_split_size"
        )
        return [warn(message, DataWarning)]

    def own_settings(self, study: Study) -> dict[str, Any]:
        blocks = self.layout.describe()
        return {"muting": self.muting.name, "loss": _LOSS, **self.bagging.describe(), **blocks}

    @staticmethod
    def account(settings: Described, independent: bool) -> str:
        return (
            f"blocks{f' ({exactness(settings)})' * independent}; {settings['n_blocks']} blocks in "
            f"{settings['n_versions']} versions; {muting_account(settings)}"
        )


def count_versions(n_blocks: int, n_units: int, many_copies: bool) -> int:
    """Return the versions of each block: the real one and its muted copies."""
    if not many_copies:
        return 2
    affordable = int((_MAX_PREDICTIONS_A_ROW / n_blocks) ** 0.5)
    return max(2, min(_MAX_VERSIONS, affordable, n_units // n_blocks))


def default_blocks(n_units: int, enough: int, many_copies: bool) -> int:
    """Return the fewest blocks that give `enough` choices.

    Where the data is too small for that, return the number that gives the most.
    """

    def n_choices(n_blocks: int) -> int:
        return count_versions(n_blocks, n_units, many_copies) ** n_blocks

    possible = range(2, min(n_units // 2, MAX_BLOCKS) + 1)
    for n_blocks in possible:
        if n_blocks >= USUAL_BLOCKS and n_choices(n_blocks) >= enough:
            return n_blocks
    return max(possible, key=n_choices)


def _check_bagging(
    options: Mapping[str, Any], n_rows: int, n_blocks: int, n_columns: int
) -> Bagging:
    """Check the tree options. An `mtry` or `min_leaf_size` of 0 is set for each test."""
    block_rows = n_rows // n_blocks
    size = _SUBSAMPLE_SHARE * block_rows
    defaults = {
        **PAPER_DEFAULTS,
        "n_trees": 16,
        "subsample_size": max(2, round(min(size, (_FULL_SAMPLE * size) ** 0.5))),
        "min_leaf_fraction": 0.0,
        "random_split_prob": 0.25,
    }
    bagging = check_bagging(options, block_rows, n_columns, defaults, "rows in a block")
    automatic: dict[str, Any] = {
        name: 0 for name in ("mtry", "min_leaf_size") if name not in options
    }
    return replace(bagging, rules=replace(bagging.rules, max_depth=_MAX_DEPTH, **automatic))
