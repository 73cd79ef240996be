"""The inner level of MPI: a leader scatters each generation over its team."""

import math
import traceback
from collections.abc import Callable
from functools import lru_cache
from itertools import accumulate, pairwise
from typing import Any

import numpy as np

from mpiopf.arrays import Array
from mpiopf.errors import InputError
from mpiopf.powerflow.lanes import WIDTH
from mpiopf.problems.problem import Problem
from mpiopf.runner.stop import Interruption, StopRequest
from mpiopf.runner.world import World, wait_until

_DISMISSED = -1
_REMARK = 1  # tag of the message that explains a NaN
# A slice must take this long to repay its messages; docs/performance.md has the measurement.
_WORTHWHILE_SLICE_SECONDS = 40e-6


class WorkerError(Exception):
    """Evaluation failed on another rank. The message is what that rank would have reported."""


def explain(error: BaseException) -> str:
    if isinstance(error, InputError | WorkerError | Interruption):
        return str(error)
    return "".join(traceback.format_exception(error)).rstrip()


def default_team_size(ranks: int, runs: int, population: int, seconds_each: float) -> int:
    """Whole runs per rank while there are enough; then as many per run as pay off."""
    worthwhile = int(min(population * seconds_each / _WORTHWHILE_SLICE_SECONDS, ranks))
    return max(min(ranks // max(runs, 1), worthwhile, math.ceil(population / WIDTH)), 1)


def assign_teams(hosts: list[str], size: int) -> list[int]:
    """Each rank's leader. Teams stay within a node unless they are larger than all nodes."""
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
def _slices(count: int, ranks: int) -> tuple[int, ...]:
    """Where each rank's rows start and end, in whole lane groups where there are enough."""
    unit = WIDTH if count >= WIDTH * ranks else 1
    each, spare = divmod(math.ceil(count / unit), ranks)
    sizes = (unit * (each + (rank < spare)) for rank in range(ranks))
    return tuple(min(end, count) for end in accumulate(sizes, initial=0))


@lru_cache(maxsize=256)
def _counts(count: int, ranks: int, width: int) -> list[int]:
    return [(end - start) * width for start, end in pairwise(_slices(count, ranks))]


class Team:
    def __init__(self, world: World, size: int, stop: StopRequest) -> None:
        self._stop, self._comm = stop, None
        self.leaders, self.is_leader, self.size = [0], True, 1
        self._header = np.zeros(4, dtype=np.int64)  # run, candidates, variables, score columns
        if world.size > 1:
            leaders = assign_teams(world.hosts, size)
            self._comm = world.comm.Split(leaders[world.rank], world.rank)
            self.leaders = sorted(set(leaders))
            self.is_leader, self.size = self._comm.rank == 0, self._comm.size

    def score(
        self, problem: Problem, run: int, candidates: Array, with_controls: bool = False
    ) -> Array:
        """On the leader, which evaluates the first slice itself."""
        comm, (count, width) = self._comm, candidates.shape
        if self.size == 1 or count == 1 or comm is None:
            return problem.score(candidates, with_controls)
        from mpi4py import MPI

        columns = problem.score_width + width * with_controls
        self._header[:] = run, count, width, columns
        ends, scores = _slices(count, self.size), np.empty((count, columns))
        wait_until(comm.Ibcast(self._header).Test)
        wait_until(
            comm.Iscatterv([candidates, _counts(count, self.size, width)], MPI.IN_PLACE).Test
        )
        try:
            scores[: ends[1]] = problem.score(candidates[: ends[1]], with_controls)
        finally:
            wait_until(
                comm.Igatherv(MPI.IN_PLACE, [scores, _counts(count, self.size, columns)]).Test
            )
            errors = self._read_remarks(comm, scores, ends)
        if errors:
            raise errors[0]
        return scores

    def _read_remarks(self, comm: Any, scores: Array, ends: tuple[int, ...]) -> list[BaseException]:
        """Scores are never NaN, so a worker puts one first to say that a remark follows."""
        errors = []
        for rank in range(1, self.size):
            if ends[rank] < ends[rank + 1] and math.isnan(scores[ends[rank], 0]):
                scores[ends[rank], 0], error, reason = comm.recv(source=rank, tag=_REMARK)
                self._stop.ask(reason)
                errors += [error] if error else []
        return errors

    def serve(self, problem_of: Callable[[int], Problem]) -> None:
        """On a worker: evaluate slices until the leader dismisses the team."""
        comm: Any = self._comm
        while True:
            wait_until(comm.Ibcast(self._header).Test)
            run, count, width, columns = self._header.tolist()
            if run == _DISMISSED:
                return
            rows = _counts(count, self.size, 1)[comm.rank]
            candidates, scores = np.empty((rows, width)), np.zeros((rows, columns))
            error: BaseException | None = None
            wait_until(comm.Iscatterv(None, candidates).Test)
            try:
                if rows:
                    problem = problem_of(run)
                    scores = problem.score(candidates, columns > problem.score_width)
            except Interruption as interruption:
                error = interruption
            except (Exception, SystemExit) as failure:
                error = WorkerError(explain(failure))
            remark = None
            if rows and (error or self._stop.reason):
                remark, scores[0, 0] = (scores[0, 0], error, self._stop.reason), math.nan
            wait_until(comm.Igatherv(scores, None).Test)
            if remark:
                comm.send(remark, dest=0, tag=_REMARK)

    def disband(self) -> None:
        if self._comm is not None:
            if self.is_leader:
                self._header[0] = _DISMISSED
                wait_until(self._comm.Ibcast(self._header).Test)
            self._comm.Free()
