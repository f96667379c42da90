"""The options of the exact test, checked and described. docs/validity.md measures the defaults."""

from bisect import bisect
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any, Self

from rfptest.data.study import Group, Study
from rfptest.forests.bagging import (
    PAPER_DEFAULTS,
    Bagging,
    check_bagging,
    check_forests_fit,
    paper_size,
)
from rfptest.inference.base import Call, Common, Described, Test, check_permutations
from rfptest.inference.exact.steps import ForestTest, LearnerTest
from rfptest.inference.losses import check_loss
from rfptest.inference.muted import muting_account, stops_early
from rfptest.inference.muting.registry import check_muting
from rfptest.inference.muting.simple import Permute
from rfptest.inference.trees.options import (
    TreeMethod,
    check_bagged,
    check_test_size,
    fewest_training_rows,
)
from rfptest.inference.versions.layout import (
    USUAL_BLOCKS,
    Layout,
    check_blocks,
    enough_choices,
)
from rfptest.inference.versions.settings import VersionMethod, check_versions_fit, exactness
from rfptest.support.limits import MAX_BLOCKS, check_memory

# More trees give more power. By default a table gets this many, over its number of cells.
_TREES_BY_CELLS, _FEWEST_TREES, _MOST_TREES = 2_560_000, 160, 1024
# Versions pay only beside many trees: there are three, and one more from each of these numbers on.
_MORE_VERSIONS = (256, 512)
_MOST_VERSIONS = 24  # The cost of predicting grows as the square of their number.
_USUAL_UNITS, _FEWEST_UNITS = 5, 3  # rows or clusters in a block, at least
_SUBSAMPLE_SHARE = 0.8  # of a block, at most by default, so that its trees differ
_NEED_ROWS = ("learner", "min_leaf_size", "min_split_size")  # These get the whole subsample.
_FEWEST_SCORED, _SCORED_SHARE = 10_000, 0.15  # A longer table is scored on a sample of its rows.


@dataclass(frozen=True)
class ForestSwap(VersionMethod, TreeMethod):
    swap = "forests"
    purpose = "the paper's trees and statistic, the default"
    options = TreeMethod.options | {"n_blocks"}
    revision = 2
    earlier_checkpoints = "; one that Algorithm 1 wrote, as before rfptest 0.3, needs swap='trees'"

    asked: Mapping[str, int]
    """The settings that could not be honoured, as they were asked for."""

    @classmethod
    def from_call(cls, call: Call, common: Common) -> Self:
        study, options = call.study, call.options
        table, y = study.data.table, study.data.response.values
        loss = check_loss(options.get("loss"), y)
        muting = check_muting(call.X, study, call.groups, options, Permute)
        if not muting.makes_copies():
            raise ValueError(
                f"swap='forests' swaps the data with muted copies, which muting={muting.name!r} "
                "does not make; leave swap out, or use 'permute' or 'conditional'"
            )
        learner = check_bagged(call, muting)
        n_held = check_test_size(options["test_size"], study, 4) if "test_size" in options else 0
        n_rows, n_units = fewest_training_rows(study, n_held), study.n_units - n_held
        wanted = check_permutations(
            options.get("n_permutations"), common.enough_permutations(len(call.groups))
        )
        n_trees = min(
            max(_TREES_BY_CELLS // (n_rows * table.n_columns), _FEWEST_TREES), _MOST_TREES
        )
        versions = (
            (3 + bisect(_MORE_VERSIONS, n_trees), _MOST_VERSIONS) if muting.many_copies else (2, 2)
        )
        size = check_bagging(options, n_rows, table.n_columns).subsample_size
        layout = _layout(options, n_rows, n_units, size, wanted, *versions)
        n_permutations = min(wanted, layout.n_choices - 1)
        bagging, asked = _check_bagging(options, n_rows, table.n_columns, layout.n_blocks, n_trees)
        if n_permutations < options.get("n_permutations", 0):
            asked["n_permutations"] = wanted
        check_versions_fit(call, layout, n_permutations)
        check_forests_fit(bagging, y.shape[1], layout.n_versions)
        settings = cls(
            common=common,
            n_permutations=n_permutations,
            muting=muting,
            bagging=bagging,
            loss=loss,
            stops_early=stops_early(call, n_permutations),
            learner=learner,
            n_held=n_held,
            layout=layout,
            asked=asked,
        )
        cure = "lower n_permutations, or pass a small test_size"
        check_memory(2 * settings.bytes_of_swap(study), "this loss or learner", cure)
        return settings

    def bytes_of_swap(self, study: Study) -> int:
        """Return the memory that one group's test needs while its rows are predicted."""
        layout, n_rows = self.layout, len(study.data.rows)
        needed = layout.bytes_of_sums + 80 * layout.n_versions * self.bagging.n_trees
        if not self.loss.is_linear:
            needed += 16 * (layout.n_blocks + 1) * self.n_permutations
        if self.loss.function is not None or self.learner is not None:  # All predictions are held.
            n_test = n_rows - fewest_training_rows(study, self.n_held)
            n_test += len(study.test.rows) if study.test else 0
            n_predicted = n_test or layout.n_versions * layout.n_scored
            needed += 8 * layout.n_forests * n_predicted * study.data.response.values.shape[1]
        return needed

    def lay_out(self, study: Study, seed: int, evens: bool) -> Test:
        return (ForestTest if self.learner is None else LearnerTest)(study, self, seed, evens)

    def narrowed(self, options: dict[str, Any], study: Study, kept: list[int]) -> dict[str, Any]:
        return {"n_trees": self.bagging.n_trees, **super().narrowed(options, study, kept)}

    def bytes_a_group(self, study: Study, groups: Sequence[Group]) -> int:
        copies = self.layout.n_versions * study.data.table.n_rows * max(map(len, groups))
        return 8 * (copies + self.layout.n_versions * self.bagging.n_trees)

    def own_settings(self, study: Study) -> dict[str, Any]:
        described = super().own_settings(study) | self.layout.describe()
        if not (study.test or self.n_held):
            described["n_scored"] = self.layout.n_scored
        return described | {"asked": dict(self.asked)}

    @staticmethod
    def account(settings: Described, independent: bool) -> str:
        changes = "".join(
            f"; {name} is {settings[name]:,}, since the blocks do not allow {value:,}"
            for name, value in settings["asked"].items()
        )
        return (
            "trees, with forests swapped (rfptest's extension of Algorithm 1"
            f"{f', {exactness(settings)}' * independent}); {settings['n_trees']:,} "
            f"{settings.get('learner', 'trees')} of {settings['subsample_size']:,} rows, in "
            f"{settings['n_blocks']} blocks of {settings['n_versions']} versions; "
            f"{muting_account(settings)}{changes}"
        )

    @staticmethod
    def rows_account(settings: Described) -> str:
        if "n_scored" not in settings:
            return TreeMethod.rows_account(settings)
        count = settings["n_scored"]
        return f"; about {count:,} rows scored" * (count < settings["n_rows"])


def _layout(
    options: Mapping[str, Any],
    n_rows: int,
    n_units: int,
    size: int,
    n_permutations: int,
    fewest: int,
    most: int,
) -> Layout:
    """Take blocks that hold a subsample, and from `fewest` to `most` versions, for enough choices.

    Blocks become smaller than that only where the most versions would not do.
    """
    n_choices, roomy = enough_choices(n_permutations), n_rows // size
    n_blocks = min(roomy, USUAL_BLOCKS)
    while (fewest if n_blocks < roomy else most) ** n_blocks < n_choices:
        n_blocks += 1
    # A few units can be shuffled in few ways, so they make a block only if the p-value needs it.
    usual, least = (min(most, count) for count in (_USUAL_UNITS, _FEWEST_UNITS))
    limit = max(n_units // usual, 2)
    while 2 * most**limit <= n_permutations and limit < n_units // least:
        limit += 1
    n_blocks = min(n_blocks, limit, MAX_BLOCKS)
    n_blocks = check_blocks(options.get("n_blocks", n_blocks), n_rows, n_units)
    n_versions = next((one for one in range(fewest, most) if one**n_blocks >= n_choices), most)
    n_scored = min(n_rows, max(_FEWEST_SCORED, int(_SCORED_SHARE * n_rows)))
    return Layout(n_blocks, n_versions, n_scored)


def _check_bagging(
    options: Mapping[str, Any], n_rows: int, n_columns: int, n_blocks: int, n_trees: int
) -> tuple[Bagging, dict[str, int]]:
    """Check the tree options. Each block needs a tree, and must hold a subsample."""
    block_rows, defaults = n_rows // n_blocks, dict(PAPER_DEFAULTS)
    if options.keys().isdisjoint(_NEED_ROWS):
        share = max(int(_SUBSAMPLE_SHARE * block_rows), 2)
        defaults["subsample_size"] = min(paper_size(n_rows), share)
    if "learner" not in options:
        defaults["n_trees"] = n_trees
    given = check_bagging(options, n_rows, n_columns, defaults)
    used = replace(
        given,
        n_trees=max(given.n_trees, n_blocks),
        subsample_size=min(max(given.subsample_size, 2), block_rows),
    )
    changed = [name for name in vars(used) if vars(used)[name] != vars(given)[name]]
    return used, {name: vars(given)[name] for name in changed if name in options}
