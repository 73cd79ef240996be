"""What every kind of problem offers to the runner."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any, ClassVar, NamedTuple, TypeVar

import numpy as np
from numpy.typing import ArrayLike

from mpiopf.arrays import Array, floats
from mpiopf.errors import InputError
from mpiopf.problems.settings import Plant, ProblemSettings

Loaded = TypeVar("Loaded")

FEASIBLE = 1e-6  # the largest violation that counts as none
DIVERGED = 1e6  # the least violation of a candidate that has no power flow
OBJECTIVE, VIOLATION, FITNESS = range(3)  # columns of a score


class Evaluation(NamedTuple):
    """One entry per candidate. `fitness` is the penalised objective that optimizers see."""

    objective: Array
    violation: Array
    fitness: Array


class Violation(NamedTuple):
    limit: str
    place: str
    value: float
    bound: float
    unit: str
    enforced: bool

    @property
    def excess(self) -> float:
        return abs(self.value - self.bound)


def exceeded(
    limit: str,
    place: Callable[[int], str],
    values: Array,
    bounds: tuple[ArrayLike, ArrayLike],
    unit: str,
    *,
    enforced: bool = True,
    base: float = 1.0,
) -> list[Violation]:
    """The values outside their bounds by more than FEASIBLE, on the per-unit `base`."""
    nearest = np.clip(values, *bounds)
    return [
        Violation(limit, place(i), float(values[i]), float(nearest[i]), unit, enforced)
        for i in np.flatnonzero(np.abs(values - nearest) > FEASIBLE * base).tolist()
    ]


@dataclass
class Solution:
    """One candidate in full."""

    arrays: dict[str, Array] = field(default_factory=dict)
    figures: dict[str, float] = field(default_factory=dict)
    violations: list[Violation] = field(default_factory=list)
    changes: dict[str, Any] = field(default_factory=dict)  # to the case, beyond the dispatch


@dataclass(frozen=True)
class Hour:
    """A row of the hours table, per unit."""

    number: int = 1
    values: Mapping[str, float] = field(default_factory=dict)
    hour_of_day: int | None = None

    @property
    def load(self) -> float:
        return self.values.get("load", 1.0)

    def availability(self, plant: Plant) -> float:
        return self.values[plant.profile] if isinstance(plant.profile, str) else plant.profile


@dataclass
class Sources:
    """Finds the files that a job names, and reads each once."""

    folder: Path
    seed: int = 0
    _loaded: dict[Any, tuple[Any, Any]] = field(default_factory=dict)

    def load(self, reader: Callable[[Any, Path], Loaded], source: Any) -> Loaded:
        key = reader, source if isinstance(source, str | Path) else id(source)
        if key not in self._loaded:
            self._loaded[key] = reader(source, self.folder), source
        return self._loaded[key][0]


class Problem(ABC):
    """One scenario at one hour: a pure function from candidates to objective and violation."""

    lower: Array
    upper: Array
    names: list[str]

    @abstractmethod
    def score(self, candidates: Array) -> Array:
        """A row of OBJECTIVE, VIOLATION, FITNESS for each row of a C-ordered float64 matrix."""

    def solution(self, x: Array) -> Solution:
        return Solution()

    def evaluate(self, X: ArrayLike) -> Evaluation:
        """Evaluate a population, one candidate per row, or a single candidate."""
        try:
            candidates = np.atleast_2d(np.require(X, np.float64, ["C", "W", "E"]))
        except (TypeError, ValueError):
            raise InputError("X must be a matrix of numbers, one candidate per row") from None
        if candidates.ndim != 2 or candidates.shape[1] != len(self.names):
            raise InputError(
                f"X has the shape {np.shape(X)}; give one row of {len(self.names)} controls per "
                "candidate, in the order of `names`"
            )
        if not np.isfinite(candidates).all():
            raise InputError("X holds NaN or infinity; give finite controls")
        return Evaluation(*floats(self.score(candidates).T))


class Scenario(ABC):
    """What a scenario's hours have in common. It is sent to every rank, so it must pickle."""

    Settings: ClassVar[type[ProblemSettings]]
    rows_per_candidate = 1  # power flows, for a problem with samples

    def __init__(self, settings: Any, plants: dict[str, Plant], sources: Sources) -> None:
        self.settings = settings
        self.plants = plants
        self.warnings: list[str] = []
        self.data_hashes: dict[str, str] = {}  # by the key that names the data

    @abstractmethod
    def at(self, hour: Hour) -> Problem: ...

    def check(self, hour: Hour) -> None:  # noqa: B027
        """Refuse an hour that is known to be impossible."""

    def definition(self) -> dict[str, Any]:
        """All that decides its results. Defaults are left out, so that new keys change nothing."""
        keys = self.settings.model_dump(exclude_defaults=True, exclude={"case", "losses"})
        plants = {name: p.model_dump(exclude_defaults=True) for name, p in self.plants.items()}
        return {**keys, "plants": plants, "data": self.data_hashes}

    def describe(self) -> dict[str, Any]:
        """What a report needs beside the results, as JSON values."""
        return {"unit": ""}

    def shared_data(self) -> dict[str, Any]:
        """Large descriptions by hash, stored once for all scenarios."""
        return {}

    def refuse_missing_profiles(self, hour: Hour) -> None:
        for name, plant in self.plants.items():
            if isinstance(plant.profile, str) and plant.profile not in hour.values:
                raise InputError(
                    f"plant {name!r}: "
                    f"its profile {plant.profile!r} is a column of the hours table, "
                    "and there is none; add [hours], or give a share from 0 to 1"
                )

    def refuse_plant_keys(self, keys: Iterable[str]) -> None:
        for name, plant in self.plants.items():
            for key in keys:
                if getattr(plant, key):
                    raise InputError(
                        f"plant {name!r}: `{key}` does not apply to this kind of problem; remove it"
                    )
