"""One driver to a folder, with no hand work after a crash.

The kernel's file lock dies with its holder. Some cluster file systems have none, or one that
stops at the node, so the holder also writes its name and touches the file as a sign of life.
"""

import fcntl
import json
import os
import socket
import threading
import time
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import IO

from pipeline.errors import SetupError
from pipeline.store.files import writing_to
from pipeline.store.folder import Store

__all__ = ["cube_lock", "holding", "live_driver"]

_HEARTBEAT_SECONDS = 2.0
_SILENCE_SECONDS = 30.0
"""A driver on another host counts as dead after this."""


@contextmanager
def holding(store: Store) -> Iterator[None]:
    """Create and hold the folder, or raise `SetupError` with the driver or the disk at fault."""
    with writing_to(store.root):
        store.create()
        with _locked(store):
            yield


@contextmanager
def _locked(store: Store) -> Iterator[None]:
    path = _lock_file(store)
    path.open("ab").close()  # unlike `touch`, this is no sign of life
    with path.open("r+b", buffering=0) as file:
        _wait_for_turn(path, file)
        file.truncate(0)
        os.pwrite(file.fileno(), json.dumps([socket.gethostname(), os.getpid()]).encode(), 0)
        released = threading.Event()
        threading.Thread(target=_beat, args=(path, released), daemon=True).start()
        try:
            yield
        finally:
            released.set()
            with suppress(OSError):
                file.truncate(0)


def live_driver(store: Store) -> str | None:
    """Name the driver that holds the folder, if any."""
    path = _lock_file(store)
    try:
        with path.open("rb", buffering=0) as file:
            holder = _holder(path, file, fcntl.LOCK_SH)
    except FileNotFoundError:
        return None
    return holder and holder[0]


@contextmanager
def cube_lock(store: Store) -> Iterator[None]:
    """Wait until nobody else is writing the cube."""
    with (store.root / ".cube.lock").open("ab") as file:
        with suppress(OSError):  # no locks on this file system
            fcntl.flock(file, fcntl.LOCK_EX)
        yield


def _lock_file(store: Store) -> Path:
    return store.root / ".driver.lock"


def _wait_for_turn(path: Path, file: IO[bytes]) -> None:
    """Lock `file`. If the kernel cannot speak for the last holder, watch for its sign of life."""
    started, first_touch = time.monotonic(), _touched(path)
    while holder := _holder(path, file, fcntl.LOCK_EX):
        name, certain = holder
        waited = time.monotonic() - started
        # `status` and `submit` hold the lock for an instant.
        if waited > 2 and (certain or _touched(path) != first_touch):
            raise SetupError(
                f"{path.parent} is in use by another run ({name}). Wait for it, or stop it."
            )
        if waited > _SILENCE_SECONDS:
            return
        time.sleep(0.1)


def _holder(path: Path, file: IO[bytes], mode: int) -> tuple[str, bool] | None:
    """Try to lock `file`. Name whoever else holds the folder, and say if that is certain."""
    refused, has_locks = False, True
    try:
        fcntl.flock(file, mode | fcntl.LOCK_NB)
    except BlockingIOError:
        refused = True
    except OSError:
        has_locks = False
    try:
        host, pid = json.loads(os.pread(file.fileno(), 1024, 0))
    except (ValueError, TypeError):
        return ("just starting", True) if refused else None
    beating = time.time() - _touched(path) < _SILENCE_SECONDS
    if host == socket.gethostname():
        beating = beating and not has_locks and _exists(pid)
    return (f"process {pid} on {host}", refused) if refused or beating else None


def _touched(path: Path) -> float:
    with path.open("rb") as file:  # opening makes NFS look again
        return os.fstat(file.fileno()).st_mtime


def _exists(pid: int) -> bool:
    try:
        os.getpgid(pid)
    except ProcessLookupError:
        return False
    return True


def _beat(path: Path, released: threading.Event) -> None:
    while not released.wait(_HEARTBEAT_SECONDS):
        with suppress(OSError):
            os.utime(path)
