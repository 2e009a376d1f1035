"""Connects to a Dask scheduler that somebody else runs, and leaves it running."""

import ssl
from collections.abc import Collection, Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

from distributed import Client, Security

from pipeline.errors import SetupError
from pipeline.execution.cluster import Fate, Supply

__all__ = ["external_cluster"]

_CONNECT_SECONDS = 10


@contextmanager
def external_cluster(
    client: Any, address: str | None, tls: tuple[str | None, str | None, str | None]
) -> Iterator[tuple[Client, Supply]]:
    if address is None:
        if not isinstance(client, Client) or client.asynchronous or client.status != "running":
            raise SetupError("client= takes a connected, synchronous distributed.Client.")
        yield client, _Theirs(client)
        return
    security = None
    if any(tls):
        authority, certificate, key = tls
        if not authority or not certificate:
            raise SetupError("TLS needs both --tls-ca-file and --tls-cert.")
        for name in filter(None, tls):
            if not Path(name).is_file():
                raise SetupError(f"{name} was not found. Check the --tls options.")
        security = Security(
            tls_ca_file=authority,
            tls_client_cert=certificate,
            tls_client_key=key,
            require_encryption=True,
        )
        address = address if "://" in address else f"tls://{address}"
    try:
        client = Client(address, security=security, timeout=_CONNECT_SECONDS, set_as_default=False)
    except (OSError, ValueError, TypeError, RuntimeError, ssl.SSLError) as error:
        raise SetupError(
            f"cannot connect to {address}: {error}\nCheck the address. A tls:// scheduler also "
            "needs --tls-ca-file, --tls-cert and --tls-key."
        ) from None
    with client:
        yield client, _Theirs(client)


class _Theirs:
    is_ours = False

    def __init__(self, client: Client) -> None:
        self._client = client
        self._lure: Any = None

    def tend(self, demand: int, present: Collection[str], idle: Collection[str]) -> None:
        if present:
            self._lure = None
        elif self._lure is None:
            # An adaptive cluster starts no worker before it has a task.
            self._lure = self._client.submit(abs, 0, pure=False)

    def has_ended(self, name: str) -> bool:
        return False

    def fate(self, name: str, waited: float) -> Fate:
        return Fate(f"worker {name} vanished")

    def reject(self, name: str, cause: str) -> None:
        """It is not ours to end."""

    def describe(self) -> str:
        return ""

    def job_ids(self) -> list[str]:
        return []
