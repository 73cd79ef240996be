"""The inner level of MPI: a leader scatters each generation over its team."""

import math
import traceback
from collections import deque
from collections.abc import Callable
from functools import lru_cache, partial
from itertools import accumulate, pairwise
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from mpiopf.compiled.lanes import WIDTH
from mpiopf.errors import InputError
from mpiopf.problems.problem import Problem
from mpiopf.problems.states.problem import MultiStateProblem
from mpiopf.runner.generation import Appraisal, Generation, appraise
from mpiopf.runner.process import end_forked_child
from mpiopf.runner.stop import Interruption, StopRequest
from mpiopf.runner.world import World, wait_until
from mpiopf.store.files import disk_fault

if TYPE_CHECKING:
    from mpi4py.MPI import Request

_HEADER_LENGTH = 5  # the run, the slice's rows and columns, a score's columns, and write-back
_DISMISSED = -1  # in place of the run
_SLICE, _REMARK = range(2)  # tags; a remark explains a NaN
_WIDE = 1000  # variables: from here on, a lane group repays messages of its own
# A slice must take this long to repay its messages; docs/evidence/performance.md measures it.
_WORTHWHILE_SLICE_SECONDS = 40e-6


class WorkerError(Exception):
    """Evaluation failed on another rank. The message is what that rank would have reported."""


def explain(error: BaseException) -> str:
    if isinstance(error, InputError | WorkerError | Interruption):
        return str(error)
    return "".join(traceback.format_exception(error)).rstrip()


def default_team_size(ranks: int, runs: int, population: int, seconds_each: float) -> int:
    """Return 1 while there are enough runs for all ranks; else as many ranks as save time."""
    worthwhile = int(min(population * seconds_each / _WORTHWHILE_SLICE_SECONDS, ranks))
    return max(min(ranks // max(runs, 1), worthwhile, math.ceil(population / WIDTH)), 1)


def assign_teams(hosts: list[str], size: int) -> list[int]:
    """Return each rank's leader. Teams stay within a node unless they are larger than all nodes."""
    nodes: dict[str, list[int]] = {}
    for rank, host in enumerate(hosts):
        nodes.setdefault(host, []).append(rank)
    groups = list(nodes.values())
    if size > max(map(len, groups)):
        groups = [[rank for group in groups for rank in group]]
    leaders = [0] * len(hosts)
    for group in groups:
        for i, rank in enumerate(group):
            leaders[rank] = min(group[i - i % size : i - i % size + size])
    return leaders


@lru_cache(maxsize=256)
def _slices(count: int, group: int, is_wide: bool, ranks: int) -> tuple[slice, ...]:
    """Return a slice per rank, of whole lane groups if possible; if wide, a slice per group."""
    unit = group if count >= group * ranks else 1
    units = math.ceil(count / unit)
    parts = units if unit == WIDTH and is_wide else min(ranks, units)
    each, spare = divmod(units, parts)
    ends = accumulate((unit * (each + (part < spare)) for part in range(parts)), initial=0)
    return tuple(slice(start, min(end, count)) for start, end in pairwise(ends))


def _empty_answer(rows: int, width: int, score_width: int, writes_back: int) -> Appraisal:
    """Return empty arrays in the shapes that `appraise` gives."""
    if writes_back:
        return Appraisal(np.empty((rows, score_width)), np.empty((rows, width)))
    return Appraisal(np.empty((rows, score_width)))


def _are_done(requests: list["Request"]) -> bool:
    return not requests or requests[0].Testall(requests)


def _evaluate_here(rows: slice, generation: Generation) -> dict[int, BaseException]:
    problem, candidates = generation.problem, generation.candidates[rows]
    try:
        generation.take(rows, appraise(problem, problem.score, candidates, generation.writes_back))
    except (Exception, SystemExit) as error:
        end_forked_child(error)
        return {rows.start: error}
    return {}


def _build_ahead(problem_of: Callable[[int], Problem], run: int) -> None:
    """Build a run's problem. A failure comes again with the first slice, which reports it."""
    try:
        problem_of(run)
    except (Exception, SystemExit, Interruption) as error:
        end_forked_child(error)


class _Parcel(NamedTuple):
    """A slice that is with a worker."""

    rank: int
    rows: slice
    answer: Appraisal
    requests: list["Request"]


class _Remark(NamedTuple):
    """What a worker has to say beside its scores."""

    first_score: float  # whose place in the answer holds a NaN
    error: BaseException | None
    stop_reason: str | None
    was_disturbed: bool


class Team:
    def __init__(self, world: World, size: int, stop: StopRequest) -> None:
        self._stop = stop
        self._has_comm = world.size > 1
        self.leaders, self.is_leader, self.size = [0], True, 1
        if self._has_comm:
            leaders = assign_teams(world.hosts, size)
            self._comm = world.comm.Split(leaders[world.rank], world.rank)
            self.leaders = sorted(set(leaders))
            self.is_leader, self.size = self._comm.rank == 0, self._comm.size

    def announce(self, run: int) -> None:
        """Let the workers build the run's problem while the leader does. The leader calls this."""
        header = np.zeros(_HEADER_LENGTH, np.int64)
        header[0] = run
        requests = [self._comm.Isend(header, rank, _SLICE) for rank in range(1, self.size)]
        wait_until(partial(_are_done, requests))

    def evaluate(self, run: int, generation: Generation) -> None:
        """Evaluate a generation with the whole team. The leader calls this."""
        if self.size == 1 or len(generation.candidates) == 1:
            generation.evaluate(generation.problem.score)
        elif errors := self._share(run, generation):
            raise errors[min(errors)]

    def _share(self, run: int, generation: Generation) -> dict[int, BaseException]:
        """Send the first slices off as they are made, and evaluate from the last one backwards.

        So the leader evaluates what its other work leaves it time for. Return errors by row.
        """
        count, width = generation.candidates.shape
        # A problem of several states pays for each slice in each state, so it gets few slices.
        is_wide = width >= _WIDE and not isinstance(generation.problem, MultiStateProblem)
        unmade = deque(_slices(count, generation.problem.lane_group, is_wide, self.size))
        made: deque[slice] = deque()
        away: deque[_Parcel] = deque()
        free = deque([*range(1, self.size)] * 2)  # a worker has one slice in hand, and one waiting
        errors: dict[int, BaseException] = {}
        try:
            while unmade or made:
                if unmade:
                    generation.make(unmade[0])
                    made.append(unmade.popleft())
                else:
                    errors |= _evaluate_here(made.pop(), generation)
                while away and _are_done(away[0].requests):
                    free.append(away[0].rank)
                    errors |= self._take_back(away.popleft(), generation)
                # The leader keeps no fewer slices than a worker has, so that they end together.
                while free and made and len(made) + len(unmade) > 1 + len(away) // (self.size - 1):
                    away.append(self._send(free.popleft(), run, generation, made.popleft()))
        finally:
            for parcel in away:
                wait_until(partial(_are_done, parcel.requests))
                errors |= self._take_back(parcel, generation)
        return errors

    def _send(self, rank: int, run: int, generation: Generation, rows: slice) -> _Parcel:
        candidates = generation.candidates[rows]
        sizes = [*candidates.shape, generation.scores.shape[1], generation.writes_back]
        header, answer = np.array([run, *sizes], np.int64), _empty_answer(*sizes)
        requests = [self._comm.Isend(part, rank, _SLICE) for part in (header, candidates)]
        requests += [self._comm.Irecv(part, rank, _SLICE) for part in answer.arrays()]
        return _Parcel(rank, rows, answer, requests)

    def _take_back(self, parcel: _Parcel, generation: Generation) -> dict[int, BaseException]:
        """Give a worker's answer to the generation, or return its error by its first row."""
        scores, error = parcel.answer.scores, None
        if math.isnan(scores[0, 0]):  # scores are never NaN, so this says that a remark follows
            remark: _Remark = self._comm.recv(source=parcel.rank, tag=_REMARK)
            scores[0, 0], error = remark.first_score, remark.error
            self._stop.ask(remark.stop_reason)
            self._stop.has_disturbed |= remark.was_disturbed
        if error:
            return {parcel.rows.start: error}
        generation.take(parcel.rows, parcel.answer)
        return {}

    def serve(
        self, problem_of: Callable[[int], Problem], on_idle: Callable[[], None] = lambda: None
    ) -> None:
        """Evaluate slices until the leader dismisses the team. Each worker calls this."""
        comm, header = self._comm, np.zeros(_HEADER_LENGTH, np.int64)
        answering: list[Request] = []  # the leader fetches an answer when it has time
        while True:
            wait_until(comm.Irecv(header, 0, _SLICE).Test)
            run, rows, width, score_width, writes_back = header.tolist()
            if run == _DISMISSED:
                return wait_until(partial(_are_done, answering))
            if not rows:
                _build_ahead(problem_of, run)
                on_idle()
                continue
            candidates = np.empty((rows, width))
            wait_until(comm.Irecv(candidates, 0, _SLICE).Test)
            error: BaseException | None = None
            try:
                problem = problem_of(run)
                answer = appraise(problem, problem.score, candidates, bool(writes_back))
            except (Exception, SystemExit, Interruption) as failure:
                end_forked_child(failure)
                error = failure
                if not isinstance(failure, Interruption):
                    error = disk_fault(failure) or WorkerError(explain(failure))
                answer = _empty_answer(rows, width, score_width, writes_back)
            on_idle()
            remark = None
            if error or self._stop.reason:
                stop, scores = self._stop, answer.scores
                remark = _Remark(scores[0, 0], error, stop.reason, stop.has_disturbed)
                scores[0, 0] = math.nan
            answering = [request for request in answering if not request.Test()]
            for part in answer.arrays():
                answering.append(comm.Isend(np.ascontiguousarray(part), 0, _SLICE))
            if remark:
                comm.send(remark, dest=0, tag=_REMARK)

    def disband(self) -> None:
        if self._has_comm:
            if self.is_leader:
                self.announce(_DISMISSED)
            self._comm.Free()
