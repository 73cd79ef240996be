"""A small file per live rank, which says who it is, what it does, and that it still lives.

These hold no results, so unlike all other files they are written in place and never synced:

    line 1   the rank, its host and its process
    line 2   its pulse, rewritten every second or so
    line 3   its task, rewritten as each one starts
    after    a line per task that ran out of time, and Python's traceback if the process crashes

The file's time of change is the heartbeat. It goes on while native code holds the interpreter.
"""

import json
import os
import time
from collections.abc import Iterable
from contextlib import suppress
from pathlib import Path
from typing import Any, NamedTuple

from mpiopf.store import layout
from mpiopf.store.files import listed

_PULSE_BYTES, _TASK_BYTES = 1024, 4096
TIMED_OUT = "timed out "  # followed by the task, or by nothing for the one in line 3

# A run's labels, or for a reference solve the scenario and the hour.
TaskKey = tuple[Any, ...]


def describe_task(key: TaskKey) -> str:
    cell = f"scenario {key[0]!r}, hour {key[1]}"
    if len(key) == 2:
        return f"the reference solve of {cell}"
    return f"the run of {key[2]!r} on {cell}, repeat {key[3]}"


def _process(pid: int) -> tuple[str, str | None] | None:
    """Which table of processes this one sees, and when `pid` began there, if it lives."""
    try:
        boot = Path("/proc/sys/kernel/random/boot_id").read_text().strip()
        table = f"{boot} {Path('/proc/self/ns/pid').readlink()}"
    except OSError:
        return None
    try:
        state, *fields = Path(f"/proc/{pid}/stat").read_text().rpartition(")")[2].split()
    except OSError:
        return table, None
    return table, None if state in "ZX" else fields[18]


class Identity(NamedTuple):
    launch: str
    rank: int
    host: str
    shard: int | None
    beat: float  # seconds between heartbeats
    limit: float | None  # seconds that a run may take


class Pulse(NamedTuple):
    time: float = 0.0
    moved: float = 0.0  # when a generation last ended
    longest: float = 0.0  # seconds that one has taken
    is_waiting: bool = False  # for another rank
    place: str = ""  # in the user's code
    has_ended: bool = False


class RankState(NamedTuple):
    path: Path
    identity: Identity
    pid: int
    process: list[str] | None
    heartbeat: float
    pulse: Pulse
    task: TaskKey | None
    allowance: float  # seconds that the task may rightly go without a step
    log: str

    @property
    def name(self) -> str:
        return f"rank {self.identity.rank} on {self.identity.host}"

    @property
    def is_in_native_code(self) -> bool:
        return self.heartbeat - self.pulse.time > 2 * self.identity.beat

    def process_lives(self) -> bool | None:
        """None if that cannot be seen from here."""
        if self.pulse.has_ended:
            return False
        seen = _process(self.pid)
        if not (seen and self.process and seen[0] == self.process[0]):
            return None
        if seen[1] is None and _is_hidden(self.pid):
            return None
        return seen[1] == self.process[1]


def _is_hidden(pid: int) -> bool:
    """/proc may hide other users' processes."""
    try:
        os.kill(pid, 0)
    except OSError as error:
        return isinstance(error, PermissionError)
    return False


def rank_path(folder: Path, launch: str, rank: int) -> Path:
    return folder / layout.RANKS / f"{launch}-{rank}.txt"


def note_path(folder: Path, launch: str, subject: str) -> Path:
    """For what ranks tell each other when their messages may not arrive."""
    return folder / layout.RANKS / f"{launch}.{subject}"


class RankFile:
    def __init__(self, folder: Path, identity: Identity) -> None:
        self.identity, self._path = identity, rank_path(folder, identity.launch, identity.rank)
        self.descriptor = self._create()
        self._pulse_at = (
            len(first := json.dumps([identity, os.getpid(), _process(os.getpid())])) + 1
        )
        self._task_at = self._pulse_at + _PULSE_BYTES
        self._write(0, self._pulse_at, first)
        self.pulse(Pulse(time.time(), time.time()))
        self.task(None)
        self._log_at = os.lseek(self.descriptor, self._task_at + _TASK_BYTES, os.SEEK_SET)

    def _create(self) -> int:
        for _ in range(3):  # a shard that ends removes the empty folder
            with suppress(FileNotFoundError):
                self._path.parent.mkdir(exist_ok=True)
                return os.open(self._path, os.O_RDWR | os.O_CREAT, 0o666)
        return os.open(self._path, os.O_RDWR | os.O_CREAT, 0o666)

    def _write(self, offset: int, size: int, text: str) -> None:
        with suppress(OSError):  # a full disk is reported by the first write that matters
            os.pwrite(self.descriptor, text.encode()[: size - 1].ljust(size - 1) + b"\n", offset)

    def pulse(self, pulse: Pulse) -> None:
        self._write(self._pulse_at, _PULSE_BYTES, json.dumps(pulse))

    def task(self, key: TaskKey | None, allowance: float = 0.0) -> None:
        self._write(self._task_at, _TASK_BYTES, json.dumps([key, allowance]))

    def timed_out(self, key: TaskKey) -> None:
        with suppress(OSError):
            os.write(self.descriptor, f"{TIMED_OUT}{json.dumps(key)}\n".encode())

    def close(self) -> None:
        """A file with a log stays, for the next launch to read."""
        has_log = os.lseek(self.descriptor, 0, os.SEEK_CUR) > self._log_at
        self.task(None)
        self.pulse(Pulse(has_ended=True))
        with suppress(OSError):
            os.close(self.descriptor)
        if not has_log:
            remove([self._path])


def remove(paths: Iterable[Path]) -> None:
    for path in paths:
        with suppress(OSError):
            path.unlink(missing_ok=True)
            path.parent.rmdir()


def _parsed(line: str, otherwise: Any) -> Any:
    try:
        return json.loads(line)
    except ValueError:  # read as it was being written, or cut off by a full disk
        return otherwise


def read_rank(path: Path) -> RankState | None:
    try:
        with path.open(errors="replace") as file:  # opening it renews what NFS has cached
            heartbeat = os.fstat(file.fileno()).st_mtime
            first, pulse, task, log = [*file.read().split("\n", 3), "", "", ""][:4]
        identity, pid, process = json.loads(first)
        key, allowance = _parsed(task, (None, 0.0))
        known = Pulse(*_parsed(pulse, (heartbeat, heartbeat)))
        return RankState(
            path,
            Identity(*identity),
            pid,
            process,
            heartbeat,
            known,
            key and tuple(key),
            allowance,
            log,
        )
    except (OSError, ValueError, TypeError):
        return None


def read_ranks(folder: Path, launch: str = "*", rank: int | str = "*") -> list[RankState]:
    with suppress(OSError):
        states = map(read_rank, listed(folder / layout.RANKS, f"{launch}-{rank}.txt"))
        return sorted(filter(None, states), key=lambda state: state.identity[:2])
    return []
