"""Compile one kernel in a second process, while this process compiles another."""

import os
import pickle
import subprocess
import sys
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

from numba.core import event

Work = Callable[[], object]

_CALL_FROM_STDIN = "import pickle, sys\nfor work in pickle.load(sys.stdin.buffer): work()"
_later_work: list[Work] = []


def _has_spare_core() -> bool:
    cores = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count()
    return (cores or 1) > 1


class _SecondProcess(event.Listener):
    """It starts when numba begins to compile, and so not if all is in the cache."""

    def __init__(self, work: Work) -> None:
        self._work: Work | None = work
        self.process: subprocess.Popen[bytes] | None = None

    def on_start(self, compile_event: event.Event) -> None:
        work, self._work = self._work, None
        if work and _has_spare_core() and Path(sys.executable).name.startswith("python"):
            with suppress(OSError, pickle.PicklingError, AttributeError):
                self._start(pickle.dumps([work, *_later_work]))

    def _start(self, work: bytes) -> None:
        self.process = subprocess.Popen(
            [sys.executable, "-P", "-c", _CALL_FROM_STDIN],
            stdin=subprocess.PIPE,
            stdout=subprocess.DEVNULL,
            stderr=subprocess.DEVNULL,
            env=os.environ | {"PYTHONPATH": os.pathsep.join(sys.path)},
        )
        assert self.process.stdin
        with self.process.stdin as pipe:
            pipe.write(work)

    def on_end(self, compile_event: event.Event) -> None:
        pass


@contextmanager
def also_beside(work: Work) -> Iterator[None]:
    """If the block starts a second process, that also calls `work`, after its own."""
    _later_work.append(work)
    try:
        yield
    finally:
        _later_work.remove(work)


@contextmanager
def compiling_beside(work: Work) -> Iterator[None]:
    """If the block has to compile, call `work` in a second process, and wait for it at the end.

    `work` puts its kernel into the cache. If it fails, the kernel is compiled when it is needed.
    """
    second = _SecondProcess(work)
    try:
        with event.install_listener("numba:compile", second):
            yield
        if second.process:
            second.process.wait()
    finally:
        if second.process:
            second.process.kill()
            second.process.wait()
