"""The lock where the kernel cannot speak for its holder. test_kills.py has the usual case."""

import errno
import json
import os
import threading
import time

import pytest

from pipeline import SetupError
from pipeline.store import lock
from pipeline.store.folder import Store


@pytest.fixture
def store(tmp_path, monkeypatch):
    monkeypatch.setattr(lock, "_HEARTBEAT_SECONDS", 0.1)
    monkeypatch.setattr(lock, "_SILENCE_SECONDS", 3)
    return Store.at(tmp_path)


def held_from_elsewhere(store):
    path = store.root / ".driver.lock"
    path.write_text(json.dumps(["another-node", 1]))
    return path


@pytest.mark.parametrize("clock_ahead", [0, 3600])
def test_a_dead_driver_on_another_host_is_waited_out(store, clock_ahead):
    os.utime(held_from_elsewhere(store), (time.time() + clock_ahead,) * 2)
    assert lock.live_driver(store) == "process 1 on another-node"
    with lock.holding(store):
        assert f"process {os.getpid()} " in lock.live_driver(store)
    assert lock.live_driver(store) is None


def test_a_live_driver_on_another_host_is_respected(store):
    stop = threading.Event()
    threading.Thread(target=lock._beat, args=(held_from_elsewhere(store), stop)).start()
    try:
        with pytest.raises(SetupError, match="process 1 on another-node"), lock.holding(store):
            pass
    finally:
        stop.set()


def test_a_file_system_without_locks(store, monkeypatch):
    def unsupported(*_):
        raise OSError(errno.ENOSYS, "Function not implemented")

    monkeypatch.setattr(lock.fcntl, "flock", unsupported)
    with lock.holding(store), pytest.raises(SetupError, match="in use"), lock.holding(store):
        pass
    with lock.holding(store):
        assert lock.live_driver(store)
