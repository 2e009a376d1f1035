"""The pool's patience, with a scripted launcher and clock: a real cluster would take hours."""

from types import SimpleNamespace

import pytest

from pipeline import SetupError
from pipeline.clusters import pool as module
from pipeline.clusters.pool import JobState, Pool
from pipeline.execution.cluster import Fate

BROKEN = JobState("ended", fate=Fate("it failed", own_exit=True))


class Queue:
    poll_seconds, idle_seconds = (0, 0), 10

    def __init__(self):
        self.jobs, self.notes, self.refusal = {}, [], None
        self.now, self.on_start = 0, JobState("running")

    def start(self, name, log):
        if self.refusal:
            raise SetupError(self.refusal)
        self.jobs[name] = self.on_start
        return name

    def states(self, jobs):
        return dict(self.jobs)

    def stop(self, jobs, wait=False):
        self.jobs |= dict.fromkeys(jobs, JobState("ended"))

    def tend(self, seconds, demand, present=()):
        for _ in range(seconds):
            self.now += 1
            self.pool.tend(demand, present, idle=())


@pytest.fixture
def queue(monkeypatch, tmp_path):
    queue = Queue()
    monkeypatch.setattr(module, "time", SimpleNamespace(monotonic=lambda: queue.now))
    queue.pool = Pool(queue, 3, tmp_path, "w", queue.notes.append)
    return queue


def test_jobs_follow_the_demand_up_to_the_maximum(queue):
    queue.tend(5, demand=1)
    assert len(queue.jobs) == 1
    queue.tend(5, demand=100, present=["w-1"])
    assert len(queue.jobs) == 3
    queue.tend(20, demand=1, present=["w-1"])
    assert queue.pool.job_ids() == ["w-1"]


def test_a_broken_node_neither_floods_the_queue_nor_stops_the_run(queue):
    queue.tend(1, demand=1)
    queue.on_start = BROKEN
    queue.tend(200, demand=2, present=["w-1"])
    assert len(queue.jobs) == 1 + 3
    assert "left no log" in queue.notes[0]
    queue.on_start = JobState("running")
    queue.tend(200, demand=2, present=["w-1"])
    assert len(queue.pool.job_ids()) == 2


def test_a_refusal_in_mid_run_is_sat_out_for_a_while(queue):
    queue.tend(2, demand=1, present=["w-1"])
    queue.refusal = "too many jobs"
    queue.tend(5000, demand=3, present=["w-1"])
    assert len(queue.notes) == 1
    queue.jobs["w-1"] = JobState("ended")
    queue.tend(600, demand=3)
    with pytest.raises(SetupError, match="too many jobs"):
        queue.tend(600, demand=3)


def test_a_job_that_runs_but_never_connects_is_given_up(queue):
    with pytest.raises(SetupError, match="has not connected"):
        queue.tend(700, demand=2)
    assert {state.phase for state in queue.jobs.values()} == {"ended"}


def test_a_queued_job_may_wait_for_ever(queue):
    queue.on_start = JobState("queued", "Priority")
    queue.tend(5000, demand=1)
    assert queue.pool.describe() == "1 queued (Priority)"
