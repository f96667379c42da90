"""The work of one call, cut into tasks that give the same results wherever they run."""

import threading
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

from rfptest.data.study import Group, Study
from rfptest.inference.base import Method, Test
from rfptest.inference.outcome import Outcome
from rfptest.support._random import derive


@dataclass(frozen=True)
class Task:
    repeat: int
    groups: tuple[int, ...]
    """Places in the job's list of groups."""


class Job:
    """The data and method of a call, and the groups to test."""

    def __init__(
        self,
        study: Study,
        groups: Sequence[Group],
        method: Method,
        keep_null: bool,
        first: Test | None = None,
    ) -> None:
        """`first` is the test of the first repeat, if the caller has prepared it."""
        self.study, self.groups, self.method, self.keep_null = study, groups, method, keep_null
        self._lock = threading.Lock()
        self._prepared: tuple[int, Test] | None = None if first is None else (0, first)
        self._first = first

    def __reduce__(self) -> tuple[Any, ...]:
        return Job, (self.study, self.groups, self.method, self.keep_null)

    def on_threads(self, n_jobs: int) -> "Job":
        method = replace(self.method, common=replace(self.method.common, n_jobs=n_jobs))
        return Job(self.study, self.groups, method, self.keep_null, self._first)

    def tasks(self, todo: Sequence[tuple[int, int]], at_least: int) -> list[Task]:
        """Batch (repeat, group) pairs into `at_least` so many tasks."""
        most = self.method.groups_per_task(self.study, self.groups)
        most = min(most, max(len(todo) // at_least, 1))
        batches: list[tuple[int, list[int]]] = []
        used: set[int] = set()
        for repeat, place in todo:
            group = self.groups[place]
            fits = batches and batches[-1][0] == repeat and len(batches[-1][1]) < most
            if not fits or not (self.method.takes_overlaps or used.isdisjoint(group)):
                batches.append((repeat, []))
                used = set()
            batches[-1][1].append(place)
            used.update(group)
        return [Task(repeat, tuple(places)) for repeat, places in batches]

    def run(self, task: Task) -> list[Outcome]:
        with self._lock:
            if self._prepared is None or self._prepared[0] != task.repeat:
                seed = derive(self.method.common.seed, task.repeat)
                self._prepared = (
                    task.repeat,
                    self.method.prepare(self.study, seed, len(self.groups)),
                )
            test = self._prepared[1]
        outcomes = test.run([self.groups[place] for place in task.groups])
        return [outcome if self.keep_null else outcome._replace(null=None) for outcome in outcomes]
