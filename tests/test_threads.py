"""Cutting work up, and putting it together again in order."""

import threading
from itertools import pairwise

import pytest

from rfptest.engine.predict import threads_across
from rfptest.support.cached import cached_property
from rfptest.support.threads import spans, thread_fold, thread_map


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
