"""How the clusters that tadm starts itself are secured and configured."""

import shutil
import tempfile
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

import dask.config
from distributed import Security

__all__ = ["LOOPBACK_DASHBOARD", "secured", "worker_arguments", "worker_environment"]

LOOPBACK_DASHBOARD = "127.0.0.1:0"

_SCHEDULER_CONFIG = {
    # A LAPACK call can hold the GIL for longer than any fixed time. The pool watches the jobs.
    "distributed.scheduler.worker-ttl": None,
    "distributed.scheduler.work-stealing": False,
    "distributed.scheduler.active-memory-manager.start": False,
    "distributed.worker.profile.enabled": False,
}


@contextmanager
def secured(shared: Path) -> Iterator[tuple[Security, list[str]]]:
    """Give a temporary certificate, and the arguments with which a worker uses it.

    Its files lie below `shared`, in a folder that only the user can read, until the block ends.
    """
    made = Security.temporary()
    private = Path(tempfile.mkdtemp(prefix=".tls-", dir=shared))
    try:
        certificate, key = private / "certificate.pem", private / "key.pem"
        for path, content in ((certificate, made.tls_worker_cert), (key, made.tls_worker_key)):
            path.touch(mode=0o600)
            path.write_text(content)
        files = {"tls_ca_file": str(certificate)}
        for role in ("client", "scheduler", "worker"):
            files |= {f"tls_{role}_cert": str(certificate), f"tls_{role}_key": str(key)}
        arguments = ["--tls-ca-file", certificate, "--tls-cert", certificate, "--tls-key", key]
        with dask.config.set(_SCHEDULER_CONFIG):
            yield Security(require_encryption=True, **files), list(map(str, arguments))
    finally:
        shutil.rmtree(private, ignore_errors=True)


def worker_arguments() -> list[str]:
    """Give the arguments of `dask worker` for a single process that `worker.py` looks after."""
    return [
        *("--preload", "pipeline.execution.worker"),
        # Dask would pause a worker near its limit, and so stall a point that still fits.
        *("--memory-limit", "0"),
        *("--no-dashboard", "--dashboard-address", LOOPBACK_DASHBOARD),
    ]


def worker_environment(threads: int) -> dict[str, str]:
    blas = ("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS", "VECLIB_MAXIMUM_THREADS")
    return {
        **dict.fromkeys(blas, str(threads)),
        # Otherwise a `pipeline.py` in the current folder would take this package's place.
        "PYTHONSAFEPATH": "1",
        # The profiler's thread wakes a hundred times a second, and each time takes the GIL.
        "DASK_DISTRIBUTED__WORKER__PROFILE__ENABLED": "False",
        "DASK_DISTRIBUTED__ADMIN__TICK__INTERVAL": "1s",
        "DASK_DISTRIBUTED__ADMIN__TICK__LIMIT": "1h",
    }
