"""The work of one launch, as rank 0 hands it to every rank."""

from dataclasses import dataclass, field
from pathlib import Path

from mpiopf.job.job import Job
from mpiopf.problems.base import Problem
from mpiopf.store.grid import Grid, RunKey, Shard


@dataclass(frozen=True)
class Options:
    out: Path
    ranks_per_run: int | None = None
    shard: Shard | None = None
    max_time: float | None = None
    checkpoint_seconds: float | None = None
    quiet: bool = False


def reference_task(cell: int) -> int:
    """A task is a run's number, or for a cell's reference solve the cell's, complemented."""
    return ~cell


@dataclass
class Plan:
    job: Job
    grid: Grid
    team_size: int
    resumable: set[RunKey]
    _current: dict[int, Problem] = field(default_factory=dict)

    def problem(self, cell: int) -> Problem:
        """Runs come in grid order, so only the latest cell's problem is kept."""
        if cell not in self._current:
            scenario, hour = divmod(cell, len(self.job.hours))
            name = self.grid.axes["scenario"][scenario]
            self._current = {cell: self.job.scenarios[name].at(self.job.hours[hour])}
        return self._current[cell]
