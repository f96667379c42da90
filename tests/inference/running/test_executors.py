"""Work that is spread about, or resumed, gives the local result."""

import multiprocessing
import os
import signal
import time
from concurrent.futures import ProcessPoolExecutor, ThreadPoolExecutor

import pandas as pd
import pytest
from distributed import Client, LocalCluster
from support import ROOT, same_numbers, simple

import rfptest
from rfptest.command.main import main
from rfptest.inference.running import checkpoint, job, run

X, Y = simple(300, 40)
OPTIONS = {"n_trees": 10, "n_repeats": 2, "rng": 0, "n_jobs": 1}


@pytest.fixture
def client():
    options = {
        "host": "127.0.0.1",
        "dashboard_address": None,
        "scheduler_kwargs": {"dashboard_address": "127.0.0.1:0"},
    }
    with (
        LocalCluster(n_workers=2, threads_per_worker=1, **options) as cluster,
        Client(cluster, set_as_default=False) as client,
    ):
        yield client


@pytest.mark.parametrize("method", ["trees", "blocks"])
def test_threads_and_processes_give_the_local_result(method):
    sent = []

    class Counting(ProcessPoolExecutor):
        def submit(self, function, *arguments):
            sent.append(any(isinstance(argument, bytes) for argument in arguments))
            return super().submit(function, *arguments)

    expected = rfptest.importance(X, Y, method=method, **OPTIONS)
    for executor in (ThreadPoolExecutor(3), Counting(2, multiprocessing.get_context("spawn"))):
        with executor:
            assert same_numbers(
                rfptest.importance(X, Y, method=method, executor=executor, **OPTIONS), expected
            )
    # A worker that starts late can miss the first round, and need the data again.
    assert 2 <= sum(sent) <= 4 < len(sent) / 3


def test_dask_survives_a_worker_killed_mid_run(client, monkeypatch):
    options = {"method": "blocks", "muting": "conditional", **OPTIONS}
    expected, victims = rfptest.importance(X, Y, **options), list(client.run(os.getpid).values())
    done = []

    def kill_after_five(self, task, outcomes):
        done.append(task)
        if len(done) == 5:
            os.kill(victims[0], signal.SIGKILL)

    monkeypatch.setattr(checkpoint.Checkpoint, "add", kill_after_five)
    monkeypatch.setattr(checkpoint.Checkpoint, "begin", lambda self, job: {})
    result = rfptest.importance(X, Y, executor=client, checkpoint=ROOT / "unused", **options)
    assert same_numbers(result, expected)
    assert len(done) == 80
    client.wait_for_workers(2)
    assert victims[0] not in client.run(os.getpid).values()


def test_the_command_and_a_clients_executor_use_the_cluster(client, tmp_path, capsys):
    pd.DataFrame(X[:, :6], columns=list("abcdef")).assign(y=Y).to_csv(
        tmp_path / "a.csv", index=False
    )
    words = ["importance", str(tmp_path / "a.csv"), "--target", "y", "--seed", "0"]
    assert main(words) == 0
    local = capsys.readouterr().out
    assert main([*words, "--scheduler", client.scheduler.address]) == 0
    assert capsys.readouterr().out == local
    assert client.run_on_scheduler(lambda dask_scheduler: dask_scheduler.n_tasks) == 7
    remote = rfptest.feature_test(X, Y, 1, executor=client.get_executor(), **OPTIONS)
    assert same_numbers(remote, rfptest.feature_test(X, Y, 1, **OPTIONS))


@pytest.mark.parametrize("method", ["trees", "blocks"])
def test_an_interrupted_run_resumes_without_redoing_features(method, tmp_path, monkeypatch):
    path, ran, real_run, limit = tmp_path / "run.jsonl", [], job.Job.run, 30

    def counted(self, task):
        if len(ran) >= limit:
            raise KeyboardInterrupt
        ran.extend((task.repeat, place) for place in task.groups)
        return real_run(self, task)

    options = {**OPTIONS, "method": method, "rng": None}
    monkeypatch.setattr(job.Job, "run", counted)
    with pytest.raises(KeyboardInterrupt):
        rfptest.importance(X, Y, checkpoint=path, **options)
    with path.open("a") as file:
        file.write('{"repeat": 1, "gro')  # as if the power had failed
    limit = 1000
    resumed = rfptest.importance(X, Y, checkpoint=path, **options)
    assert len(ran) == len(set(ran)) == 80
    assert same_numbers(rfptest.importance(X, Y, checkpoint=path, **options), resumed)
    assert len(ran) == 80
    assert same_numbers(rfptest.importance(X, Y, **{**options, "rng": resumed.seed}), resumed)


def test_a_checkpoint_of_other_work_or_another_file_is_left_alone(tmp_path):
    path = tmp_path / "run.jsonl"
    rfptest.importance(X, Y, [0], checkpoint=path, **OPTIONS)
    before = path.read_bytes()
    for y, change in ((Y[::-1], {}), (Y, {"n_trees": 11}), (Y, {"rng": 1})):
        with pytest.raises(ValueError, match="other data, settings or seed"):
            rfptest.importance(X, y, [0], checkpoint=path, **{**OPTIONS, **change})
    assert path.read_bytes() == before
    path.write_text("my notes")
    with pytest.raises(ValueError, match="not a readable checkpoint"):
        rfptest.importance(X, Y, checkpoint=path)
    assert path.read_text() == "my notes"


def test_a_checkpoint_of_format_1_still_resumes(tmp_path, monkeypatch):
    path = tmp_path / "run.jsonl"
    path.write_bytes((ROOT / "tests" / "saved" / "checkpoint-1.jsonl").read_bytes())
    monkeypatch.delattr(run.Job, "run")
    cells = [[row % 7, row % 5] for row in range(40)]
    result = rfptest.importance(cells, [row[0] for row in cells], swap="trees", checkpoint=path)
    assert (result.seed, result.pvalues[0]) == (5, 0.001)


def test_a_lambda_reaches_another_process():
    options = {"loss": lambda y, prediction: abs(y - prediction), "n_permutations": 99, **OPTIONS}
    with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as executor:
        remote = rfptest.feature_test(X, Y, 0, executor=executor, **options)
    assert same_numbers(remote, rfptest.feature_test(X, Y, 0, **options))


@pytest.mark.filterwarnings("error:Sending large graph")
def test_a_large_table_goes_to_dask_in_pieces(client):
    table, y = simple(200_000, 10)
    remote = rfptest.feature_test(table, y, 0, executor=client, **OPTIONS)
    assert same_numbers(remote, rfptest.feature_test(table, y, 0, **OPTIONS))


def test_ctrl_c_stops_dasks_workers(client, monkeypatch):
    def busy():
        return sum(client.run(lambda dask_worker: len(dask_worker.active_threads)).values())

    def interrupt_once_running(futures, loop):
        while not any("run" in str(keys) for keys in client.processing().values()) or not busy():
            time.sleep(0.05)
        time.sleep(1)
        raise KeyboardInterrupt

    monkeypatch.setattr("rfptest.inference.running.dask.as_completed", interrupt_once_running)
    with pytest.raises(KeyboardInterrupt):  # Left alone, the task would run for many minutes.
        rfptest.feature_test(
            *simple(40_000), 0, loss="absolute_error", n_permutations=10**6, executor=client
        )
    deadline = time.monotonic() + 30
    while busy() and time.monotonic() < deadline:
        time.sleep(0.1)
    assert not busy()
