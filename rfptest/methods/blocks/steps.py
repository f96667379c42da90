"""The blocks method: swap real and muted versions of whole blocks of rows.

Under the null hypothesis the versions of a block are exchangeable, independently across
blocks. Every step below either never reads the tested columns or treats all their versions
alike, so the test is exact. docs/choosing.md has the proof.
"""

from collections.abc import Iterator, Sequence
from typing import TYPE_CHECKING

import numpy as np

from rfptest.data.split import assign_blocks, units_of
from rfptest.data.study import Group, Study
from rfptest.methods.blocks._versions import choose
from rfptest.methods.blocks.forests import BlockForests
from rfptest.methods.blocks.inputs import MAX_UNTESTED, block_inputs, scaled_columns
from rfptest.methods.blocks.versions import VersionSwap
from rfptest.methods.outcome import Outcome, no_effect
from rfptest.muting.base import Muter
from rfptest.muting.regressor import Regressor
from rfptest.muting.shuffle import Shuffler
from rfptest.support._random import derive, permutation
from rfptest.support.threads import thread_map

if TYPE_CHECKING:
    from rfptest.methods.blocks.settings import Blocks

_BLOCKS, _MUTE, _MODEL, _TREES, _CHOICES, _COLUMNS = range(6)


class BlockTest:
    """One assignment of the rows to blocks, ready to test any groups of columns."""

    def __init__(self, study: Study, settings: "Blocks", seed: int) -> None:
        self.data, self.settings, self.seed = study.data, settings, seed
        rows, n_blocks, n_versions = study.data.rows, settings.n_blocks, settings.n_versions
        units = units_of(study.clusters, rows)
        block_of = assign_blocks(units, n_blocks, derive(seed, _BLOCKS))
        self.blocks = [rows[block_of == block] for block in range(n_blocks)]
        clusters = None if study.clusters is None else units
        shuffler = Shuffler(len(rows), clusters, block_of, n_versions - 1)
        regress = Regressor(
            study.data.table, rows, units, derive(seed, _MODEL), settings.common.n_jobs
        )
        self.mute = Muter(study.data, settings.muting, shuffler, regress)
        y = study.data.response.values[rows]
        self.y = y - y[0]
        self.fit_without = regress.of(self.y)
        self.shares = study.data.spread(study.data.shares())
        self.column_order = permutation(derive(seed, _COLUMNS), study.data.table.n_columns).tolist()
        self.scaled_column = scaled_columns(study.data.table)
        self.choices = choose(derive(seed, _CHOICES), n_blocks, n_versions, settings.n_permutations)

    def run(self, groups: Sequence[Group]) -> Iterator[Outcome]:
        return map(self.test, groups)

    def test(self, group: Group) -> Outcome:
        settings = self.settings
        # Take out of y what the untested columns explain.
        fitted, strongest = self.fit_without(group)
        residual = self.data.spread(self.y - fitted)
        # Make the muted versions of each block.
        muted = self.mute(group, derive(self.seed, _MUTE))
        if not muted.group:
            loss = np.square(self.y - fitted).sum(axis=1) * self.data.shares()
            return no_effect(float(loss.sum()), settings.n_permutations)
        # Grow a forest on every version of every block.
        untested = self._untested(group, strongest)
        inputs = block_inputs(self.data.table, muted, untested, self.scaled_column)
        forests = BlockForests(
            inputs, residual, self.data.weights, self.blocks, settings.bagging,
            derive(self.seed, _TREES), settings.common.n_jobs,
        )  # fmt: skip
        # Predict each block from the others, and see how often another choice of the real
        # versions does as well as the true one.
        swap = VersionSwap(self.choices, settings.n_versions)

        def add(block: int) -> None:
            for rows, predictions in forests.predict(block):
                swap.add(block, predictions, residual[rows], self.shares[rows])

        thread_map(add, range(settings.n_blocks), settings.common.n_jobs, "predicting")
        return swap.outcome(settings.stops_early)

    def _untested(self, group: Group, strongest: list[int]) -> list[int]:
        """Choose the other columns that the trees may read: the strongest, then any."""
        order = strongest + self.column_order[: MAX_UNTESTED + len(group) + len(strongest)]
        tested = set(group)
        return [column for column in dict.fromkeys(order) if column not in tested][:MAX_UNTESTED]
