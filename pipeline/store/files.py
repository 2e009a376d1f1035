"""Files that are either whole or absent, and that show when they have been damaged since."""

import errno
import hashlib
import json
import os
import secrets
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import IO, Any

from pipeline.errors import SetupError

__all__ = ["DamagedFile", "disk_trouble", "read_sealed", "replacing", "write_sealed", "writing_to"]

_DISK_TROUBLE = {
    errno.ENOSPC: "Free some space",
    errno.EDQUOT: "Free some of your quota",
    errno.EFBIG: "Raise the limit on file size",
    errno.EROFS: "Make it writable",
    errno.EACCES: "Make it writable",
    errno.EPERM: "Make it writable",
}
_HEAD, _MIDDLE, _TAIL = b'{"sha256": "', b'", "content": ', b"}\n"


class DamagedFile(Exception):
    """A file of the store is not what was written."""

    def __init__(self, path: Path) -> None:
        super().__init__(f"{path} is damaged")
        self.path = path


def disk_trouble(error: BaseException, folder: Path) -> str | None:
    """Explain `error` if it says that `folder` is full or read-only."""
    if not isinstance(error, OSError) or error.errno not in _DISK_TROUBLE:
        return None
    path = Path(error.filename) if isinstance(error.filename, str) else folder
    if not (path.is_relative_to(folder) or folder.is_relative_to(path)):
        return None
    return (
        f"cannot write to {folder}: {os.strerror(error.errno)}. Earlier results are intact. "
        f"{_DISK_TROUBLE[error.errno]}, or move the folder, and run again."
    )


@contextmanager
def writing_to(folder: Path) -> Iterator[None]:
    """Turn what the file system refuses into a `SetupError`."""
    try:
        yield
    except OSError as error:
        raise SetupError(disk_trouble(error, folder) or str(error)) from error


@contextmanager
def replacing(path: Path, scratch: Path, *, durable: bool = True) -> Iterator[IO[bytes]]:
    """Write under a temporary name in `scratch`, and rename to `path` once all is on disk."""
    temporary = scratch / secrets.token_hex(12)
    try:
        with temporary.open("xb") as file:
            yield file
            if durable:
                file.flush()
                os.fsync(file.fileno())
        path.parent.mkdir(parents=True, exist_ok=True)
        temporary.replace(path)
    except BaseException:
        temporary.unlink(missing_ok=True)
        raise


def write_sealed(path: Path, scratch: Path, content: Any, *, durable: bool = True) -> None:
    """Write JSON together with its checksum."""
    body = json.dumps(content).encode()
    with replacing(path, scratch, durable=durable) as file:
        file.write(_seal(body))


def read_sealed(path: Path) -> Any:
    """Give what `write_sealed` wrote, or None if there is no such file."""
    try:
        data = path.read_bytes()
    except FileNotFoundError:
        return None
    body = data.partition(_MIDDLE)[2].removesuffix(_TAIL)
    if _seal(body) != data:
        raise DamagedFile(path)
    return json.loads(body)


def _seal(body: bytes) -> bytes:
    return _HEAD + hashlib.sha256(body).hexdigest().encode() + _MIDDLE + body + _TAIL
