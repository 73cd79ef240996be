"""Keep two launches from doing the same work. The system frees a dead process's locks.

Byte 0 of the lock file guards the study's description and the merge. A shard holds the byte after
its number, and an unsharded launch all the rest. Where the file system has no locks, launches are
not kept apart, which wastes work but harms nothing: files are immutable, and equal runs merge.
"""

import errno
import fcntl
import os
import time
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

from mpiopf.errors import InputError
from mpiopf.store.files import writing_to

_NAME = ".lock"
_PATIENCE = 3.0  # seconds; the ranks of a killed launch take a moment to die
_HELD = (errno.EACCES, errno.EAGAIN)


class FolderLock:
    def __init__(self, folder: Path, shard: int | None) -> None:
        with writing_to(folder):
            folder.mkdir(parents=True, exist_ok=True)
            self._descriptor = os.open(folder / _NAME, os.O_RDWR | os.O_CREAT, 0o666)
        length, start = (0, 1) if shard is None else (1, 1 + shard)
        deadline = time.monotonic() + _PATIENCE
        while not self._take(length, start):
            if time.monotonic() > deadline:
                self.release()
                raise InputError(
                    f"{folder} is in use by another launch; wait for it (mpiopf status shows its "
                    "progress), or choose another --out"
                )
            time.sleep(0.05)

    def _take(self, length: int, start: int) -> bool:
        try:
            fcntl.lockf(self._descriptor, fcntl.LOCK_EX | fcntl.LOCK_NB, length, start)
        except OSError as error:
            return error.errno not in _HELD
        return True

    @contextmanager
    def alone(self) -> Iterator[None]:
        """Wait until no other shard is changing the description or merging."""
        while not self._take(1, 0):
            time.sleep(0.02)
        try:
            yield
        finally:
            with suppress(OSError):
                fcntl.lockf(self._descriptor, fcntl.LOCK_UN, 1, 0)

    def release(self) -> None:
        os.close(self._descriptor)


def is_in_use(folder: Path) -> bool:
    try:
        file = (folder / _NAME).open("rb")
    except OSError:
        return False
    with file:
        try:
            fcntl.lockf(file, fcntl.LOCK_SH | fcntl.LOCK_NB, 0, 1)
        except OSError as error:
            return error.errno in _HELD
    return False
