"""Runs work on threads that last for one call, so a fork inherits none."""

import threading
from collections.abc import Callable, Iterable
from concurrent.futures import FIRST_EXCEPTION, CancelledError, ThreadPoolExecutor, wait
from contextlib import suppress
from itertools import pairwise
from typing import Any, TypeVar

from rfptest.support.progress import is_shown, stage

T = TypeVar("T")
R = TypeVar("R")

# Starting a thread costs about as much as this many steps of a few nanoseconds.
_STEPS_PER_THREAD = 100_000
_STEPS_WORTH_SHOWING = 300_000_000
_PATIENCE_SECONDS = 0.2

_local = threading.local()


def usable_cores() -> int:
    """Count the cores that this process may use, by its affinity and any CPU quota."""
    from joblib import cpu_count  # It is slow to import, and a run on one thread has no need.

    return cpu_count()


def check_cancelled() -> None:
    """Raise if the call that this thread works for has failed or been interrupted."""
    if any(getattr(_local, "failures", ())):
        raise CancelledError


def cancellable(errors: list[BaseException], function: Callable[[T], R], item: T) -> R:
    """Call a function that gives up, at its next check, once `errors` holds anything."""
    outer = getattr(_local, "failures", ())
    _local.failures = (*outer, errors)
    try:
        return function(item)
    finally:
        _local.failures = outer


def spans(count: int, n_jobs: int, steps: float) -> list[tuple[int, int]]:
    """Cut 0..count into as many ranges as `steps` of work make worthwhile.

    They shrink toward the end, so that the threads finish together.
    """
    if steps < 2 * _STEPS_PER_THREAD:
        return [(0, count)]
    if is_shown() and steps > _STEPS_WORTH_SHOWING:
        return list(pairwise(sorted({count * part // 50 for part in range(51)})))
    if n_jobs == 1:
        return [(0, count)]
    fewest = max(int(count * _STEPS_PER_THREAD / steps), count // (48 * n_jobs), 1)
    cuts = [0]
    while cuts[-1] < count:
        left = count - cuts[-1]
        cuts.append(cuts[-1] + (max(left // (2 * n_jobs), fewest) if left >= 2 * fewest else left))
    return list(pairwise(cuts))


def thread_map(
    function: Callable[[T], R], items: Iterable[T], n_jobs: int, label: str = ""
) -> list[R]:
    """Map on up to `n_jobs` threads, this one included. The first error stops them all.

    With a `label`, it is a stage of any progress bar.
    """
    todo = list(items)
    if label and is_shown():
        with stage(label, len(todo)) as own:

            def counted(item: T) -> R:
                result = function(item)
                own.advance()
                return result

            return thread_map(counted, todo, n_jobs)
    if n_jobs == 1 or len(todo) < 2:
        return [function(item) for item in todo]
    # Each thread draws from one queue: a future for each item would slow a millisecond's call.
    queue, results = enumerate(todo), dict[int, R]()
    errors: list[BaseException] = []

    def drain(outer: tuple[list[BaseException], ...]) -> None:
        _local.failures = (*outer, errors)
        try:
            for index, item in queue:
                check_cancelled()
                results[index] = function(item)
        except BaseException as error:
            errors.append(error)
            raise
        finally:
            _local.failures = outer

    outer, helpers = getattr(_local, "failures", ()), list[Any]()
    pool = ThreadPoolExecutor(n_helpers := min(n_jobs, len(todo)) - 1)
    try:
        with suppress(RuntimeError):  # No thread is to be had, or the main one has ended.
            helpers.extend(pool.submit(drain, outer) for _ in range(n_helpers))
        drain(outer)
        wait(helpers, return_when=FIRST_EXCEPTION)
    except BaseException as error:
        errors.append(error)
    pool.shutdown(wait=not errors)
    if errors:
        wait(helpers, _PATIENCE_SECONDS)  # A thread that is deep in NumPy is left to stop later.
        raise errors[0]
    return [results[index] for index in range(len(todo))]


def side_by_side(n_jobs: int, *work: Callable[[], Any]) -> list[Any]:
    """Call some functions that do not wait for each other."""
    return thread_map(lambda function: function(), work, n_jobs)


def thread_fold(
    function: Callable[[T], R],
    items: Iterable[T],
    n_jobs: int,
    take: Callable[[R], None],
    label: str = "",
) -> None:
    """Map on threads, handing `take` each result in order, as soon as its turn comes."""
    lock, turn = threading.Lock(), 0
    early: dict[int, R] = {}

    def run(numbered: tuple[int, T]) -> None:
        nonlocal turn
        result = function(numbered[1])
        with lock:
            early[numbered[0]] = result
            while turn in early:
                take(early.pop(turn))
                turn += 1

    thread_map(run, enumerate(items), n_jobs, label)
