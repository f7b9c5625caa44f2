"""Files that appear whole or not at all, even after a kill or on a full disk."""

from __future__ import annotations

import glob
import io
import os
import secrets
import time
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Any

from ..errors import InputError

# A scratch file that nobody has written to for this many seconds was left by a killed process.
_ABANDONED = 600


class _QuietFile(io.FileIO):
    """Keeps a failure for later, since HDF5 cannot close a file after a write has failed."""

    failure: OSError | None = None

    def write(self, data: Any) -> int:
        whole = rest = memoryview(data).cast("B")
        try:
            while len(rest) and self.failure is None:
                rest = rest[super().write(rest) :]
        except OSError as error:
            self.failure = error
        return len(whole)

    def truncate(self, size: int | None = None) -> int:
        try:
            return super().truncate(size)
        except OSError as error:
            self.failure = self.failure or error
            return 0


def checked_path(path: Any, what: str) -> Path:
    if not isinstance(path, str | os.PathLike) or not os.fspath(path):
        raise InputError(f"{what} must be the path of a file, got {path!r:.80}.")
    return Path(path).expanduser()


def writable_path(path: Any, what: str) -> Path:
    """A path at which a file can be put; missing folders are made."""
    checked = checked_path(path, what)
    if checked.exists() and not checked.is_file():
        kind = "a folder" if checked.is_dir() else "not a regular file"
        raise InputError(f"{what} must be the path of a file, but {checked} is {kind}.")
    try:
        checked.parent.mkdir(parents=True, exist_ok=True)
    except OSError as error:
        raise InputError(f"the folder of {checked} cannot be made: {error.strerror}.") from None
    if not os.access(checked.parent, os.W_OK | os.X_OK):
        raise InputError(f"the folder of {checked} is not writable; choose another for {what}.")
    return checked


def _remove_abandoned(target: Path) -> None:
    for scratch in target.parent.glob(f".{glob.escape(target.name)}.{'[0-9a-f]' * 8}.tmp"):
        with suppress(OSError):
            if time.time() - scratch.stat().st_mtime > _ABANDONED:
                scratch.unlink()


@contextmanager
def replacing(path: Path) -> Iterator[io.FileIO]:
    """A binary file that takes the place of ``path`` once the block has ended well."""
    # Resolved, so that a link to a scratch disk stays a link.
    target = path.resolve()
    _remove_abandoned(target)
    scratch = target.with_name(f".{target.name}.{secrets.token_hex(4)}.tmp")
    try:
        with _QuietFile(scratch, "x+") as stream:
            try:
                yield stream
            except Exception:
                if stream.failure is None:
                    raise
            if stream.failure is not None:
                raise OSError(stream.failure.errno, stream.failure.strerror, str(path))
            os.fsync(stream.fileno())
        scratch.replace(target)
    finally:
        scratch.unlink(missing_ok=True)
