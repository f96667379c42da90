"""Algorithm 1 of Coleman, Peng and Mentch (2022): swap trees between two forests."""

from collections.abc import Iterator, Sequence
from dataclasses import replace
from itertools import islice
from typing import TYPE_CHECKING

from rfptest.data.split import hold_out, units_of
from rfptest.data.study import Group, Study
from rfptest.engine.predict import chunks, threads_across
from rfptest.inference.muted import CONSTANT
from rfptest.inference.muting.base import Muted, Muter
from rfptest.inference.muting.shuffle import Shuffler
from rfptest.inference.outcome import Outcome, no_effect
from rfptest.inference.trees._swap import draw_permutations
from rfptest.inference.trees.pairs import (
    ForestPairing,
    ForestPairs,
    Halves,
    LearnerPairing,
    LearnerPairs,
)
from rfptest.inference.trees.swap import Moments, Swap, is_constant, start_swap
from rfptest.models.additive.regressor import Regressor
from rfptest.support._random import derive, permutation
from rfptest.support.limits import check_memory
from rfptest.support.threads import thread_fold

if TYPE_CHECKING:
    from rfptest.inference.trees.settings import TreeSwap

_SPLIT, _MUTE, _POOL, _HALVES, _PERMUTATIONS, _MODEL = range(6)


class TreeTest:
    """One split of the data, ready to test groups of columns: just one, if `lone`."""

    def __init__(self, study: Study, settings: "TreeSwap", seed: int, lone: bool) -> None:
        self.settings, self.seed, n_jobs = settings, seed, settings.common.n_jobs
        train, self.test = hold_out(study, settings.n_held, derive(seed, _SPLIT))
        units = units_of(study.clusters, train.rows)
        shuffler = Shuffler(len(units), None if study.clusters is None else units)
        regress = Regressor(train.table, train.rows, units, derive(seed, _MODEL))
        self.mute = Muter(train, settings.muting, shuffler, regress)
        pool = replace(settings.bagging, n_trees=2 * settings.bagging.n_trees)
        self.pairing = (
            ForestPairing(train, pool, derive(seed, _POOL), lone, n_jobs)
            if settings.learner is None
            else LearnerPairing(settings.learner, train, pool, derive(seed, _POOL), n_jobs)
        )
        self.permutations = draw_permutations(
            derive(seed, _PERMUTATIONS), settings.bagging.n_trees, settings.n_permutations
        )
        self.moments = (
            Moments(self.permutations, settings.bagging.n_trees) if settings.stops_early else None
        )

    def run(self, groups: Sequence[Group]) -> Iterator[Outcome]:
        """Algorithm 1, for each of some disjoint groups."""
        # Draw 2B subsamples: B for trees on the real data, and B for trees on the muted data.
        halves = [self.halve(group) for group in groups]
        # Define the muted data, and grow both forests.
        muted = [self.mute(group, derive(self.seed, _MUTE)) for group in groups]
        waiting = iter(muted)
        for forests in self.pairing.fit(muted, halves):
            # Predict the test rows. Permute the 2B trees afresh N0 times, and count how often
            # the gap in loss is as large as the real one.
            yield from self.swap_trees(forests, list(islice(waiting, len(forests.halves))))

    def halve(self, group: Group) -> Halves:
        n_trees = self.settings.bagging.n_trees
        order = permutation(derive(self.seed, _HALVES, *sorted(group)), 2 * n_trees)
        return order[:n_trees], order[n_trees:]

    def swap_trees(
        self, forests: ForestPairs | LearnerPairs, muted: list[Muted]
    ) -> Iterator[Outcome]:
        """Stream the test rows through the forests and into the permutation loop.

        Where muting changed nothing, only the full forest's loss is worked out, and p is 1.
        """
        settings, test = self.settings, self.test
        n_trees, y, shares = settings.bagging.n_trees, test.response.values, test.shares()
        parts = list(chunks(len(test.rows), max(test.table.n_columns, n_trees * y.shape[1] // 2)))
        if settings.loss.function is not None:
            parts = [slice(None)]
            check_memory(
                48 * n_trees * len(test.rows) * y.shape[1], "a loss function", "lower test_size"
            )
        # A learner of the user's may not bear being called from two threads.
        across = (
            1
            if settings.learner is not None
            else threads_across(len(parts), settings.common.n_jobs)
        )

        def start() -> list[Swap]:
            permuted = (self.permutations[: None if one.group else 2] for one in muted)
            return [
                start_swap(settings.loss, permutations, n_trees, self.moments)
                for permutations in permuted
            ]

        def measure(part: slice) -> list[Swap]:
            rows, own = test.rows[part], start()
            pairs = forests.predict(test.only(rows), settings.common.n_jobs // across)
            for place, (swap, pair) in enumerate(zip(own, pairs, strict=True)):
                swap.add(*pair, y[rows], shares[part])
                if not varies[place] and not is_constant(pair[0]):
                    varies[place] = True
            return own

        def merge(own: list[Swap]) -> None:
            for swap, more in zip(swaps, own, strict=True):
                swap.merge(more)

        swaps, varies = start(), [False] * len(muted)
        thread_fold(measure, parts, across, merge, "predicting")
        for swap, one, varied in zip(swaps, muted, varies, strict=True):
            outcome = swap.outcome()._replace(caution=None if varied else CONSTANT)
            yield outcome if one.group else no_effect(outcome.loss_full, settings.n_permutations)
