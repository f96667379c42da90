"""Runs a job: on threads or an executor, with progress, resuming from a checkpoint."""

import threading
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from typing import Any

from rfptest.inference.outcome import Outcome
from rfptest.inference.running.checkpoint import Checkpoint
from rfptest.inference.running.job import Job, Task
from rfptest.support.progress import is_shown, stage
from rfptest.support.threads import thread_map

# Smaller tasks lose some sharing, but can be spread about and saved, or shown as progress.
_SPREAD, _SHOWN = 16, 4


def run_job(
    job: Job,
    executor: Any = None,
    checkpoint: Checkpoint | None = None,
    repeats: Sequence[int] = (),
    label: str = "testing",
) -> Iterator[list[Outcome]]:
    """Return each group's outcomes, one for each repeat, or for each of `repeats`."""
    with running(job, executor, checkpoint, repeats, label) as run:
        return run(range(len(job.groups)))


@contextmanager
def running(
    job: Job, executor: Any, checkpoint: Checkpoint | None, repeats: Sequence[int], label: str
) -> Iterator[Callable[[Sequence[int]], Iterator[list[Outcome]]]]:
    """Yield a function that does as `run_job` for the groups at some places."""
    n_jobs, lock = job.method.common.n_jobs, threading.Lock()
    on_one_thread = job.on_threads(1) if n_jobs > 1 else job
    repeats = repeats or range(job.method.common.n_repeats)
    done = checkpoint.begin(job) if checkpoint else {}
    at_least = _SPREAD if executor is not None or checkpoint else _SHOWN if is_shown() else 1
    if job.method.thread_per_task:
        at_least = max(at_least, _SPREAD * (n_jobs > 1))

    def report(task: Task, outcomes: list[Outcome]) -> None:
        with lock:
            done.update(zip(((task.repeat, place) for place in task.groups), outcomes, strict=True))
            if checkpoint:
                checkpoint.add(task, outcomes)
            testing.advance(len(outcomes))

    def run(places: Sequence[int]) -> Iterator[list[Outcome]]:
        todo = [(one, place) for one in repeats for place in places if (one, place) not in done]
        tasks = job.tasks(todo, at_least)
        if executor is not None:
            from rfptest.inference.running.remote import run_remotely

            run_remotely(executor, job, tasks, report)
        else:
            across = job.method.thread_per_task and len(tasks) >= 2 * n_jobs
            runner = on_one_thread if across else job
            thread_map(lambda task: report(task, runner.run(task)), tasks, n_jobs if across else 1)
        return ([done[repeat, place] for repeat in repeats] for place in places)

    with job.method.running(), stage(label, len(repeats) * len(job.groups), len(done)) as testing:
        yield run
