"""A team leader's loop: take tasks, do them, and store results and checkpoints on a timer."""

import threading
import time
from contextlib import closing, suppress
from copy import deepcopy
from functools import partial
from pathlib import Path
from typing import NamedTuple

from mpiopf.errors import StorageError
from mpiopf.exact.front import solve_front
from mpiopf.exact.reference import Reference
from mpiopf.exact.solve import polish, solve
from mpiopf.job.algorithms import POLISHED
from mpiopf.runner import records
from mpiopf.runner.plan import Plan, Task, plugins_of
from mpiopf.runner.process import end_forked_child
from mpiopf.runner.progress import discard_unread_output
from mpiopf.runner.scheduler import Channel, LeaderStatus
from mpiopf.runner.search import Search
from mpiopf.runner.stop import Stopped, TimedOut
from mpiopf.runner.supervision.watchdog import Watchdog
from mpiopf.runner.teams import Team, explain
from mpiopf.runner.world import wait_until
from mpiopf.store.checkpoints import Checkpoint, checkpoint_path, read_checkpoint, write_checkpoint
from mpiopf.store.files import DamagedFile, disk_fault, writing_to
from mpiopf.store.grid import RunKey
from mpiopf.store.layout import Record

_POLL_SECONDS = 0.0005
_MOST_BUFFERED_BYTES = 16_000_000
# Code that may crash, or hang beyond the watchdog's reach, is entered with all finished runs
# saved, as long as such saves have taken less than this many seconds and this share of the time.
_PRECAUTION_SECONDS, _PRECAUTION_SHARE = 0.5, 0.005
_SNAPSHOT_SHARE = 0.01  # of the time, for copies of a search's state
# A stop signal may reach the user's program just before it reaches this rank. So a failure waits
# for one, but not each time in a series of failures.
_SIGNAL_SECONDS, _SERIES_SECONDS = 0.2, 2.0
_RUN_ERRORS = (Exception, SystemExit, KeyboardInterrupt, TimedOut)


class Pace(NamedTuple):
    """Intervals in seconds. They grow with the teams, to spare rank 0 and the file system."""

    save: float
    report: float
    batch: float  # of work to ask for at once

    @classmethod
    def of(cls, teams: int, save: float | None = None) -> "Pace":
        stretch = max(teams / 50, 1)
        return cls(save or 5 * stretch, 0.25 * stretch, 0.05 * stretch)


def _polished(key: RunKey) -> RunKey:
    return key._replace(algorithm=key.algorithm + POLISHED)


class Leader:
    def __init__(
        self, plan: Plan, team: Team, channel: Channel, watchdog: Watchdog, folder: Path, pace: Pace
    ) -> None:
        self._plan, self._team, self._channel, self._stop = plan, team, channel, watchdog.stop
        self._watchdog, self._folder, self._pace = watchdog, folder, pace
        self._talking = threading.Lock()  # the watchdog's thread may use the channel too
        self._labels = plan.job.labels
        self._buffer = records.RecordBuffer(folder)
        self._checkpointed = set(plan.resumable)
        self._search: Search | None = None  # only between its generations, when it can be saved
        self._snapshot: Checkpoint | None = None  # its latest state that no stop has disturbed
        self._report = LeaderStatus()
        self._counted = 0.0  # the share of the current task already reported
        now = time.monotonic()
        self._next_poll = self._next_report = self._next_snapshot = self._next_wait = now
        self._next_save = now + pace.save
        self._next_precaution = now - _PRECAUTION_SECONDS / _PRECAUTION_SHARE

    def work(self) -> None:
        self._watchdog.chores = self._stand_in
        try:
            with suppress(Stopped):
                self._take_tasks()
            with suppress(Stopped, TimedOut):  # the user's `get_state` may hang too
                self._save()
        except Exception as error:
            self._report.failure = str(error) if isinstance(error, StorageError) else explain(error)
            self._stop.ask("a failure")
            with suppress(Exception):
                self._buffer.save()
        self._watchdog.begin(None)
        with self._talking, self._buffer.lock:
            self._watchdog.chores = None
        self._report.is_last = True
        self._send()

    def _stand_in(self) -> None:
        """Answer other ranks and save finished runs. The watchdog calls this in a long step."""
        if self._watchdog.may_talk and self._talking.acquire(blocking=False):
            try:
                if self._watchdog.chores:
                    self._channel.poll()
            finally:
                self._talking.release()
        with suppress(StorageError):  # which the next save reports
            self._buffer.save()

    def _take_tasks(self) -> None:
        wanted = 1
        while tasks := self._send(wanted):
            started = time.monotonic()
            for task in tasks:
                self._tick()
                self._counted = 0.0
                if task.is_reference:
                    self._solve_reference(task.number)
                else:
                    self._run(task.number)
                if self._buffer.size > _MOST_BUFFERED_BYTES:
                    self._buffer.save()
                self._report.finished += 1
                self._report.work += 1 - self._counted
            rate = len(tasks) / (time.monotonic() - started)
            wanted = max(min(int(rate * self._pace.batch), 2 * wanted), 1)

    def _send(self, wanted: int = 0) -> list[Task]:
        report, self._report = self._report, LeaderStatus()
        report.wanted, report.stop_reason = wanted, self._stop.reason
        with self._watchdog.time_not_counted(), self._talking:  # rank 0 writes to the log here
            return self._channel.send(report)

    def _tick(self) -> None:
        """Answer other ranks between generations, and report, save or stop when it is time."""
        now = time.monotonic()
        if now < self._next_poll:
            return
        self._next_poll = now + _POLL_SECONDS
        self._watchdog.step()
        with self._talking:
            self._channel.poll()
        if self._stop.is_due():
            self._send()
            raise Stopped
        self._watchdog.check_time()
        if now >= self._next_report:
            self._next_report = now + self._pace.report
            if self._search:
                share = self._search.used / self._search.budget
                self._report.work += share - self._counted
                self._counted = share
            self._send()
        if now >= self._next_save:
            self._save()

    def _save_as_precaution(self) -> None:
        started = time.monotonic()
        if self._buffer.size and started > self._next_precaution:
            self._buffer.save()
            self._next_precaution += (time.monotonic() - started) / _PRECAUTION_SHARE

    def _save(self) -> None:
        with self._watchdog.time_not_counted():
            self._buffer.save()
        checkpoint = self._search.checkpoint() if self._search else self._snapshot
        self._snapshot = None
        if checkpoint:
            with self._watchdog.time_not_counted():
                write_checkpoint(self._folder, checkpoint)
            self._checkpointed.add(checkpoint.key)
        self._next_save = time.monotonic() + self._pace.save

    def _stop_if_disturbed(self) -> None:
        """Discard the user's latest answer if a stop may have ended a program that it rests on."""
        if self._watchdog.was_disturbed():
            raise Stopped

    def _take_snapshot(self, search: Search) -> None:
        started = time.monotonic()
        if started > self._next_snapshot:
            with suppress(Exception):  # a state that cannot be stored is reported by a save
                self._snapshot = deepcopy(search.checkpoint())
            self._next_snapshot = started + (time.monotonic() - started) / _SNAPSHOT_SHARE

    def _blame_task(self, error: BaseException) -> str:
        """Return the error to store. If the task is not at fault, raise what ends the launch."""
        end_forked_child(error)
        self._search = None
        if isinstance(error, TimedOut):
            self._watchdog.note_timeout()
            return explain(error)
        if fault := disk_fault(error):
            raise fault
        if time.monotonic() > self._next_wait:
            deadline = time.monotonic() + _SIGNAL_SECONDS
            with self._watchdog.time_not_counted():
                wait_until(lambda: self._watchdog.was_disturbed() or time.monotonic() > deadline)
        self._next_wait = time.monotonic() + _SERIES_SECONDS
        self._stop_if_disturbed()
        if isinstance(error, KeyboardInterrupt):
            raise error
        return explain(error)

    def _run(self, run: int) -> None:
        key = self._plan.grid.key(run)
        algorithm = self._labels[key.algorithm]
        keys = [key]
        if algorithm.effort.polish:
            keys.append(_polished(key))
        finished: list[Record] = []
        scenario = self._plan.job.scenarios[key.scenario]
        has_users_code = not algorithm.is_built_in or bool(plugins_of(scenario))
        if has_users_code:
            self._save_as_precaution()
        self._watchdog.begin(key)
        try:
            self._search_and_polish(run, key, finished, has_users_code)
        except _RUN_ERRORS as error:
            text = self._blame_task(error)
            if discard_unread_output():  # then it may have failed in a `print`
                self._run(run)
                return
            finished += [records.failed_run(k, algorithm, text) for k in keys[len(finished) :]]
        self._snapshot = None
        self._watchdog.begin(None)
        self._buffer.add(finished, key if key in self._checkpointed else None)

    def _read_checkpoint(self, key: RunKey) -> Checkpoint | None:
        """Return the run's checkpoint, or None if it has none, or that is damaged or gone."""
        if key in self._checkpointed:
            with (
                self._watchdog.time_not_counted(),
                writing_to(self._folder),
                suppress(DamagedFile, FileNotFoundError),
            ):
                return read_checkpoint(checkpoint_path(self._folder, key))
        return None

    def _search_and_polish(
        self, run: int, key: RunKey, finished: list[Record], has_users_code: bool
    ) -> None:
        """Add each record to `finished` at once, so that a failed polish costs no search."""
        self._team.announce(run)
        problem = self._plan.problem(run // self._plan.grid.runs_per_cell)
        evaluate = partial(self._team.evaluate, run)
        algorithm, seed = self._labels[key.algorithm], self._plan.job.file.seed
        with closing(Search(problem, algorithm, key, seed)) as search:
            if checkpoint := self._read_checkpoint(key):
                search.resume(checkpoint)
            while True:
                self._search = None
                self._report.evaluations += search.step_with(evaluate)
                if has_users_code:
                    self._stop_if_disturbed()
                if search.is_over:
                    break
                if has_users_code:
                    self._take_snapshot(search)
                self._search = search
                self._tick()
        self._watchdog.check_time()
        best = search.incumbent
        finished.append(records.finished_run(key, search, problem, best.x, best.score))
        if algorithm.effort.polish:
            x, score = polish(problem, best.x, best.score)
            polished = _polished(key)
            finished.append(records.finished_run(polished, search, problem.unrepaired, x, score))
        if has_users_code:
            self._stop_if_disturbed()

    def _solve_reference(self, task: int) -> None:
        settings, grid = self._plan.job.reference, self._plan.grid
        cell, part = divmod(task, grid.parts)
        assert settings
        key = grid.reference_key(task)
        self._save_as_precaution()
        self._watchdog.begin(key, allowance=2 * settings.time_limit)
        try:
            problem = self._plan.problem(cell).unrepaired
            if problem.is_front:
                reference = solve_front(problem, settings, self._tick, part, grid.parts)
            else:
                reference = solve(problem, settings, self._tick)
            if reference.x is not None:
                reference.x = problem.decode(reference.x)[0]
        except _RUN_ERRORS as error:
            reference = Reference("failed", note=self._blame_task(error))
        if plugins_of(self._plan.job.scenarios[key.scenario]):
            self._stop_if_disturbed()
        self._watchdog.begin(None)
        self._buffer.add([records.solved_reference(grid, task, reference)])
