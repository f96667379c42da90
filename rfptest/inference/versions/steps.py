"""The exact tests: swap real and muted versions of whole blocks of rows.

Under the null hypothesis the versions of a block are exchangeable, independently across
blocks. Every step below either never reads the tested columns or treats all their versions
alike, so the real choice of versions is one among equals. docs/methods.md has the proof.

A subclass grows the forests, on the response that it chooses, and hands them to `swap_versions`.
"""

from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass
from functools import partial
from itertools import pairwise

import numpy as np

from rfptest.data.split import assign_blocks, evened, units_of
from rfptest.data.study import Group, Part
from rfptest.engine._bitsets import MAX_ROWS
from rfptest.inference.muted import CONSTANT
from rfptest.inference.muting.base import Muted, Muter
from rfptest.inference.muting.shuffle import Shuffler
from rfptest.inference.outcome import Outcome, no_effect
from rfptest.inference.versions._versions import choose
from rfptest.inference.versions.forests import VersionForests, predict_versions
from rfptest.inference.versions.settings import VersionMethod
from rfptest.inference.versions.swap import start_swap
from rfptest.models.additive.regressor import Regressor
from rfptest.support._random import derive, draw
from rfptest.support.arrays import Floats, Indices
from rfptest.support.threads import thread_map

_BLOCKS, _MUTE, _MODEL, TREES, _CHOICES, COLUMNS, _SCORED, SPLIT = range(8)
_CELLS_AT_ONCE = 1 << 21


@dataclass(frozen=True)
class Grown:
    """For each of some muted groups, a forest on every version of every block."""

    muted: Sequence[Muted]
    y: Floats
    """What the forests predict, indexed like the scored table."""
    rows_at_once: int
    predict: Callable[[Indices, int], Iterable[Floats]]
    """Yields each group's predictions of some rows, as the swaps take them. It may leave out the
    forests of the block that it is given."""


class VersionTest:
    """One assignment of the rows to blocks, ready to test any groups of columns.

    A `test` set is one more block. It has just its real version, grows no forests, and is then
    the only one that is scored. With `evens`, a block's clusters are cut to one size.
    """

    def __init__(
        self,
        train: Part,
        test: Part | None,
        clusters: Indices | None,
        settings: VersionMethod,
        seed: int,
        evens: bool,
    ) -> None:
        self.train, self.test, self.settings = train, test, settings
        self.layout = layout = settings.layout
        self.seed, self.n_jobs = seed, settings.common.n_jobs
        # Cut the rows into blocks.
        rows, units = train.rows, units_of(clusters, train.rows)
        block_of = assign_blocks(units, layout.n_blocks, derive(seed, _BLOCKS))
        if evens:
            kept = evened(units, block_of)
            rows, units, block_of = rows[kept], units[kept], block_of[kept]
            self.train = train = train.only(rows)
        self.blocks = [rows[block_of == block] for block in range(layout.n_blocks)]
        shuffler = Shuffler(
            len(rows), None if clusters is None else units, block_of, layout.n_versions - 1
        )
        self.regress = Regressor(train.table, rows, units, derive(seed, _MODEL))
        self._muter = Muter(train, settings.muting, shuffler, self.regress)
        # Draw other choices of which version is the real one in each block.
        self.choices = choose(
            derive(seed, _CHOICES), layout.n_blocks, layout.n_versions, settings.n_permutations
        )
        self.n_row_versions = layout.n_versions if test is None else 1
        if test is None:
            self.scored = dict(enumerate(map(self._sample, range(layout.n_blocks))))
        else:
            self.scored = {layout.n_blocks: test.rows}
            self.choices = np.pad(self.choices, [(0, 0), (0, 1)])
        part = (test or train).only(np.concatenate(list(self.scored.values())))
        self.shares = np.zeros(part.table.n_rows)
        self.shares[part.rows] = part.shares()

    def _sample(self, block: int) -> Indices:
        """Return the rows of a block that are scored."""
        rows = self.blocks[block]
        count = -(-len(rows) * self.layout.n_scored // len(self.train.rows))
        if count >= len(rows):
            return rows
        return np.sort(draw(derive(self.seed, _SCORED, block), rows, count, 1)[0])

    def mute(self, group: Group) -> Muted:
        """Make the muted versions of every block."""
        return self._muter(group, derive(self.seed, _MUTE))

    def by_trees(
        self,
        muted: Sequence[Muted],
        each: Sequence[VersionForests],
        y: Floats,
        arrays: Sequence[Floats],
        n_levels: Sequence[int],
    ) -> Grown:
        """Wrap up forests of our own trees, which read `arrays` in the scored rows."""
        n_versions = self.n_row_versions
        width = n_versions * max(self.layout.n_forests * y.shape[1], 16 * len(arrays))
        count = max(_CELLS_AT_ONCE // width, 16)
        predict = partial(predict_versions, each, arrays, n_levels, n_versions)
        return Grown(muted, y, min(count, MAX_ROWS) if each[0].listings else count, predict)

    def swap_versions(self, grown: Grown) -> Iterator[Outcome]:
        """Predict each block from the others. See how often a choice does as well as the truth."""
        settings, n_versions = self.settings, self.layout.n_versions
        swaps = [
            start_swap(
                settings.loss, self.choices[: None if one.group else 2], n_versions, grown.y,
                settings.stops_early,
            )
            for one in grown.muted
        ]  # fmt: skip
        varies = [False] * len(swaps)

        def add(blocks: Indices) -> None:
            rows = np.concatenate([self.scored[block] for block in blocks])
            block_of = np.repeat(blocks, [len(self.scored[block]) for block in blocks])
            n_chunks = -(-len(rows) // grown.rows_at_once)
            for chunk in np.array_split(np.arange(len(rows)), n_chunks):
                some, own = rows[chunk], block_of[chunk]
                edges = np.flatnonzero(np.diff(own, prepend=-1, append=-1)).tolist()
                for place, each in enumerate(grown.predict(some, -1 if edges[2:] else own[0])):
                    varies[place] = varies[place] or not _is_constant(each)
                    for start, end in pairwise(edges):
                        block, part = int(own[start]), some[start:end]
                        by_others = np.ascontiguousarray(each[:, :, start:end])
                        by_others[block * n_versions : (block + 1) * n_versions] = 0
                        swaps[place].add(block, by_others, part, self.shares[part])

        # Small blocks are predicted together. No two threads share a block.
        blocks, longest = list(self.scored), max(map(len, self.scored.values()))
        n_tasks = -(-len(blocks) // max(grown.rows_at_once // longest, 1))
        thread_map(add, np.array_split(blocks, n_tasks), self.n_jobs, "predicting")
        for swap, one, varied in zip(swaps, grown.muted, varies, strict=True):
            outcome = swap.outcome()._replace(caution=None if varied else CONSTANT)
            yield outcome if one.group else no_effect(outcome.loss_full, settings.n_permutations)


def _is_constant(predictions: Floats) -> bool:
    """Tell whether each forest predicts the same for every one of several rows."""
    spread = np.ptp(predictions, axis=(1, 2)).max()
    return predictions.shape[2] > 1 and bool(spread <= 1e-14 * np.abs(predictions[:, 0, 0]).max())
