"""How the clusters that tadm starts itself are secured and configured."""

import datetime
import shutil
import tempfile
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

import dask.config
from cryptography import x509
from cryptography.hazmat.primitives import hashes, serialization
from cryptography.hazmat.primitives.asymmetric import ec
from distributed import Security

__all__ = [
    "LOOPBACK_DASHBOARD",
    "secured",
    "tls_arguments",
    "worker_arguments",
    "worker_environment",
]

LOOPBACK_DASHBOARD = "127.0.0.1:0"

_SKEW = datetime.timedelta(days=1)
"""A certificate holds from so long ago, for nodes whose clocks are behind. Dask's own do not."""
_LIFETIME = datetime.timedelta(days=365)

_SCHEDULER_CONFIG = {
    # A LAPACK call can hold the GIL for longer than any fixed time. The pool watches the jobs.
    "distributed.scheduler.worker-ttl": None,
    "distributed.scheduler.work-stealing": False,
    "distributed.scheduler.active-memory-manager.start": False,
    "distributed.worker.profile.enabled": False,
    # These watch the scheduler for the dashboard, and would be most of an idle driver's time.
    "distributed.admin.tick.interval": "1s",
    "distributed.admin.tick.limit": "1h",
    "distributed.admin.system-monitor.interval": "10s",
    "distributed.admin.system-monitor.gil.enabled": False,
}


@contextmanager
def secured(shared: Path) -> Iterator[tuple[Security, list[str]]]:
    """Give a temporary certificate, and the arguments with which a worker uses it.

    Its files lie below `shared`, in a folder that only the user can read, until the block ends.
    """
    private = Path(tempfile.mkdtemp(prefix=".tls-", dir=shared))
    try:
        certificate, key = _files(private)
        for path, content in zip((certificate, key), _self_signed(), strict=True):
            path.touch(mode=0o600)
            path.write_bytes(content)
        files = {"tls_ca_file": str(certificate)}
        for role in ("client", "scheduler", "worker"):
            files |= {f"tls_{role}_cert": str(certificate), f"tls_{role}_key": str(key)}
        with dask.config.set(_SCHEDULER_CONFIG):
            yield Security(require_encryption=True, **files), tls_arguments(private)
    finally:
        shutil.rmtree(private, ignore_errors=True)


def tls_arguments(private: Path) -> list[str]:
    certificate, key = map(str, _files(private))
    return ["--tls-ca-file", certificate, "--tls-cert", certificate, "--tls-key", key]


def _files(private: Path) -> tuple[Path, Path]:
    return private / "certificate.pem", private / "key.pem"


def _self_signed() -> tuple[bytes, bytes]:
    """Give a new certificate and its key."""
    key, now = ec.generate_private_key(ec.SECP256R1()), datetime.datetime.now(datetime.UTC)
    name = x509.Name([x509.NameAttribute(x509.NameOID.COMMON_NAME, "tadm")])
    draft = x509.CertificateBuilder(
        issuer_name=name,
        subject_name=name,
        public_key=key.public_key(),
        serial_number=x509.random_serial_number(),
        not_valid_before=now - _SKEW,
        not_valid_after=now + _LIFETIME,
    ).add_extension(x509.SubjectAlternativeName([x509.DNSName("tadm")]), critical=False)
    pem, plain = serialization.Encoding.PEM, serialization.NoEncryption()
    certificate = draft.sign(key, hashes.SHA256()).public_bytes(pem)
    return certificate, key.private_bytes(pem, serialization.PrivateFormat.PKCS8, plain)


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
