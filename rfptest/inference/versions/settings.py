"""What the settings of both exact tests share."""

from abc import abstractmethod
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from functools import cache, partial
from itertools import groupby

from rfptest.data.split import units_of
from rfptest.data.study import Group, Study
from rfptest.inference.base import Call, Described, Test, check_permutations_fit
from rfptest.inference.muted import MutedMethod
from rfptest.inference.muting.registry import kind_named
from rfptest.inference.muting.shuffle import Shuffler
from rfptest.inference.outcome import Outcome
from rfptest.inference.versions.layout import Layout
from rfptest.support.limits import check_memory


@dataclass(frozen=True)
class VersionMethod(MutedMethod):
    layout: Layout

    @abstractmethod
    def lay_out(self, study: Study, seed: int, evens: bool) -> Test:
        """Return its subclass of `VersionTest`."""

    def prepare(self, study: Study, seed: int, n_groups: int) -> Test:
        if study.clusters is None:
            return self.lay_out(study, seed, False)
        return _ClusteredTest(study, cache(partial(self.lay_out, study, seed)))

    def finer(self, n_permutations: int) -> str:
        if self.n_permutations + 1 == self.layout.n_choices:
            return "these are all that the blocks allow, so test fewer features, or use more blocks"
        return super().finer(n_permutations)

    @staticmethod
    def null_hypothesis(settings: Described, subject: str | None) -> str:
        if subject is None:
            return "the response is independent of all the features"
        if kind_named(settings["muting"]).shuffles:
            return f"{subject} is independent of the response and of the other features"
        return f"{subject} is independent of the response, given the other features"


class _ClusteredTest:
    """A group that has both columns of clusters and columns of rows must move as one.

    Only clusters of equal size can trade both, so such a group is tested on clusters cut to that.
    """

    def __init__(self, study: Study, test: Callable[[bool], Test]) -> None:
        self._data, self._test = study.data, test
        self._shuffler = Shuffler(len(study.data.rows), units_of(study.clusters, study.data.rows))

    def run(self, groups: Sequence[Group]) -> Iterator[Outcome]:
        for is_mixed, some in groupby(groups, self._is_mixed):
            yield from self._test(is_mixed).run(list(some))

    def _is_mixed(self, group: Group) -> bool:
        each = (self._data.table.arrays[column][self._data.rows] for column in group)
        return len(group) > 1 and len(set(map(self._shuffler.is_cluster_level, each))) > 1


def exactness(settings: Described) -> str:
    shuffles = kind_named(settings["muting"]).shuffles
    return "exact for independent rows" + ", if the muting model is right" * (not shuffles)


def check_versions_fit(call: Call, layout: Layout, n_permutations: int) -> None:
    check_permutations_fit(n_permutations, layout.n_blocks, "n_permutations or n_blocks")
    check_memory(layout.bytes_of_sums, f"{layout.n_blocks} blocks", "lower n_blocks")
    copies = 16 * layout.n_versions * len(call.study.data.rows) * max(map(len, call.groups))
    check_memory(copies, "the muted copies", "test fewer columns at once, or fewer rows")
