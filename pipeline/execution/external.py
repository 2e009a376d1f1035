"""Connects to a Dask scheduler that somebody else runs, and leaves it running."""

import ssl
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from distributed import Client, Security

from pipeline.errors import SetupError
from pipeline.execution.choices import External

__all__ = ["external_cluster"]

_CONNECT_SECONDS = 10


@contextmanager
def external_cluster(external: External) -> Iterator[tuple[Client, None]]:
    if external.address is None:
        client = external.client
        if not isinstance(client, Client) or client.asynchronous or client.status != "running":
            raise SetupError("client= takes a connected, synchronous distributed.Client.")
        yield client, None
        return
    address, security = external.address, None
    if any(external.tls):
        authority, certificate, key = external.tls
        if not authority or not certificate:
            raise SetupError("TLS needs both --tls-ca-file and --tls-cert.")
        for name in filter(None, external.tls):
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
        yield client, None
