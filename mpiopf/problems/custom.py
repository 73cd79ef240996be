"""A user's own problem class, checked at the boundary."""

import inspect
from typing import Any

import numpy as np

from mpiopf.arrays import Array, floats
from mpiopf.errors import InputError
from mpiopf.inputs.plugins import Plugin, describe_exception
from mpiopf.problems.problem import Hour, Problem, Scenario, Sources
from mpiopf.problems.settings import Plant, ProblemSettings


class CustomSettings(ProblemSettings):
    parameters: dict[str, Any] = {}


class CustomScenario(Scenario):
    Settings = CustomSettings

    def __init__(
        self, settings: CustomSettings, plants: dict[str, Plant], sources: Sources
    ) -> None:
        super().__init__(settings, plants, sources)
        if plants:
            raise InputError("your own problem class gets no plants; pass it keys of its own")
        self.plugin = Plugin.locate(settings.kind, sources.folder)
        self.data_hashes["kind"] = self.plugin.digest()

    def at(self, hour: Hour) -> Problem:
        constructor, parameters = self.plugin.load(), dict(self.settings.parameters)
        try:
            if "hour" in inspect.signature(constructor).parameters:
                parameters["hour"] = {"number": hour.number, "load": hour.load, **hour.values}
            return CustomProblem(self, constructor(**parameters))
        except InputError:
            raise
        except Exception as error:
            raise InputError(
                f"{self.plugin.reference} cannot be built: {describe_exception(error)}; it needs "
                "`lower`, `upper` and `evaluate`, and takes the other keys as arguments"
            ) from None


class CustomProblem(Problem):
    limit_names, excess_price = ("own",), 1e6

    def __init__(self, scenario: CustomScenario, own: Any) -> None:
        self._name, self._evaluate = scenario.plugin.reference, own.evaluate
        self.settings = scenario.settings
        self.lower, self.upper = floats(own.lower), floats(own.upper)
        count = self.lower.size
        self.names = list(map(str, getattr(own, "names", [f"x{j + 1}" for j in range(count)])))
        shapes = {self.lower.shape, self.upper.shape, (len(self.names),)}
        if (
            shapes != {(count,)}
            or not count
            or not np.all(np.isfinite(self.upper - self.lower) & (self.lower <= self.upper))
        ):
            raise InputError(
                f"{self._name}: lower, upper and names must be lists of one length, with finite "
                "bounds and lower ≤ upper"
            )

    def measure(self, candidates: Array) -> Array:
        result = self._evaluate(candidates.copy())
        if hasattr(result, "objective"):
            result = result.objective, result.violation
        elif not isinstance(result, tuple):
            result = result, np.zeros(len(candidates))
        if [np.shape(part) for part in result] != [(len(candidates),)] * 2:
            raise InputError(
                f"{self._name}: evaluate gave the shapes {[np.shape(part) for part in result]} for "
                f"{len(candidates)} candidates; return one objective each, "
                "or (objective, violation)"
            )
        objective, violation = floats(result)
        if not (np.all(objective > -np.inf) and np.all(violation >= 0)):
            raise InputError(
                f"{self._name}: evaluate gave NaN, −inf or a negative violation; return inf for a "
                "candidate that has no value, and a violation of 0 for a feasible one"
            )
        bounded = np.minimum(violation, 1e100)  # so that its square is finite
        return np.column_stack([objective, violation, bounded, bounded * bounded])
