"""Runs a job's tasks on a Dask client or any `concurrent.futures` executor."""

import pickle
import sys
import threading
import uuid
from collections import deque
from collections.abc import Callable, Sequence
from concurrent.futures import FIRST_COMPLETED, Future, ThreadPoolExecutor, wait
from typing import Any

import cloudpickle

from rfptest.inference.outcome import Outcome
from rfptest.inference.running.job import Job, Task
from rfptest.support.threads import cancellable, usable_cores

Report = Callable[[Task, list[Outcome]], None]

# A worker of a plain executor keeps its latest jobs here, by token.
_held: dict[str, Job] = {}
_held_lock = threading.Lock()
_MAX_HELD = 2
_POLL_SECONDS = 0.2


def run_remotely(executor: Any, job: Job, tasks: Sequence[Task], report: Report) -> None:
    """Run the tasks, and call `report` on this thread as each one ends."""
    if not callable(getattr(executor, "submit", None)):
        raise TypeError(
            f"executor must be a Dask Client or a concurrent.futures executor, not {executor!r}"
        )
    distributed = sys.modules.get("distributed")
    client = getattr(executor, "_client", executor)  # A Client's own executor wraps it.
    if distributed and isinstance(client, distributed.Client):
        from rfptest.inference.running.dask import run_on_dask

        run_on_dask(client, job, tasks, report)
    else:
        _run_on_executor(executor, job, tasks, report)


def _run_on_executor(executor: Any, job: Job, tasks: Sequence[Task], report: Report) -> None:
    """Keep one task in flight for each worker, and send the job only to one that lacks it.

    An executor does not say where a task will run. But when a worker answers that it lacks
    the job, it is the only idle one, so it gets the task again, this time with the job.
    """
    n_workers = getattr(executor, "_max_workers", None) or usable_cores()
    in_process = isinstance(executor, ThreadPoolExecutor)
    token, payload = uuid.uuid4().hex, None if in_process else _pickled(job)
    waiting, stop = deque(tasks), list[BaseException]()
    flying: dict[Future[Any], Task] = {}

    def send(task: Task, with_job: bool) -> None:
        if in_process:
            flying[executor.submit(cancellable, stop, job.run, task)] = task
        else:
            flying[executor.submit(_run_held, token, payload if with_job else None, task)] = task

    try:
        while waiting and len(flying) < n_workers:
            send(waiting.popleft(), True)
        while flying:
            for future in wait(flying, _POLL_SECONDS, FIRST_COMPLETED).done:
                task, outcomes = flying.pop(future), future.result()
                if outcomes is None:
                    send(task, True)
                    continue
                if waiting:
                    send(waiting.popleft(), False)
                report(task, outcomes)
    except BaseException as error:
        stop.append(error)
        for future in flying:
            future.cancel()
        raise


def _pickled(job: Job) -> bytes:
    try:
        return cloudpickle.dumps(job, pickle.HIGHEST_PROTOCOL)
    except (pickle.PicklingError, AttributeError, TypeError) as error:
        raise TypeError(
            f"this executor needs options that pickle ({error}); "
            "keep locks and open files out of the loss, muting and learner"
        ) from None


def _run_held(token: str, payload: bytes | None, task: Task) -> list[Outcome] | None:
    """Run a task on a worker. Returns None if the job has not reached it yet."""
    with _held_lock:
        if token not in _held:
            if payload is None:
                return None
            if len(_held) >= _MAX_HELD:
                del _held[next(iter(_held))]
            _held[token] = pickle.loads(payload)
        job = _held[token]
    return job.run(task)
