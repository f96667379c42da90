"""Interrupts, threads, forks and memory."""

import multiprocessing
import os
import signal
import subprocess
import sys
import textwrap
import time
import tracemalloc
from concurrent.futures import ThreadPoolExecutor
from functools import partial

import numpy as np
import pytest
from support import caps_memory, same_numbers, simple

import rfptest
from rfptest.api import features as api
from rfptest.forests.bagging import check_jobs
from rfptest.support import limits

linux = pytest.mark.skipif(sys.platform != "linux", reason="uses Linux signals and limits")


def python(code):
    prelude = "import numpy as np, rfptest, warnings; warnings.simplefilter('ignore')\n"
    command = [sys.executable, "-u", "-c", prelude + textwrap.dedent(code)]
    return subprocess.Popen(command, stdout=subprocess.PIPE, text=True)


@linux
@pytest.mark.parametrize(
    "call",
    [
        "rfptest.Forest(n_trees=40, subsample_size=400_000, mtry=20, n_jobs=2).fit(X, y)",
        "rfptest.importance(X, y, method='blocks', n_repeats=50, n_jobs=2)",
        "rfptest.feature_test(X[:9000], y[:9000], 0, loss='absolute_error', n_permutations=10**6)",
    ],
)
def test_ctrl_c_stops_a_run_and_leaves_the_interpreter_usable(call):
    """Each call would run for minutes. benchmarks/scale.py times how soon they stop."""
    code = f"""
        import signal, threading
        signal.signal(signal.SIGINT, signal.default_int_handler)
        X, y = np.random.default_rng(0).random((400_000, 20)), np.arange(400_000.0) % 1013
        try:
            print("started")
            {call}
        except KeyboardInterrupt:
            again = rfptest.feature_test(X[:300], X[:300, 0], 0, rng=0)
            for thread in set(threading.enumerate()) - {{threading.current_thread()}}:
                thread.join(20)
            print(threading.active_count(), again.pvalue)
    """
    with python(code) as child:
        try:
            assert child.stdout.readline() == "started\n"
            time.sleep(1)
            child.send_signal(signal.SIGINT)
            assert child.communicate(timeout=30)[0] == "1 0.001\n"
        finally:
            child.kill()


def one_run(seed):
    return rfptest.importance(
        *simple(2000), method=["trees", "blocks"][seed % 2], rng=seed, n_jobs=2
    )


def test_calls_from_several_threads_do_not_disturb_each_other():
    with ThreadPoolExecutor(4) as threads:
        assert all(map(same_numbers, threads.map(one_run, range(8)), map(one_run, range(8))))


@linux
@pytest.mark.filterwarnings("ignore:.*fork:DeprecationWarning")
def test_a_call_after_a_fork_works():
    expected, fork = one_run(0), multiprocessing.get_context("fork")
    child = fork.Process(
        target=lambda: sys.exit(0 if same_numbers(one_run(0), expected) else 1), daemon=True
    )
    child.start()
    child.join(60)
    assert child.exitcode == 0


@linux
def test_the_default_thread_count_follows_cpu_affinity():
    allowed = os.sched_getaffinity(0)
    try:
        os.sched_setaffinity(0, {min(allowed)})
        assert check_jobs(None) == 1
    finally:
        os.sched_setaffinity(0, allowed)
    assert check_jobs(None) == len(allowed)


@pytest.mark.parametrize("dtype", [np.float32, np.float64])
def test_a_memory_mapped_table_is_not_copied(dtype, tmp_path):
    np.save(tmp_path / "X.npy", np.random.default_rng(0).random((100_000, 200), dtype))
    X = np.load(tmp_path / "X.npy", mmap_mode="r")
    tracemalloc.start()
    result = rfptest.feature_test(X, X[:, 0], 0, n_trees=10, rng=0)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert result.pvalue == 0.001
    assert peak < X.nbytes / 8


def test_requests_past_the_limits_or_memory_are_refused_at_once():
    X, y = simple(300_000, 1)
    with pytest.raises(MemoryError, match="lower n_trees or subsample_size"):
        rfptest.feature_test(X, y, 0, n_trees=10**6, subsample_size=200_000)
    with pytest.raises(MemoryError, match="lower n_permutations"):
        rfptest.feature_test(
            X, y, 0, n_trees=10**6, subsample_size=2, n_permutations=10**8, swap="trees"
        )
    with pytest.raises(MemoryError, match="lower n_permutations"):
        rfptest.feature_test(X, y, 0, n_blocks=256, n_permutations=10**8, loss="absolute_error")
    with pytest.raises(ValueError, match="the limit is 500,000,000 rows"):
        rfptest.overall_test(np.broadcast_to(1.0, (2**31, 2)), y)
    with pytest.raises(ValueError, match="up to 1,000"):
        rfptest.overall_test(X, np.arange(300_000) % 2000, task="classification")


@caps_memory
def test_a_failed_allocation_is_a_memory_error():
    code = """
        import resource
        rfptest.support.limits.memory_size = lambda: float("inf")
        X, y = np.random.default_rng(0).random((200_000, 8)), np.arange(200_000.0)
        used = int(open("/proc/self/statm").read().split()[0]) * resource.getpagesize()
        for spare in (1, 8, 32, 34, 36, 40, 50):
            resource.setrlimit(resource.RLIMIT_AS, (used + spare * 2**20, resource.RLIM_INFINITY))
            try:
                rfptest.Forest(n_trees=400, subsample_size=20_000, n_jobs=1).fit(X, y)
            except MemoryError:
                print("refused")
    """
    with python(code) as child:
        assert child.communicate()[0] == "refused\n" * 7
        assert child.returncode == 0


def test_repeats_keep_one_null_between_them(monkeypatch):
    call = partial(rfptest.feature_test, *simple(), 1, n_trees=4, n_repeats=60, rng=0, n_jobs=1)
    tracemalloc.start()
    result = call(n_permutations=50_000)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 15 * result.null_distribution.nbytes
    monkeypatch.setattr(api, "_MAX_KEPT_NULLS", 10**9)
    assert np.array_equal(call(n_permutations=50_000).null_distribution, result.null_distribution)


def test_the_memory_estimate_counts_blocks(monkeypatch):
    monkeypatch.setattr(limits, "memory_size", lambda: 2e9)
    with pytest.raises(MemoryError, match="n_blocks"):
        rfptest.feature_test(*simple(600), 0, method="blocks", n_blocks=256, n_permutations=10**7)


@pytest.mark.parametrize(
    ("line", "file"),
    [("0::/a/b", "a/memory.max"), ("4:memory:/a/b", "memory/a/memory.limit_in_bytes")],
)
def test_a_limit_on_an_enclosing_control_group_counts(line, file, tmp_path, monkeypatch):
    (tmp_path / file).parent.mkdir(parents=True)
    (tmp_path / file).write_text("12345\n")
    (tmp_path / "own").write_text(f"{line}\n")
    monkeypatch.setattr(limits, "_CGROUPS", tmp_path)
    monkeypatch.setattr(limits, "_OWN_CGROUPS", tmp_path / "own")
    assert limits.memory_size() == 12345


def test_the_default_thread_count_follows_a_cpu_quota(monkeypatch):
    monkeypatch.setattr("joblib.externals.loky.backend.context._cpu_count_cgroup", lambda _: 1)
    assert check_jobs(None) == 1


def test_scores_count_levels_when_they_refuse_what_cannot_fit(monkeypatch):
    X, y = np.random.default_rng(0).integers(100, size=(5000, 8)), np.arange(5000.0)
    monkeypatch.setattr(limits, "memory_size", lambda: 6e7)
    assert rfptest.feature_test(X, y, 0, method="scores", n_jobs=1).pvalue > 0
    with pytest.raises(MemoryError, match="merge rare levels"):
        rfptest.analyze(X, y, categorical=range(8), n_jobs=1)
