"""SIGKILL at random moments, the merge included, and resume on varying rank counts."""

import os
import random
import shutil
import signal
import time
from contextlib import suppress
from pathlib import Path

import pytest

from mpiopf.store.checkpoints import all_checkpoints
from mpiopf.store.locks import is_locked
from mpiopf.store.reading import Stored
from tests.runner.jobs import serial_rows
from tests.support import call, cli, exported, ranks_of, start, wait_for, write

JOB = """
repeats = 40
evaluations = 20_000
[problem]
kind = "chp"
case = "chp24"
[algorithms.hbo]
[algorithms.mpa]
"""
OUT = Path("out")


def work():
    return int(call("status", OUT, "--work").stdout) if (OUT / "study.json").exists() else 0


def kill_once(rng, in_merge):
    """Returns whether the launch was still there to be killed."""
    ranks, before = rng.choice([1, 2, 3]), work()
    team = rng.choice([1, min(ranks, 2)])
    process = start(
        "run",
        "job.toml",
        "--out",
        OUT,
        "--ranks-per-run",
        team,
        "--checkpoint-seconds",
        0.02,
        ranks=ranks,
    )
    wait_for(lambda: process.poll() is not None or work() > before)
    victim = rng.choice([process.pid, *ranks_of(process)])
    if in_merge:  # its temporary file is the only one at the top of the folder
        while process.poll() is None and not any(OUT.glob(".*.tmp")):
            time.sleep(0.0005)
    time.sleep(rng.uniform(0, 0.02 if in_merge else 0.15))
    before = work() if not in_merge else before
    if was_alive := process.poll() is None:
        with suppress(ProcessLookupError):
            os.kill(victim, signal.SIGKILL)
    process.communicate()
    wait_for(lambda: not is_locked(OUT))
    assert work() >= before
    return was_alive


@pytest.mark.parametrize(
    "kills", [pytest.param(4, marks=pytest.mark.slow), pytest.param(100, marks=pytest.mark.long)]
)
def test_kills_lose_nothing(kills):
    expected, rng, done = serial_rows(JOB), random.Random(kills), 0
    while done < kills:
        in_merge = done % 4 == 3
        done += kill_once(rng, in_merge)
        stored = Stored(OUT)
        list(all_checkpoints(OUT, stored.damaged))
        assert not stored.damaged
        assert all(row == expected[int(row["run"])] for row in exported(OUT))
        if stored.is_complete or done == kills:
            cli("run", "job.toml", "--out", OUT, ranks=2)
            assert exported(OUT) == expected
            assert {path.name for path in OUT.iterdir()} == {".lock", "study.json", "results.h5"}
            shutil.rmtree(OUT)


def test_at_most_one_checkpoint_interval_is_lost():
    """The method counts its own generations, and dies at a known one."""
    write(
        "mine.py",
        "import os, time\n"
        "class Mine:\n"
        "    def __init__(self, lower, upper, evaluations, rng): self.x, self.n = [lower], 0\n"
        "    def ask(self): return self.x\n"
        "    def tell(self, fitness):\n"
        "        self.n += 1\n"
        "        time.sleep(0.01)\n"
        "        if self.n == 55: os.kill(os.getpid(), 9)\n"
        "    def get_state(self): return {'n': self.n}\n"
        "    def set_state(self, state): self.n = state['n']\n",
    )
    write("job.toml", '[problem]\nkind = "function"\n[algorithms.mine]\nmethod = "mine.py:Mine"')
    cli("run", "job.toml", "--out", OUT, "--checkpoint-seconds", 0.1, status=-signal.SIGKILL)
    assert 45 <= work() < 55  # an interval holds at most ten generations
