"""This checkout beside the last release. The tables are printed, and are not part of the manual.

`python -m benchmarks.release PART...` runs single parts. `whole-day` runs only when it is named.
"""

import json
import os
import shutil
import subprocess
import sys
import tempfile
from contextlib import ExitStack, contextmanager
from pathlib import Path

import numpy as np

from benchmarks.evaluate import near_own_dispatch
from benchmarks.harness import (
    MATPOWER,
    ROOT,
    figure,
    launch,
    problem,
    scratch,
    spread,
    table,
)

RELEASE, FIRST_RELEASE = "090deab", "77e2cdd"
ROUNDS = 9
UNIFORM, NEAR = False, True  # whether the candidates lie near the case's own dispatch

_CASE118 = {"case": "case118", "controls": ["p"]}
_CASE2869 = {"case": str(MATPOWER / "case2869pegase.m"), "controls": ["p"]}
_CASE30 = {"case": "case30_biswas2018", "controls": ["p", "v", "tap", "shunt"]}
_CASE30 |= {"taps": {"branches": [11, 12, 15, 36]}, "shunts": {"model": "susceptance"}}
_UNITS = {"units": "case30_biswas2018", "objective": {"cost": 1, "emission": 19}}
_WIND = {"wind": {"bus": 5, "mw": 30, "weibull": {"shape": 2, "scale": 9}}}
_DAY = {"profile": "ded10", "coupled": True}
EVALUATED = {
    "case118, P": ({"problem": _CASE118}, UNIFORM),
    "case118, P, near": ({"problem": _CASE118}, NEAR),
    "case118, P and V, repaired, near": (
        {"problem": {"case": "case118", "constraints": "repair"}},
        NEAR,
    ),
    "case2869pegase, P, near": ({"problem": _CASE2869}, NEAR),
    "case30, all controls": ({"problem": _CASE30}, UNIFORM),
    "case30, valve points, zones and emission": ({"problem": _CASE30 | _UNITS}, UNIFORM),
    "case30, ten samples of wind": ({"problem": _CASE30, "plants": _WIND}, UNIFORM),
    "48 buses, DC": ({"problem": {"kind": "dc-opf", "case": "case48_swief2021"}}, UNIFORM),
    "chp96": ({"problem": {"kind": "chp", "case": "chp96"}}, UNIFORM),
    "ded10, a coupled day": ({"problem": {"kind": "chp", "case": "ded10"}, "hours": _DAY}, UNIFORM),
}


@contextmanager
def _unpacked(commit):
    """Yield a folder from which Python imports the release."""
    with tempfile.TemporaryDirectory() as folder:
        archive = subprocess.check_output(["git", "archive", commit], cwd=ROOT)
        subprocess.run(["tar", "-xC", folder], input=archive, check=True)
        shutil.move(Path(folder, "jobs"), Path(folder, "mpiopf"))
        yield Path(folder)


def _row(name, ours, theirs):
    ratios = np.divide(ours, theirs)
    ratio = spread(ratios) if len(ratios) > 1 else figure(ratios[0])
    return [name, figure(np.median(ours)), figure(np.median(theirs)), ratio]


def _timed_rows(release, requests):
    """Return a row for each request to release_timer.py. The two versions take turns."""

    def answer(timer, request):
        print(json.dumps(request), file=timer.stdin, flush=True)
        return float(timer.stdout.readline())

    with ExitStack() as stack:
        timers = []
        for folder in (ROOT, release):
            timer = subprocess.Popen(
                [sys.executable, "-P", ROOT / "benchmarks/release_timer.py"],
                env=os.environ | {"PYTHONPATH": str(folder)},
                stdin=subprocess.PIPE,
                stdout=subprocess.PIPE,
                text=True,
            )
            timers.append(stack.enter_context(timer))
            assert Path(timer.stdout.readline()).is_relative_to(folder)
        rows = []
        for name, request in requests.items():
            rounds = [[answer(timer, request) for timer in timers] for _ in range(1 + ROUNDS)]
            rows.append(_row(name, *np.transpose(rounds[1:])))  # the first round compiles
        return rows


def _launch_seconds(release, job, ranks=None, is_cold=False):
    """Return the seconds of one launch of this checkout, and of one of the release."""
    seconds = []
    for folder in (ROOT, release):
        with scratch():
            environment = {"PYTHONPATH": str(folder)}
            if is_cold:
                environment["NUMBA_CACHE_DIR"] = str(Path.cwd())
            seconds.append([launch("run", job, ranks=ranks, **environment).seconds])
    return seconds


def _day(release, hours, evaluations="20_000"):
    """Write the release's day-118-full with these lines in [hours], and return its path."""
    text = (release / "mpiopf/jobs/day-118-full.toml").read_text()
    text = text.replace("[hours]", f"[hours]\n{hours}").replace("20_000", evaluations)
    path = release / "day.toml"
    path.write_text(text)
    return path


def _warm_up(release):
    """Let both versions have their bytecode, and the kernels of day-118-full."""
    _launch_seconds(release, _day(release, "last = 1", evaluations="200"))


def _print(part, rows, commit=RELEASE):
    print(f"\n{table([part, 'now', commit, 'ratio'], rows)}", flush=True)


def evaluate(release):
    requests = {}
    for name, (job, is_near) in EVALUATED.items():
        box = near_own_dispatch(problem(**job["problem"])).tolist() if is_near else None
        requests[f"{name}, µs"] = ["evaluation", job, box]
    _print("evaluate", _timed_rows(release, requests))
    with _unpacked(FIRST_RELEASE) as first:
        plain = {name: request for name, request in requests.items() if ", P, " in name}
        _print("evaluate", _timed_rows(first, plain), FIRST_RELEASE)


def step(release):
    requests = {f"`lshade`, a population of {n}, µs": ["lshade_step", n] for n in (40, 100)}
    _print("step", _timed_rows(release, requests))


def cold_compile(release):
    with scratch():
        launch("new", "first", PYTHONPATH=str(release))
        job = shutil.move("first.toml", release)
    for folder in (ROOT, release):  # an installed program has its bytecode
        subprocess.run([sys.executable, "-m", "compileall", "-q", folder / "mpiopf"], check=True)
    seconds = _launch_seconds(release, job, is_cold=True)
    _print("compile", [_row("the job of `mpiopf new`, with nothing compiled, s", *seconds)])


def day(release):
    _warm_up(release)
    seconds = _launch_seconds(release, _day(release, "first = 10\nlast = 13"), ranks=2)
    _print("day", [_row("hours 10 to 13 of `day-118-full`, on two ranks, s", *seconds)])


def whole_day(release):
    _warm_up(release)
    seconds = _launch_seconds(release, _day(release, ""), ranks=2)
    _print("day", [_row("`day-118-full` on two ranks, s", *seconds)])


PARTS = {
    "evaluate": evaluate,
    "step": step,
    "compile": cold_compile,
    "day": day,
    "whole-day": whole_day,
}


def main(parts=()):
    with _unpacked(RELEASE) as release:
        for part in parts or [name for name in PARTS if name != "whole-day"]:
            PARTS[part](release)


if __name__ == "__main__":
    if unknown := set(sys.argv[1:]) - set(PARTS):
        sys.exit(f"unknown part {unknown.pop()!r}; choose from {', '.join(PARTS)}")
    main(sys.argv[1:])
