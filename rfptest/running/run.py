"""Runs a job: on threads or an executor, with progress, resuming from a checkpoint."""

import threading
from collections.abc import Iterator, Sequence
from typing import Any

from rfptest.methods.outcome import Outcome
from rfptest.running.checkpoint import Checkpoint
from rfptest.running.job import Job, Task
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
    n_jobs, places = job.method.common.n_jobs, range(len(job.groups))
    repeats = repeats or range(job.method.common.n_repeats)
    done = checkpoint.begin(job) if checkpoint else {}
    pairs = [(repeat, place) for repeat in repeats for place in places]
    todo = [pair for pair in pairs if pair not in done]
    at_least = _SPREAD if executor is not None or checkpoint else _SHOWN if is_shown() else 1
    if job.method.thread_per_task:
        at_least = max(at_least, _SPREAD * (n_jobs > 1))
    tasks = job.tasks(todo, at_least)
    lock = threading.Lock()

    with job.method.running(), stage(label, len(pairs), len(done)) as testing:

        def report(task: Task, outcomes: list[Outcome]) -> None:
            with lock:
                done.update(
                    zip(((task.repeat, place) for place in task.groups), outcomes, strict=True)
                )
                if checkpoint:
                    checkpoint.add(task, outcomes)
                testing.advance(len(outcomes))

        if executor is not None:
            from rfptest.running.remote import run_remotely

            run_remotely(executor, job, tasks, report)
        else:
            across = job.method.thread_per_task and len(tasks) >= 2 * n_jobs
            runner = job.on_threads(1) if across else job
            thread_map(lambda task: report(task, runner.run(task)), tasks, n_jobs if across else 1)
    return ([done[repeat, place] for repeat in repeats] for place in places)
