"""The work of one call, cut into tasks that give the same results wherever they run."""

import threading
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

from rfptest.data.study import Group, Study
from rfptest.methods.blocks import BlockTest
from rfptest.methods.settings import Settings
from rfptest.methods.trees import TreeTest
from rfptest.permute.outcome import Outcome
from rfptest.sampling._draw import derive

# The muted forests of one task share work, and are all in memory together.
_MAX_GROUPS = 256
_MAX_BYTES = 256_000_000
# A smaller task loses some sharing, but can be spread about, saved and shown as progress.
_SMALL_TASK_GROUPS = 32
_SMALL_TASKS = 16


@dataclass(frozen=True)
class Task:
    repeat: int
    groups: tuple[int, ...]
    """Places in the job's list of groups."""


class Job:
    """The data and settings of a call, and the groups to test."""

    def __init__(
        self, study: Study, groups: Sequence[Group], settings: Settings, keep_null: bool
    ) -> None:
        self.study, self.groups, self.settings, self.keep_null = study, groups, settings, keep_null
        self._lock = threading.Lock()
        self._prepared: tuple[int, TreeTest | BlockTest] | None = None

    def __reduce__(self) -> tuple[Any, ...]:
        return Job, (self.study, self.groups, self.settings, self.keep_null)

    def on_threads(self, n_jobs: int) -> "Job":
        return Job(self.study, self.groups, replace(self.settings, n_jobs=n_jobs), self.keep_null)

    def tasks(self, todo: Sequence[tuple[int, int]], small: bool) -> list[Task]:
        """Batch (repeat, group) pairs. No column is in two groups of one task."""
        most = self._most_groups()
        if small:
            most = min(most, _SMALL_TASK_GROUPS, max(len(todo) // _SMALL_TASKS, 1))
        batches: list[tuple[int, list[int]]] = []
        used: set[int] = set()
        for repeat, place in todo:
            group = self.groups[place]
            fits = batches and batches[-1][0] == repeat and len(batches[-1][1]) < most
            if not fits or not used.isdisjoint(group):
                batches.append((repeat, []))
                used = set()
            batches[-1][1].append(place)
            used.update(group)
        return [Task(repeat, tuple(places)) for repeat, places in batches]

    def run(self, task: Task) -> list[Outcome]:
        with self._lock:
            if self._prepared is None or self._prepared[0] != task.repeat:
                self._prepared = task.repeat, self._prepare(derive(self.settings.seed, task.repeat))
            test = self._prepared[1]
        outcomes = test.run([self.groups[place] for place in task.groups])
        return [outcome if self.keep_null else replace(outcome, null=None) for outcome in outcomes]

    def _prepare(self, key: int) -> TreeTest | BlockTest:
        if self.settings.method == "blocks":
            return BlockTest(self.study, self.settings, key)
        return TreeTest(self.study, self.settings, key, lone=len(self.groups) == 1)

    def _most_groups(self) -> int:
        settings, data = self.settings, self.study.data
        if settings.method == "blocks" or settings.learner is not None:
            return 1
        each = settings.bagging.bytes_needed(data.response.values.shape[1])
        each += 16 * data.table.n_rows * max(map(len, self.groups))
        each += 16 * settings.n_permutations * (settings.loss != "squared_error")
        return max(1, min(_MAX_GROUPS, _MAX_BYTES // each))
