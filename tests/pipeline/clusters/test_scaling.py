"""The user's own Dask cluster as it grows, pauses and retires workers, all within this process."""

import logging
import signal
import threading
import time
from contextlib import contextmanager

import pytest
from distributed import Client, LocalCluster, get_worker
from distributed.core import Status

import pipeline
import pipeline.tasks.run
from tests.support.runs import LONG, SMALL, wait_until

pytestmark = pytest.mark.slow


@contextmanager
def cluster_of(workers, threads=1):
    with (
        LocalCluster(
            n_workers=workers,
            threads_per_worker=threads,
            processes=False,
            protocol="tcp://",
            host="127.0.0.1",
            dashboard_address="127.0.0.1:0",
            worker_dashboard_address="127.0.0.1:0",
            memory_limit=0,
            silence_logs=logging.CRITICAL,
        ) as cluster,
        Client(cluster, set_as_default=False) as client,
    ):
        yield cluster, client


@pytest.fixture(autouse=True)
def no_hang():
    """A run that is held up would wait for ever."""

    def fail(*_):
        pytest.fail("waited in vain")

    previous = signal.signal(signal.SIGALRM, fail)
    signal.alarm(120)
    yield
    signal.alarm(0)
    signal.signal(signal.SIGALRM, previous)


def before_each_solve(monkeypatch, action):
    real = pipeline.tasks.run.time_average

    def solve(*problem, **options):
        action(options)
        return real(*problem, **options)

    monkeypatch.setattr(pipeline.tasks.run, "time_average", solve)


def test_workers_with_several_threads_still_come_one_for_each_task(tmp_path, monkeypatch):
    solving, together = [], threading.Event()

    def wait_for_two_others(_):
        """Dask may retire a worker that has just begun. Its thread lives on, and does not count."""
        solving.append(get_worker())
        if len({worker for worker in solving if worker.status == Status.running}) >= 3:
            together.set()
        assert together.wait(60)

    before_each_solve(monkeypatch, wait_for_two_others)
    with cluster_of(0, threads=4) as (cluster, client):
        cluster.adapt(minimum=0, maximum=3, interval="100ms")
        cube = pipeline.run(LONG | {"L": [4, 5, 6]}, tmp_path, client, threads=1, progress=False)
        assert (cube.status == "done").all()
        wait_until(lambda: not client.nthreads())
        assert not cluster.scheduler.tasks


@pytest.mark.parametrize("is_adaptive", [False, True])
def test_a_paused_worker_holds_nothing_up(tmp_path, monkeypatch, capsys, is_adaptive):
    def pause_the_first(_):
        worker = get_worker()
        names.append(worker.name)
        if len(names) == 1:
            worker.loop.add_callback(setattr, worker, "status", Status.paused)
            if not is_adaptive:
                threading.Timer(2, cluster.scale, [2]).start()

    names = []
    with cluster_of(1) as (cluster, client):
        pipeline.run(SMALL | {"states": ["up"], "D": 4}, tmp_path, client, progress=False)
        before_each_solve(monkeypatch, pause_the_first)  # from here on, one task at a time is ready
        if is_adaptive:
            cluster.adapt(minimum=1, maximum=2, interval="100ms")
        cube = pipeline.run(SMALL | {"states": ["up"], "D": 16}, tmp_path, client)
    assert (cube.status == "done").all()
    assert len(set(names)) == len(names) == 2
    assert is_adaptive or f"worker {names[0]} is paused by Dask" in capsys.readouterr().err


def test_a_retired_worker_gives_up_its_solve(tmp_path, monkeypatch):
    def slow_the_first(options):
        def observe(progress):
            observer(progress)
            if progress.step == 2:
                threading.Thread(target=client.retire_workers, args=([worker.address],)).start()
            steps.append(progress.step)
            time.sleep(0.5)

        worker, observer = get_worker(), options["observer"]
        names.append(worker.name)
        if len(names) == 1:
            options["observer"] = observe

    names, steps = [], []
    before_each_solve(monkeypatch, slow_the_first)
    with cluster_of(2) as (_, client):
        cube = pipeline.run(LONG, tmp_path, client, progress=False)
        wait_until(lambda: len(client.nthreads()) == 1)
    assert (cube.status == "done").all()
    assert len(set(names)) == 2
    assert len(steps) < 30  # of over 40
