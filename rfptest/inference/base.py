"""The interface behind which each method lives."""

import math
from abc import ABC, abstractmethod
from collections.abc import Iterable, Mapping, Sequence
from contextlib import AbstractContextManager, nullcontext
from dataclasses import dataclass
from typing import Any, ClassVar, Protocol, Self

from rfptest.data.study import Group, Study
from rfptest.forests.bagging import check_jobs
from rfptest.inference.outcome import ADJUSTMENTS, ALPHA, Outcome, penalty
from rfptest.support.checks import check_choice, check_count, check_seed
from rfptest.support.limits import MAX_PERMUTATIONS, MAX_REPEATS, check_memory

DEFAULT_PERMUTATIONS = 999

# A result's settings: plain values, by their public names.
Described = Mapping[str, Any]


@dataclass(frozen=True)
class Call:
    """What the user has asked. No option here is None."""

    X: Any
    study: Study
    groups: Sequence[Group]
    options: dict[str, Any]
    overall: bool = False


@dataclass(frozen=True)
class Common:
    """The settings that every method has."""

    n_repeats: int
    adjust: str
    seed: int
    n_jobs: int

    @classmethod
    def from_options(cls, options: Mapping[str, Any]) -> Self:
        return cls(
            n_repeats=check_count("n_repeats", options.get("n_repeats", 1), 1, MAX_REPEATS),
            adjust=check_choice("adjust", options.get("adjust", "bh"), ADJUSTMENTS),
            seed=check_seed(options.get("rng")),
            n_jobs=check_jobs(options.get("n_jobs", 1 if "executor" in options else None)),
        )

    def enough_permutations(self, n_tests: int) -> int:
        """Twice what lets one feature alone reach significance, in whole thousands."""
        needed = 2 * penalty(n_tests, self.adjust, self.n_repeats) / ALPHA
        return min(1000 * math.ceil(needed / 1000) - 1, MAX_PERMUTATIONS)


class Test(Protocol):
    """One repeat of a method on some data."""

    def run(self, groups: Sequence[Group]) -> Iterable[Outcome]:
        """Test each of some groups. No outcome depends on the others asked for."""


@dataclass(frozen=True)
class Method(ABC):
    """A method with its settings: everything, besides the data, that decides a result."""

    name: ClassVar[str]
    purpose: ClassVar[str]
    """A few words, for the command's help."""
    options: ClassVar[frozenset[str]]
    """Those that it takes, of the options that not every method does."""
    refusals: ClassVar[Mapping[str, str]] = {}
    """Why it does not take an option, where that is worth saying."""
    takes_any_response: ClassVar[bool] = False
    """Whether y may also be censored times, or several responses."""
    thread_per_task: ClassVar[bool] = True
    """Threads do best with a task each, and not by sharing the work of one."""
    takes_overlaps: ClassVar[bool] = False
    """Whether the groups of one task may share columns."""
    earlier_checkpoints: ClassVar[str] = ""
    """Ends the refusal of a checkpoint of another revision, if there is a way to resume it."""

    common: Common
    n_permutations: int

    @classmethod
    @abstractmethod
    def from_call(cls, call: Call, common: Common) -> Self:
        """Check the options against each other and the data, and fill in the defaults."""

    @classmethod
    def overall_group(cls, options: Mapping[str, Any], study: Study) -> Group:
        """Return the columns that `overall_test` tests."""
        return tuple(range(study.data.table.n_columns))

    @classmethod
    def widened(cls, options: dict[str, Any], study: Study, mediator: Group) -> dict[str, Any]:
        """Return the options for a test that allows for a mediator."""
        return options

    @abstractmethod
    def prepare(self, study: Study, seed: int, n_groups: int) -> Test:
        """Do the work that the tests of one repeat share."""

    @abstractmethod
    def own_settings(self, study: Study) -> dict[str, Any]:
        """Return its part of `describe`."""

    @abstractmethod
    def narrowed(self, options: dict[str, Any], study: Study, kept: list[int]) -> dict[str, Any]:
        """Return the options for the same test on a table of only the columns `kept`."""

    @staticmethod
    @abstractmethod
    def null_hypothesis(settings: Described, subject: str | None) -> str:
        """State the null about `subject`, or about all the features if that is None."""

    @staticmethod
    @abstractmethod
    def account(settings: Described, independent: bool) -> str:
        """Say in a line how the test was run. Call it exact only if rows seem `independent`."""

    @staticmethod
    def rows_account(settings: Described) -> str:
        """Say, to end the line on the data, how its rows were used."""
        return ""

    @staticmethod
    def draws_account(settings: Described) -> str:
        """Say how many permutations were drawn."""
        return f"{settings['n_permutations']:,}"

    @property
    def revision(self) -> int:
        """Counts the releases in which its results changed, so that a checkpoint can tell."""
        return 1

    @property
    def min_pvalue(self) -> float:
        return min(1.0, penalty(1, "none", self.common.n_repeats) / (self.n_permutations + 1))

    @property
    def flags_proxies(self) -> bool:
        """Whether a column can be significant as a mere proxy, without the user asking for it."""
        return False

    def finer(self, n_permutations: int) -> str:
        """Say how to get p-values as small as so many permutations give."""
        return f"raise n_permutations to {n_permutations:,} or more"

    def cautions(self, study: Study, groups: Sequence[Group]) -> list[str]:
        """Warn of settings at which the test goes wrong, and return the warnings."""
        return []

    def running(self) -> AbstractContextManager[None]:
        """Return a context for the calling thread to be in, while others run its tasks."""
        return nullcontext()

    def groups_per_task(self, study: Study, groups: Sequence[Group]) -> int:
        """Return how many groups gain by being tested together."""
        return 1

    def arrays(self) -> Iterable[Any]:
        """Return any data among its settings, by which a checkpoint knows them."""
        return ()

    def user_code(self, study: Study, groups: Sequence[Group]) -> list[Any]:
        """Return whatever tells the user's learner and functions from others of the same name."""
        return []

    def describe(self, study: Study) -> dict[str, Any]:
        """Return the settings, by their public names, as plain values."""
        data = study.data
        return {
            "method": self.name,
            **self.own_settings(study),
            "n_rows": study.n_observations,
            "n_columns": data.table.n_columns,
            "n_clusters": study.n_clusters,
            "n_classes": len(data.response.classes) or None,
            "weighted": (study.counted or study).data.weights is not None,
            "n_permutations": self.n_permutations,
            "n_repeats": self.common.n_repeats,
            "seed": self.common.seed,
        }

    def describe_as(self, study: Study, revision: int) -> dict[str, Any]:
        """Return them as some revision of the method did, for a checkpoint that it wrote."""
        return self.describe(study)


def check_permutations(requested: Any, default: int) -> int:
    count = default if requested is None else requested
    return check_count("n_permutations", count, 1, MAX_PERMUTATIONS)


def check_permutations_fit(count: int, bytes_each: float, cure: str = "n_permutations") -> None:
    """`bytes_each` is for a permutation itself. Its statistics take some more."""
    check_memory(count * (bytes_each + 48), f"{count:,} permutations", f"lower {cure}")
