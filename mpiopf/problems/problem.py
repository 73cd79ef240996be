"""What every kind of problem offers to the runner."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass, field
from functools import cached_property
from pathlib import Path
from typing import Any, ClassVar, NamedTuple, TypeVar

import numpy as np
from numpy.typing import ArrayLike

from mpiopf.arrays import Array, floats
from mpiopf.compiled.jit import kernel
from mpiopf.compiled.lanes import WIDTH
from mpiopf.errors import InputError, counted
from mpiopf.inputs.plugins import Plugin
from mpiopf.problems.model.hour import Hour as Hour
from mpiopf.problems.model.power_flow import PowerFlow
from mpiopf.problems.plant import Plant
from mpiopf.problems.settings import ProblemSettings
from mpiopf.problems.solution import Solution, exceeded
from mpiopf.problems.storage import Storage
from mpiopf.selection.penalty import Penalty
from mpiopf.selection.scores import FIRST_EXCESS, OBJECTIVE, VIOLATION

Loaded = TypeVar("Loaded")


class Evaluation(NamedTuple):
    """What `Problem.evaluate` returns. Each array has an entry for each candidate.

    Attributes
    ----------
    objective : numpy.ndarray
        The objective. In a multi-objective problem, it has a column for each.
    violation : numpy.ndarray
        The constraint violation. A candidate is feasible if it is at most 1e-6.
    fitness : numpy.ndarray
        The objective plus the penalty, in the shape of `objective`.
    """

    objective: Array
    violation: Array
    fitness: Array


@dataclass
class Sources:
    """Finds the files that a job names, and reads each once."""

    folder: Path
    seed: int = 0
    wants_front: bool = False  # the job's methods take several objectives
    stores: Mapping[str, Storage] | None = None  # the job's, or None if its hours are not coupled
    _loaded: dict[Any, tuple[Any, Any]] = field(default_factory=dict)

    def load(self, reader: Callable[..., Loaded], source: Any, *options: Any) -> Loaded:
        """Return `reader(source, folder, *options)`."""
        key = reader, source if isinstance(source, str | Path) else id(source), repr(options)
        if key not in self._loaded:
            self._loaded[key] = reader(source, self.folder, *options), source
        return self._loaded[key][0]


@kernel
def _is_finite(values: Array) -> bool:
    is_finite = True
    for value in values.flat:
        is_finite &= abs(value) < np.inf
    return is_finite


class Problem(ABC):
    """An optimization problem: one scenario at one hour. `mpiopf.make_problem` returns it.

    It decodes a candidate into the control variables that are really applied, and evaluates those.
    The result depends on that candidate alone.

    Attributes
    ----------
    names : list of str
        The names of the control variables, in the order of a candidate.
    lower, upper : numpy.ndarray
        Their bounds.
    """

    # Methods that take `candidates` want a C-ordered float64 matrix with one in each row.

    settings: Any
    lower: Array
    upper: Array
    names: list[str]
    limit_names: Sequence[str] = ()  # these two name a score's further columns
    objective_names: Sequence[str] = ()
    excess_price = 1.0  # per unit of violation: far above what breaking a limit can gain
    lane_group = WIDTH  # so many candidates take no longer than one
    reference_solver: str | None = None  # a module of `exact`, in place of that of its kind

    def __repr__(self) -> str:
        return f"<Problem with {counted(len(self.names), 'control variable')}>"

    @property
    def objective_columns(self) -> range:
        return range(self.score_width - len(self.objective_names), self.score_width)

    @cached_property
    def is_front(self) -> bool:
        return len(self.objective_names) > 1 and bool(self.settings.front)

    @cached_property
    def base_point(self) -> Array:
        """A sensible candidate, found without a search; the middle of the box if none is known."""
        return (self.lower + self.upper) / 2

    @property
    def unrepaired(self) -> "Problem":
        """The problem that a solver is given. Its candidates are this one's applied controls."""
        return self

    @cached_property
    def score_width(self) -> int:
        return FIRST_EXCESS + 2 * len(self.limit_names) + len(self.objective_names)

    @abstractmethod
    def measure(self, candidates: Array) -> Array:
        """A score for each candidate, as `selection.scores` describes it."""

    def applied(self, candidates: Array) -> Array:
        """The controls that the candidates stand for."""
        return candidates.copy()

    def score(self, candidates: Array, with_controls: bool = False) -> Array:
        """Each score, and after it, if they are asked for, the applied controls."""
        scores = self.measure(candidates)
        return np.hstack([scores, self.applied(candidates)]) if with_controls else scores

    def encode(self, controls: Array) -> Array:
        """Candidates that stand for these rows of applied controls."""
        return controls

    def solution(self, x: Array) -> Solution:
        return Solution()

    def as_stated(self, controls: Array) -> Solution:
        """For an audit: somebody's controls with nothing repaired, and their `objective`."""
        solution = self.solution(controls)
        solution.figures["objective"] = self.score(floats([controls]))[0, OBJECTIVE]
        solution.violations += exceeded(
            "control", self.names.__getitem__, controls, (self.lower, self.upper), ""
        )
        return solution

    def steps(self) -> Array:
        """For an audit: each control's step from its lower end, or 0 if it has none."""
        return np.zeros(len(self.names))

    def is_combinatorial(self) -> Array:
        """For an audit: whether each control is a bus or a switch, which is printed exactly."""
        return np.zeros(len(self.names), dtype=bool)

    def per_unit(self, limit: str) -> float:
        """The most that one per unit of violation is, in the unit of this limit."""
        return 1.0

    def output_names(self) -> list[str]:
        """Of the solution's `p_mw`, where a printed table may list more than the controls."""
        return []

    def _candidates(self, X: ArrayLike) -> Array:
        try:
            candidates = np.array(X, np.float64, copy=None, order="C", ndmin=2)
        except (TypeError, ValueError):
            raise InputError("X must be a matrix of numbers, one candidate per row") from None
        if candidates.ndim != 2 or candidates.shape[1] != len(self.names):
            raise InputError(
                f"X has the shape {np.shape(X)}; give one row of {len(self.names)} controls per "
                "candidate, in the order of `names`"
            )
        if not candidates.flags.writeable:  # for which a kernel would be compiled anew
            candidates = candidates.copy()
        if not _is_finite(candidates):
            raise InputError("X holds NaN or infinity; give finite controls")
        return candidates

    @cached_property
    def _penalty(self) -> Penalty:
        return Penalty(self)

    def evaluate(self, X: ArrayLike) -> Evaluation:
        """Evaluate a population, one candidate per row, or a single candidate."""
        scores = self.score(self._candidates(X))
        objective, violation = scores[:, OBJECTIVE].copy(), scores[:, VIOLATION].copy()
        fitness = self._penalty.fitness(scores)
        if self.is_front:
            scores[:, OBJECTIVE], objective = 0, scores[:, self.objective_columns]
            fitness = objective + self._penalty.fitness(scores)[:, None]
        return Evaluation(objective, violation, fitness)

    def decode(self, X: ArrayLike) -> Array:
        """Return the applied control variables of each candidate: rounded, balanced or repaired."""
        return self.applied(self._candidates(X))

    def power_flow(self, X: ArrayLike) -> PowerFlow:
        """Solve the network for a population, one candidate per row, or for a single candidate.

        The result has arrays with a row for each candidate, in the order and the units of the
        case: `vm_pu`, `va_deg`, `p_mw`, `q_mvar`, `s_from`, `s_to`, `branch_mw`, `branch_mva`,
        `branch_loading_percent`, the decoded `controls`, and `converged`. A row whose power flow
        does not converge holds NaN. A dispatch without a network has `p_mw` and `h_mwth`.
        """
        return self.flow_of(self._candidates(X))

    def flow_of(self, candidates: Array) -> PowerFlow:
        raise InputError(f"a problem of the kind {self.settings.kind!r} has no power flow")

    def check_own_functions(self) -> None:  # noqa: B027
        """Try the user's terms and limits on some candidates, and refuse one that is faulty."""


class Scenario(ABC):
    """What a scenario's hours have in common. It is sent to every rank, so it must pickle."""

    Settings: ClassVar[type[ProblemSettings]]
    rows_per_candidate = 1  # power flows, for a problem with samples
    table_summary: Sequence[str] = ()  # how its tables were read, line by line

    def __init__(self, settings: Any, plants: dict[str, Plant], sources: Sources) -> None:
        self.settings = settings
        self.plants = plants
        self.warnings: list[str] = []
        self.data_hashes: dict[str, str] = {}  # by the key that names the data
        for name, plugin in settings.own_plugins.items():
            self.data_hashes[name] = plugin.digest()

    @property
    def plugins(self) -> list[Plugin]:
        """The user's terms and limits."""
        return list(self.settings.own_plugins.values())

    @abstractmethod
    def at(self, hour: Hour) -> Problem: ...

    def check(self, hour: Hour) -> None:  # noqa: B027
        """Refuse an hour that is known to be impossible."""

    def definition(self) -> dict[str, Any]:
        """All that decides its results. Defaults are left out, so that new keys change nothing."""
        files = {
            "case",
            "losses",
            "units",
            "columns",
            "base_kv",
        }  # the data's hashes stand for them
        keys = self.settings.model_dump(exclude_defaults=True, exclude=files)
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
            for key, other in (("profile", "a share from 0 to 1"), ("price", "a number")):
                column = getattr(plant, key)
                if isinstance(column, str) and column not in hour.values:
                    raise InputError(
                        f"plant {name!r}: its {key} {column!r} is a column of the hours table, "
                        f"and there is none; add [hours], or give {other}"
                    )

    def refuse_plant_keys(self, keys: Iterable[str]) -> None:
        for name, plant in self.plants.items():
            for key in keys:
                if getattr(plant, key):
                    raise InputError(
                        f"plant {name!r}: `{key}` does not apply to this kind of problem; remove it"
                    )
