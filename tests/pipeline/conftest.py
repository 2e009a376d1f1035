import itertools
import logging

import pytest
from distributed import Client, LocalCluster

import pipeline
import pipeline.tasks.run
from tests.support.runs import Lab


@pytest.fixture
def lab(tmp_path):
    lab = Lab(tmp_path)
    yield lab
    lab.close()


@pytest.fixture(scope="module")
def client():
    """A real Dask cluster within this process: quick to start, and open to monkeypatching."""
    with (
        LocalCluster(
            n_workers=1,
            threads_per_worker=1,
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
        yield client


@pytest.fixture
def run(client, tmp_path):
    """Run a campaign into `tmp_path / "out"`, or with `fresh` into a new folder."""
    numbers = itertools.count()

    def run(campaign, fresh=False, **options):
        out = tmp_path / (f"fresh{next(numbers)}" if fresh else "out")
        return pipeline.run(campaign, out=out, client=client, progress=False, **options)

    return run


@pytest.fixture
def solved(monkeypatch):
    """The L and D of each call of the solver by `client`'s worker."""
    calls, real = [], pipeline.tasks.run.time_average

    def counting(hamiltonian, target, **options):
        calls.append((hamiltonian.length, options["D"]))
        return real(hamiltonian, target, **options)

    monkeypatch.setattr(pipeline.tasks.run, "time_average", counting)
    return calls
