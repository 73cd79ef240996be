"""One launch of a job on every rank: prepare on rank 0, work, and finish on rank 0."""

import math
from collections.abc import Callable, Mapping, Sequence
from contextlib import ExitStack
from dataclasses import replace
from functools import cache
from pathlib import Path
from typing import Any, NamedTuple

from mpiopf.errors import InputError, StorageError, counted, located
from mpiopf.exact.availability import INSTALL, is_installed, needs_extra
from mpiopf.inputs.plugins import one_reading
from mpiopf.job.job import Job
from mpiopf.job.source import as_begun, read_source
from mpiopf.problems.problem import Problem
from mpiopf.runner.folder import Folder, left_to_do, stored_study
from mpiopf.runner.hosts import meet
from mpiopf.runner.leader import Leader, Pace
from mpiopf.runner.plan import Options, Plan
from mpiopf.runner.process import borrowed_process
from mpiopf.runner.progress import Progress, say
from mpiopf.runner.scheduler import RemoteChannel, Scheduler
from mpiopf.runner.stop import STOPPED, StopRequest
from mpiopf.runner.supervision.watchdog import Watchdog
from mpiopf.runner.teams import Team, default_team_size
from mpiopf.runner.warmup import announcing_compiles, rehearsing_beside, warm_up
from mpiopf.runner.world import NO_MPI, World
from mpiopf.store.environments import Environment
from mpiopf.store.files import writing_to

DONE, FAILED = 0, 1

JobLike = str | Path | Mapping[str, Any]


class Outcome(NamedTuple):
    status: int
    stop_reason: str | None


def runnable_job(given: JobLike, out: Path, warn: Callable[[str], None]) -> Job:
    source = read_source(given)
    old = stored_study(out) if source.is_bundled else None
    if old and (begun := as_begun(source, old)) != source:
        warn(
            f"the bundled job {source.name} has been revised since the study in {out} was begun, "
            "which goes on with the job stored there; for the revised one, choose another --out"
        )
        source = begun
    with located(source.place), one_reading(), rehearsing_beside(source):
        job = Job(source)
    if not job.algorithms:
        raise InputError(
            f"{job.source.place}: there is no algorithm; add one, such as [algorithms.hbo]"
        )
    for warning in job.warnings:
        warn(warning)
    if any(map(needs_extra, job.scenarios.values())) and not is_installed():
        if any(algorithm.effort.polish for algorithm in job.algorithms):
            raise InputError(f"{job.source.place}: polish needs solvers; {INSTALL}")
        if job.reference:
            warn(f"reference optima are left out; {INSTALL}, then run this again to add them")
            job.reference = None
    return job


class _Root:
    """What only rank 0 does."""

    def __init__(
        self, source: JobLike, options: Options, world: World, warn: Callable[[str], None]
    ) -> None:
        self.options, self.world = options, world
        self.say = (lambda message: None) if options.quiet else say
        if (options.ranks_per_run or 1) > world.size:
            raise InputError(
                f"--ranks-per-run is {options.ranks_per_run}, but the launch has "
                f"{counted(world.size, 'rank')}; lower it, or start more with mpiexec -n"
            )
        self._say_once = cache(self.say)
        with announcing_compiles(self._say_once):
            self.job = runnable_job(source, options.out, warn)
        if world.lacks_library:
            self.say(NO_MPI)
        self.folder = Folder(self.job, options, self.say, warn)
        self.failures: list[str] = []

    def plan(self, hosts: Sequence[Environment] = ()) -> Plan | None:
        self.folder.hosts += hosts
        stored, left, resumable = self.folder.adopt()
        self.searches, self.references = left.searches, left.references
        if not left.size:
            return self.plan() if self.folder.next_sweep() else None
        with announcing_compiles(self._say_once):
            timing = warm_up(self.job)
        ranks = self.world.size
        size = self.options.ranks_per_run or default_team_size(
            ranks, len(self.searches), timing.population, timing.seconds_each
        )
        work = counted(len(self.searches), "run")
        if len(self.references):
            work += f" and {counted(len(self.references), 'reference solve')}"
        self.say(
            f"{self.job.name}: {work} to do "
            f"({len(stored.finished('runs')):,} of {stored.grid.size:,} stored, {len(resumable)} "
            f"to resume) on {counted(ranks, 'rank')}, {size} per run"
        )
        return Plan(self.job, stored.grid, size, resumable)

    def next_plan(self, stop: StopRequest) -> Plan | None:
        return self.plan() if not stop.reason and self.folder.next_sweep() else None

    def finish(self, stop: StopRequest) -> Outcome:
        if self.failures:
            raise StorageError(self.failures[0])
        stored = self.folder.finish()
        if left_to_do(stored, self.options, retry_failed=False).size:
            return Outcome(STOPPED, stop.reason or "a damaged or missing file")
        has_failures = left_to_do(stored, self.options).size > 0
        if self.job.has_next_sweep and stop.reason and not has_failures:
            return Outcome(STOPPED, stop.reason)
        is_stuck = self.job.has_next_sweep and stored.is_complete
        # Ctrl-C interrupts a Python caller even if it came too late to stop any run.
        reason = stop.reason if stop.reason == "SIGINT" else None
        return Outcome(FAILED if has_failures or is_stuck else DONE, reason)


def _serve(plan: Plan, team: Team, watchdog: Watchdog) -> None:
    current = None

    def problem_of(run: int) -> Problem:
        nonlocal current
        if run != current:
            current = run
            watchdog.begin(plan.grid.key(run))
        else:
            watchdog.step()
            watchdog.restart_time_limit()
        return plan.problem(run // plan.grid.runs_per_cell)

    # A worker times only its slices: between them, its leader may be waiting for the disk.
    team.serve(problem_of, on_idle=lambda: watchdog.allow(math.inf))
    watchdog.begin(None)


def _work(
    plan: Plan, world: World, options: Options, watchdog: Watchdog, root: _Root | None
) -> None:
    watchdog.start_work()
    stop = watchdog.stop
    team = Team(world, plan.team_size, stop)
    pace = Pace.of(len(team.leaders), options.checkpoint_seconds)
    if root:
        progress = Progress(len(root.searches) + len(root.references), quiet=options.quiet)
        searches, references = root.searches.tolist(), root.references.tolist()
        scheduler = Scheduler(world, team.leaders, searches, references, stop, progress)
        Leader(plan, team, scheduler, watchdog, options.out, pace).work()
        progress.close()
        root.failures += scheduler.failures
    elif team.is_leader:
        Leader(plan, team, RemoteChannel(world, stop), watchdog, options.out, pace).work()
    else:
        _serve(plan, team, watchdog)
    team.disband()


def launch(
    source: JobLike, options: Options, world: World, stop: StopRequest, warn: Callable[[str], None]
) -> Outcome:
    """Run the job. Every rank calls this, and gets the same outcome or the same error."""
    root: _Root  # only rank 0 has one
    options = replace(options, out=options.out.absolute())  # the user's code may change folder

    def start() -> str:
        nonlocal root
        root = _Root(source, options, world, warn)
        unlocking.callback(root.folder.close)
        with writing_to(options.out):
            watchdog.sign_in(root.folder.launch)
        return root.folder.launch

    with (
        world.aborting(),
        borrowed_process(),
        ExitStack() as unlocking,
        Watchdog(world, stop, options) as watchdog,
    ):
        hosts = meet(world, watchdog, options.out, world.from_root(start))
        plan = world.from_root(lambda: root.plan(hosts))
        while plan:
            _work(plan, world, options, watchdog, root if world.is_root else None)
            plan = world.from_root(lambda: root.next_plan(stop))
        return world.from_root(lambda: root.finish(stop))
