"""Cutting work up, and putting it together again in order."""

import subprocess
import sys
import threading
import time
from itertools import pairwise

import pytest

from rfptest.engine.predict import threads_across
from rfptest.support.cached import cached_property
from rfptest.support.threads import check_cancelled, spans, thread_fold, thread_map


@pytest.mark.parametrize("n_jobs", [1, 2, 7])
@pytest.mark.parametrize("count", [1, 2, 9, 250])
@pytest.mark.parametrize("steps", [0, 3e5, 1e12])
def test_spans_cover_everything_once(count, n_jobs, steps):
    cut = spans(count, n_jobs, steps)
    assert (cut[0][0], cut[-1][1]) == (0, count)
    assert all(first < last for first, last in cut)
    assert all(one[1] == other[0] for one, other in pairwise(cut))


def test_a_fold_takes_results_in_order_though_they_come_out_of_it():
    third_done, taken = threading.Event(), []

    def work(item):
        if item == 0:
            assert third_done.wait(10)
        if item == 3:
            third_done.set()
        return item

    thread_fold(work, range(6), 2, taken.append)
    assert taken == list(range(6))


@pytest.mark.parametrize(("n_chunks", "n_jobs", "expected"), [(1, 8, 1), (18, 2, 2), (999, 64, 16)])
def test_threads_take_whole_chunks_when_there_are_many(n_chunks, n_jobs, expected):
    assert threads_across(n_chunks, n_jobs) == expected


def test_threads_make_a_cached_property_side_by_side_and_share_the_first():
    both_inside = threading.Barrier(2, timeout=10)

    class Shared:
        @cached_property
        def value(self):
            return [both_inside.wait()]

    shared = Shared()
    first, second = thread_map(lambda _: shared.value, range(2), 2)
    assert first is second is shared.value


@pytest.mark.parametrize("failing", [0, 1])
def test_the_first_error_is_raised_and_stops_the_rest(failing):
    both_inside, begun = threading.Barrier(2, timeout=10), []

    def work(item):
        begun.append(item)
        both_inside.wait()
        if item == failing:
            raise KeyError(item)
        for _ in range(10_000):
            check_cancelled()
            time.sleep(1e-3)
        begun.append("not stopped")

    with pytest.raises(KeyError):
        thread_map(work, range(100), 2)
    assert sorted(begun) == [0, 1]


def test_a_thread_that_outlives_the_main_one_can_still_map():
    code = """if True:
        import threading
        from rfptest.support.threads import thread_map
        def late():
            threading.main_thread().join()
            print(thread_map(abs, [-1, -2, -3], 2))
        threading.Thread(target=late).start()
    """
    assert subprocess.check_output([sys.executable, "-c", code], text=True) == "[1, 2, 3]\n"
