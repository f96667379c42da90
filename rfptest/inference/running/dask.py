"""Runs a job's tasks on a Dask cluster."""

import pickle
import uuid
from collections.abc import Callable, Sequence
from contextlib import suppress
from typing import Any

import cloudpickle
from distributed import as_completed

from rfptest.inference.outcome import Outcome
from rfptest.inference.running.job import Job, Task
from rfptest.support.threads import cancellable

# Dask warns of a graph of 10 MB.
_PIECE_BYTES = 4_000_000
_STOP_SECONDS = 2
_MAX_STOPS = 100

# On a worker: for each recent job, a list that holds an error once it should stop.
_stops: dict[str, list[BaseException]] = {}


def run_on_dask(
    client: Any, job: Job, tasks: Sequence[Task], report: Callable[[Task, list[Outcome]], None]
) -> None:
    # The job is the result of tasks, not scattered data: Dask copies it to each worker
    # once, and can make it again if every worker that had it dies.
    token, payload = uuid.uuid4().hex, cloudpickle.dumps(job)
    pieces = [
        client.submit(bytes, payload[start : start + _PIECE_BYTES], pure=False)
        for start in range(_PIECE_BYTES, len(payload), _PIECE_BYTES)
    ]
    loaded = client.submit(_Loaded, token, payload[:_PIECE_BYTES], *pieces, pure=False)
    futures = {
        client.submit(_Loaded.run, loaded, _Opaque(task), pure=False): task for task in tasks
    }
    del pieces
    try:
        for future in as_completed(futures, loop=client.loop):
            report(futures[future], future.result())
    except BaseException:
        # Cancelling drops the tasks that wait, but not those that run.
        client.cancel(list(futures))
        with suppress(Exception):
            client.sync(client.run, _stop, token, on_error="ignore", callback_timeout=_STOP_SECONDS)
        raise
    finally:
        client.cancel([loaded, *futures])


def _errors(token: str) -> list[BaseException]:
    for old in list(_stops)[:-_MAX_STOPS]:
        _stops.pop(old, None)
    return _stops.setdefault(token, [])


def _stop(token: str) -> None:
    _errors(token).append(KeyboardInterrupt())


class _Opaque:
    """Keeps Dask from looking inside a task."""

    def __init__(self, task: Task) -> None:
        self.task = task


class _Loaded:
    """A job on a Dask worker."""

    def __init__(self, token: str, *pieces: bytes) -> None:
        self.token = token
        self.job: Job = pickle.loads(b"".join(pieces))

    def run(self, wrapped: _Opaque) -> list[Outcome]:
        return cancellable(_errors(self.token), self.job.run, wrapped.task)
