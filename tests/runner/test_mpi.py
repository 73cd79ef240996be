"""Real launchers, real signals."""

import os
import random
import shutil
import signal
import subprocess
import sys
from itertools import chain, pairwise
from pathlib import Path

import pytest

import mpiopf
from mpiopf.runner.scheduler import Stretches
from mpiopf.runner.teams import assign_teams, default_team_size
from tests.runner.jobs import EVERY_KIND, LONG_RUNS, SITING, serial_rows
from tests.support import BIN, call, cli, exported, ranks_of, start, wait_for, write

OPEN_MPI = shutil.which("mpirun.openmpi")
needs_open_mpi = pytest.mark.skipif(not OPEN_MPI, reason="Debian's openmpi-bin is not installed")
SITE = os.environ | {"MPI4PY_MPIABI": "openmpi"}


@pytest.mark.parametrize(
    "launches", [[(2, 2), (2, 1)], pytest.param([(5, 2)], marks=pytest.mark.slow)], ids=["2", "5"]
)
def test_the_export_is_the_same_at_any_rank_count(launches):
    expected = serial_rows(EVERY_KIND)
    assert len(expected) == 60
    for ranks, team in launches:
        result = cli(
            "run", "job.toml", "--out", f"{ranks}-{team}", "--ranks-per-run", team, ranks=ranks
        )
        assert exported(f"{ranks}-{team}") == expected
        assert result.stdout.count("Results:") == 1


MEETING = """
import os, time
from pathlib import Path

class Meeting:
    lower, upper = [0.0], [1.0]

    def __init__(self, hour):
        if hour["number"] == 2:  # the first hour is also built before the launch begins
            Path(f"building-{os.getpid()}").touch()
            deadline = time.monotonic() + 30
            while len(list(Path().glob("building-*"))) < 2:
                assert time.monotonic() < deadline, "this rank builds alone"
                time.sleep(0.01)

    def evaluate(self, X):
        return X[:, 0]
"""


def test_a_team_builds_its_problem_at_the_same_time():
    write("meeting.py", MEETING)
    job = """evaluations = 80
problem.kind = "meeting.py:Meeting"
hours = { profile = "winter-day", last = 2 }
algorithms.hbo = {}
"""
    cli("run", write("job.toml", job), "--out", "out", "--ranks-per-run", 2, ranks=2)
    assert mpiopf.load_results("out").runs.status.tolist() == ["done", "done"]


WIDE = """
evaluations = 400
[problem]
kind = "function"
dimension = 1000
[algorithms.hbo]
population = 62
[algorithms.back]
method = "hbo"
population = 62
write_back = true
start = "base"
[algorithms.pso]
population = 50
write_back = true
"""


@pytest.mark.slow
def test_wide_generations_are_shared_while_they_are_made():
    expected = serial_rows(WIDE)
    for ranks in (2, 3):
        cli("run", "job.toml", "--out", ranks, "--ranks-per-run", ranks, ranks=ranks)
        assert exported(str(ranks)) == expected


@pytest.mark.slow
def test_every_kind_resumes_from_its_checkpoints():
    expected, launches = serial_rows(EVERY_KIND), 1
    while mpiopf.run("job.toml", "out", max_time=0.05, quiet=True).missing:
        launches += 1
    assert launches > 1 and exported("out") == expected


@pytest.mark.slow
def test_sigkill_then_another_rank_count():
    expected = serial_rows(LONG_RUNS)
    process = start("run", "job.toml", "--out", "out", "--checkpoint-seconds", 0.05, ranks=2)
    wait_for(
        lambda: (
            list(Path("out").glob("segments/*.h5")) and list(Path("out").glob("checkpoints/*.h5"))
        )
    )
    assert "running" in call("status", "out").stdout
    process.kill()
    process.communicate()
    assert 0 < len(exported("out")) < len(expected)
    cli("run", "job.toml", "--out", "out", "--ranks-per-run", 2, ranks=3)
    assert exported("out") == expected


@pytest.mark.slow
def test_signals_and_the_time_limit_stop_cleanly():
    expected, stored = serial_rows(LONG_RUNS.replace("120_000", "200_000")), 0
    arguments = "run", "job.toml", "--out", "out", "--checkpoint-seconds", 0.05
    for number, ranks, team, target in (
        (signal.SIGUSR1, 2, 1, "launcher"),
        (signal.SIGTERM, 2, 2, "last rank"),
        (signal.SIGINT, None, 1, "launcher"),
    ):
        process = start(*arguments, "--ranks-per-run", team, ranks=ranks)
        wait_for(
            lambda before=stored: (
                Path("out/study.json").exists()
                and int(call("status", "out", "--work").stdout) > before
            )
        )
        os.kill(process.pid if target == "launcher" else ranks_of(process)[-1], number)
        output = process.communicate()[0]
        assert process.returncode == 75 and f"Stopped by {number.name}" in output, output
        stored = int(call("status", "out", "--work").stdout)
    assert (
        "run the same command again"
        in cli(*arguments, "--max-time", "0.05s", ranks=2, status=75).stderr
    )
    assert "runs are missing" in call("export", "out").stderr
    mpiopf.run("job.toml", "out", quiet=True)
    assert exported("out") == expected


@pytest.mark.slow
def test_shards_side_by_side_merge_into_one_run():
    expected = serial_rows(EVERY_KIND)
    cli("run", "job.toml", "--out", "out", "--shard", "3/3")
    assert (
        len(exported("out")) == 20 and "40 of 60 runs are missing" in call("status", "out").stdout
    )
    shards = [start("run", "job.toml", "--out", "out", "--shard", f"{i}/3") for i in (1, 2)]
    outputs = [shard.communicate()[0] for shard in shards]
    assert [shard.returncode for shard in shards] == [0, 0], outputs
    assert exported("out") == expected and not list(Path("out").glob("segments/*"))


@pytest.mark.slow
def test_siting_is_an_ordinary_grid():
    expected = serial_rows(SITING)
    result = cli("run", "job.toml", "--out", "out", ranks=2)
    assert exported("out") == expected and "Buses for wind" in result.stdout
    totals = mpiopf.load_results("out").runs.groupby("scenario", sort=False).objective.sum()
    assert all(name.startswith(totals[:4].idxmin() + "+wind@") for name in totals.index[4:])
    seconds = 0.01  # it grows, since a busy machine spends the first moments on the start
    while not Path("broken/results.h5").exists() or len(exported("broken")) < len(expected):
        for shard in ("0/2", "1/2"):
            mpiopf.run("job.toml", "broken", shard=shard, max_time=seconds, quiet=True)
        seconds *= 1.6
    assert exported("broken") == expected


@pytest.mark.slow
@pytest.mark.parametrize(
    "arguments",
    [["bad.toml"], ["absent.toml"], ["job.toml", "--shard", "9/2"], ["job.toml", "--nope"]],
)
def test_bad_input_gives_one_message_and_touches_nothing(arguments):
    serial_rows(SITING)
    before = {path: path.read_bytes() for path in Path("serial").iterdir()}
    write("bad.toml", SITING.replace("21]", "210]"))
    result = cli("run", *arguments, "--out", "serial", ranks=3, status=2)
    assert result.stderr.lower().count("error:") == 1 and "Traceback" not in result.stderr
    assert {path: path.read_bytes() for path in Path("serial").iterdir()} == before


@pytest.mark.slow
def test_a_second_launch_is_refused():
    write("job.toml", LONG_RUNS.replace("120_000", "90_000_000"))
    first = start("run", "job.toml", "--out", "out")
    try:
        wait_for(Path("out/study.json").exists)
        assert (
            "in use by another launch"
            in cli("run", "job.toml", "--out", "out", "--shard", "0/2", status=2).stderr
        )
    finally:
        first.terminate()
        first.communicate()


@pytest.mark.slow
def test_the_python_call_under_mpirun():
    expected = serial_rows(SITING)
    write("script.py", "import mpiopf\nprint(mpiopf.run('job.toml', 'out', quiet=True) is None)")
    words = [BIN / "mpiexec", "-n", "2", sys.executable, "script.py"]
    output = subprocess.run(words, capture_output=True, text=True, check=True).stdout
    assert output.count("True") == output.count("False") == 1 and exported("out") == expected


def test_without_an_mpi_library():
    write("job.toml", SITING)
    result = cli("run", "job.toml", env=os.environ | {"MPI4PY_LIBMPI": "libabsent.so"})
    assert "pip install mpich" in result.stderr and len(exported("results/job")) == 16


@pytest.mark.slow
@needs_open_mpi
def test_the_sites_open_mpi():
    expected = serial_rows(EVERY_KIND)
    cli(
        "run",
        "job.toml",
        "--out",
        "out",
        "--ranks-per-run",
        2,
        ranks=3,
        launcher=OPEN_MPI,
        env=SITE,
    )
    assert exported("out") == expected


@pytest.mark.slow
@needs_open_mpi
def test_the_wrong_launcher_is_refused():
    result = cli("run", "base-118", "--out", "out", ranks=2, status=2, env=SITE)
    assert result.stderr.count("each is alone") == 1 and not Path("out").exists()


@pytest.mark.parametrize("leaders", [1, 2, 7, 64])
def test_every_run_is_handed_out_once_and_next_to_its_neighbours(leaders):
    rng, stretches = random.Random(leaders), Stretches(range(5000))
    taken, working = [[] for _ in range(leaders)], list(range(leaders))
    while working:
        leader = rng.choice(working)
        taken[leader] += (batch := stretches.take(leader, rng.randint(1, 3)))
        if not batch:
            assert sorted(chain(*taken)) == list(range(5000))
            working.remove(leader)
    jumps = sum(b != a + 1 for runs in taken for a, b in pairwise(runs))
    assert jumps <= 15 * (leaders - 1)


def test_teams_stay_within_nodes():
    assert assign_teams(list("aaabbb"), 2) == [0, 0, 2, 3, 3, 5]
    assert assign_teams(list("abab"), 2) == [0, 1, 0, 1]
    assert assign_teams(list("aabb"), 4) == [0, 0, 0, 0]


def test_runs_are_scattered_only_when_ranks_are_spare_and_it_pays():
    assert default_team_size(8, 100, 96, 1e-5) == 1
    assert default_team_size(8, 2, 96, 1e-5) == 4
    assert default_team_size(8, 1, 40, 1e-7) == 1
