"""The order of a study's runs: scenario, then hour, algorithm and repeat."""

import re
from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np

from mpiopf.arrays import Array
from mpiopf.errors import InputError

_FRONT_PARTS = 8  # tasks of a reference front; stored studies rest on this number


class RunKey(NamedTuple):
    scenario: str
    hour: int
    algorithm: str
    repeat: int


class Shard(NamedTuple):
    number: int  # from 0
    of: int

    def holds(self, positions: Any) -> Any:
        # The second term turns the deal, so that no shard gets one algorithm only.
        return (positions + positions // self.of) % self.of == self.number


def parse_shard(text: str | None) -> Shard | None:
    """Shard N is shard 0, so that arrays may count from 0 or from 1."""
    if text is None:
        return None
    match = re.fullmatch(r"(\d{1,9})/(\d{1,9})", str(text).strip())
    if not match or not int(match[1]) <= int(match[2]) > 0:
        raise InputError(f"--shard is {text!r}; write I/N with I from 0 to N − 1, such as 0/4")
    return Shard(int(match[1]) % int(match[2]), int(match[2]))


def _positions(labels: Array, axis: Sequence[Any]) -> Array:
    if isinstance(axis, range):  # there may be millions of repeats
        places = labels.astype(np.int64) - axis.start
        return np.where(places < len(axis), places, -1)
    where = {label: i for i, label in enumerate(axis)}
    return np.array([where.get(label, -1) for label in labels.tolist()], dtype=np.int64)


class Grid:
    """A cell is a scenario at an hour. Runs and cells are numbered from 0."""

    def __init__(self, study: Mapping[str, Any]) -> None:
        self.axes: dict[str, Sequence[Any]] = {
            "scenario": list(study["scenarios"]),
            "hour": [hour["number"] for hour in study["hours"]],
            "algorithm": list(study["algorithms"]),
            "repeat": range(1, study["repeats"] + 1),
        }
        self.shape = tuple(map(len, self.axes.values()))
        self.cells = self.shape[0] * self.shape[1]
        self.runs_per_cell = self.shape[2] * self.shape[3]
        self.size = self.cells * self.runs_per_cell
        self.has_fronts = any("objectives" in s for s in study["scenarios"].values())
        self.parts = _FRONT_PARTS if self.has_fronts else 1  # of each cell's reference
        self.references = self.cells * self.parts
        self._is_polished = np.array(
            [a["polished"] for a in study["algorithms"].values()], dtype=bool
        )

    def key(self, run: int) -> RunKey:
        labels = []
        for axis in reversed(self.axes.values()):
            run, position = divmod(run, len(axis))
            labels.append(axis[position])
        return RunKey(*reversed(labels))

    def locate(self, columns: Mapping[str, Array]) -> Array:
        """The run of each row, or its cell if it has no algorithm; −1 if it is not in the grid."""
        names = [name for name in self.axes if name in columns]
        places = np.array([_positions(columns[name], self.axes[name]) for name in names])
        flat = np.ravel_multi_index(tuple(places), self.shape[: len(names)], mode="clip")
        if "part" in columns:
            flat = flat * self.parts + columns["part"]
        return np.where((places >= 0).all(axis=0), flat, -1)

    def run_of(self, key: tuple[Any, ...]) -> int:
        """Or the cell, given only a scenario and an hour."""
        labels = zip(self.axes, key, strict=False)
        return int(self.locate({name: np.array([label]) for name, label in labels})[0])

    def parts_of(self, cell: int) -> Array:
        return cell * self.parts + np.arange(self.parts)

    def tasks_of(self, key: tuple[Any, ...]) -> Array:
        """The run, or the parts of the cell's reference; none if it is not in the grid."""
        if (position := self.run_of(key)) < 0:
            return np.arange(0)
        return np.array([position]) if key[2:] else self.parts_of(position)

    def reference_labels(self, task: int) -> dict[str, Any]:
        cell, part = divmod(task, self.parts)
        key = self.key(cell * self.runs_per_cell)
        return {"scenario": key.scenario, "hour": key.hour} | (
            {"part": part} if self.has_fronts else {}
        )

    def searches(self, runs: Array) -> Array:
        """The runs whose search gives these: a polished one comes from the algorithm before it."""
        repeats = self.shape[3]
        return runs - repeats * self._is_polished[runs // repeats % self.shape[2]]
