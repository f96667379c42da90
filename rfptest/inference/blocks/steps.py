"""The blocks method: the exact test of `versions/`, with shallow trees on residuals."""

from collections.abc import Iterator, Sequence
from typing import TYPE_CHECKING

from rfptest.data.study import Group, Study
from rfptest.inference.blocks.forests import grow_forests
from rfptest.inference.blocks.inputs import MAX_UNTESTED, block_inputs, scaled_columns
from rfptest.inference.muting.base import Muted
from rfptest.inference.outcome import Outcome, no_effect
from rfptest.inference.versions.steps import COLUMNS, TREES, Grown, VersionTest
from rfptest.support._random import derive, permutation
from rfptest.support.arrays import Floats

if TYPE_CHECKING:
    from rfptest.inference.blocks.settings import Blocks


class BlockTest(VersionTest):
    def __init__(self, study: Study, settings: "Blocks", seed: int, evens: bool) -> None:
        super().__init__(study.data, None, study.clusters, settings, seed, evens)
        data = self.train
        y = data.response.values[data.rows]
        self.y = y - y[0]
        self.fit_without = self.regress.of(self.y)
        self.column_order = permutation(derive(seed, COLUMNS), data.table.n_columns).tolist()
        self.scaled_column = scaled_columns(data.table)

    def run(self, groups: Sequence[Group]) -> Iterator[Outcome]:
        for group in groups:
            # Take out of y what the untested columns explain.
            fitted, strongest = self.fit_without(group)
            residual, muted = self.train.spread(self.y - fitted), self.mute(group)
            if muted.group:
                yield from self.swap_versions(self._grow(muted, residual, group, strongest))
            else:
                loss = (residual**2).sum(axis=1) * self.shares
                yield no_effect(float(loss.sum()), self.settings.n_permutations)

    def _grow(self, muted: Muted, residual: Floats, group: Group, strongest: list[int]) -> Grown:
        untested = self._untested(group, strongest)
        inputs = block_inputs(self.train.table, muted, untested, self.scaled_column)
        forests = grow_forests(
            inputs, residual, self.train.weights, self.blocks, self.settings.bagging,
            derive(self.seed, TREES), self.n_jobs,
        )  # fmt: skip
        arrays = [versions[0] for versions in inputs.versioned] + inputs.untested
        return self.by_trees([muted], [forests], residual, arrays, inputs.n_levels)

    def _untested(self, group: Group, strongest: list[int]) -> list[int]:
        """Choose the other columns that the trees may read: the strongest, then any."""
        order = strongest + self.column_order[: MAX_UNTESTED + len(group) + len(strongest)]
        tested = set(group)
        return [column for column in dict.fromkeys(order) if column not in tested][:MAX_UNTESTED]
