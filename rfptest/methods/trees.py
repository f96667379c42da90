"""Algorithm 1 of Coleman, Peng and Mentch (2022): swap trees between two forests."""

from collections.abc import Iterator, Sequence
from dataclasses import replace

from rfptest.data.study import Group, Study
from rfptest.engine.forests import ForestBagger, ForestPairs, Halves
from rfptest.engine.learners import LearnerBagger, LearnerPairs
from rfptest.engine.predict import chunks, threads_across
from rfptest.engine.regress import Regressor
from rfptest.limits import check_memory
from rfptest.methods.settings import Settings
from rfptest.permute._swap import deal
from rfptest.permute.outcome import Outcome, no_effect
from rfptest.permute.swap import Swap, start_swap
from rfptest.sampling._draw import derive
from rfptest.sampling.mute import Muted, Muter
from rfptest.sampling.shuffle import Shuffler
from rfptest.sampling.split import hold_out, permutation, units_of
from rfptest.threads import thread_fold

_SPLIT, _MUTE, _POOL, _HALVES, _DEALS, _MODEL = range(6)


class TreeTest:
    """One split of the data, ready to test groups of columns: just one, if `lone`."""

    def __init__(self, study: Study, settings: Settings, key: int, lone: bool) -> None:
        self.settings, self.key, n_jobs = settings, key, settings.n_jobs
        train, self.test = hold_out(study, settings.n_held, derive(key, _SPLIT))
        units = units_of(study.clusters, train.rows)
        shuffler = Shuffler(len(units), None if study.clusters is None else units)
        regress = Regressor(train.table, train.rows, units, derive(key, _MODEL), n_jobs)
        self.mute = Muter(train, settings.muting, shuffler, regress, settings.covariance)
        pool = replace(settings.bagging, n_trees=2 * settings.bagging.n_trees)
        self.bagger = (
            ForestBagger(train, pool, derive(key, _POOL), lone, n_jobs)
            if settings.learner is None
            else LearnerBagger(settings.learner, train, pool, derive(key, _POOL), n_jobs)
        )
        self.deals = deal(derive(key, _DEALS), settings.bagging.n_trees, settings.n_permutations)

    def run(self, groups: Sequence[Group]) -> Iterator[Outcome]:
        """Algorithm 1, for each of some disjoint groups."""
        # Draw 2B subsamples: B for trees on the real data, and B for trees on the muted data.
        halves = [self.halve(group) for group in groups]
        # Define the muted data, and grow both forests.
        muted = self.mute_each(groups, halves)
        forests = self.bagger.fit(muted, halves)
        # Predict the test rows. Deal the 2B trees afresh N0 times, and count how often the
        # gap in loss is as large as the real one.
        return self.swap_trees(forests, muted)

    def mute_each(self, groups: Sequence[Group], halves: Sequence[Halves]) -> list[Muted]:
        def mute() -> list[Muted]:
            return [self.mute(group, derive(self.key, _MUTE)) for group in groups]

        # A plain shuffle takes one thread, and runs none of the user's code.
        if self.settings.muting == "permute" and isinstance(self.bagger, ForestBagger):
            return self.bagger.while_muting(mute, halves)
        return mute()

    def halve(self, group: Group) -> Halves:
        n_trees = self.settings.bagging.n_trees
        order = permutation(derive(self.key, _HALVES, *sorted(group)), 2 * n_trees)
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
        if callable(settings.loss):
            parts = [slice(None)]
            check_memory(
                48 * n_trees * len(test.rows) * y.shape[1], "a loss function", "lower test_size"
            )
        # A learner of the user's may not bear being called from two threads.
        across = 1 if settings.learner is not None else threads_across(len(parts), settings.n_jobs)

        def start() -> list[Swap]:
            dealt = (self.deals[: None if one.group else 2] for one in muted)
            return [start_swap(settings.loss, deals, n_trees, settings.bounds) for deals in dealt]

        def measure(part: slice) -> list[Swap]:
            rows, own = test.rows[part], start()
            pairs = forests.predict(test.only(rows), settings.n_jobs // across)
            for swap, pair in zip(own, pairs, strict=True):
                swap.add(*pair, y[rows], shares[part])
            return own

        def merge(own: list[Swap]) -> None:
            for swap, more in zip(swaps, own, strict=True):
                swap.merge(more)

        swaps = start()
        thread_fold(measure, parts, across, merge)
        for swap, one in zip(swaps, muted, strict=True):
            outcome = swap.outcome()
            yield outcome if one.group else no_effect(outcome.loss_full, settings.n_permutations)
