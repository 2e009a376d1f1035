"""Settings for all tests."""

import os

import pytest
from threadpoolctl import threadpool_limits

# One BLAS thread: tests run side by side, and some compare results to the bit.
for name in ("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS"):
    os.environ[name] = "1"
threadpool_limits(1)  # a plugin may have loaded NumPy already
os.environ["MPLBACKEND"] = "agg"


@pytest.fixture(scope="session", autouse=True)
def unwrapped_messages():
    """So that they can be matched. test_terminal.py sets its own width."""
    with pytest.MonkeyPatch.context() as patch:
        patch.setenv("COLUMNS", "2000")
        yield


@pytest.hookimpl(tryfirst=True)
def pytest_collection_modifyitems(items):
    """A `lab` runs the real command, with a cluster of worker processes."""
    for item in items:
        if "lab" in item.fixturenames:
            item.add_marker(pytest.mark.slow)
