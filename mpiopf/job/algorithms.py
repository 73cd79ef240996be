"""Read a job's [algorithms] tables into labelled variants."""

import math
from dataclasses import dataclass
from itertools import product
from pathlib import Path
from typing import Any

import numpy as np

from mpiopf.algorithms.base import AskTell, Budget
from mpiopf.algorithms.own import OwnOptimizer, check_class, parameter_names, takes_fronts
from mpiopf.algorithms.registry import FRONT_METHODS, METHODS, method_class
from mpiopf.algorithms.scaling import SearchBox
from mpiopf.errors import InputError, suggestion
from mpiopf.inputs import limits
from mpiopf.inputs.plugins import Plugin
from mpiopf.inputs.schema import lower_keys, validate
from mpiopf.job.schema import Effort

POLISHED = "+polish"
_DEFAULT_EVALUATIONS = 20_000
_MOST_VARIANTS = 10_000


@dataclass(frozen=True)
class Algorithm:
    label: str
    method: str
    plugin: Plugin | None
    parameters: Any  # the method's Parameters, or a dict for a user's own
    effort: Effort
    table: str  # the label without the swept values
    swept: dict[str, Any]

    @property
    def takes_fronts(self) -> bool:
        return takes_fronts(self.plugin) if self.plugin else self.method in FRONT_METHODS

    def population(self, dimension: int) -> int:
        if self.plugin:
            size = self.parameters.get("population")
            return size if isinstance(size, int) else 1
        return self.parameters.size(dimension)

    def budget(self, dimension: int) -> Budget:
        iterations, size = self.effort.iterations, self.population(dimension)
        if iterations is None:
            return Budget(self.effort.evaluations or _DEFAULT_EVALUATIONS)
        start, each = (
            (0, size) if self.plugin else method_class(self.method).cost(size, self.parameters)
        )
        return Budget(start + each * iterations, iterations)

    def build(self, box: SearchBox, budget: Budget, rng: np.random.Generator) -> AskTell:
        if self.plugin:
            return OwnOptimizer(self.plugin, box.lower, box.upper, budget, rng, self.parameters)
        return method_class(self.method)(box.lower, box.upper, budget, rng, self.parameters)

    def _values(self, *, only_changed: bool = False) -> dict[str, Any]:
        return (
            self.parameters
            if self.plugin
            else self.parameters.model_dump(exclude_defaults=only_changed)
        )

    @property
    def warnings(self) -> list[str]:
        replaces = self.effort.write_back or self.effort.start == "base"
        if (
            replaces
            and self.plugin
            and "candidates" not in parameter_names(self.plugin.load().tell)
        ):
            return [
                f"{self.method}: `start` and `write_back` overwrite the array that ask() returned. "
                "If the method keeps another copy, write tell(self, fitness, candidates)"
            ]
        return []

    @property
    def update(self) -> str:
        return "" if self.plugin else self._values().get("update", "synchronous")

    def definition(self) -> dict[str, Any]:
        """All that decides its results. Defaults are left out, so that new keys change nothing."""
        effort = self.effort.model_dump(exclude_defaults=True, exclude={"polish"})
        code = {"code": self.plugin.digest()} if self.plugin else {}
        return {"method": self.method, **code, **effort, **self._values(only_changed=True)}

    def describe(self) -> dict[str, Any]:
        return {
            "definition": self.definition(),
            "parameters": self._values(),
            "table": self.table,
            "swept": self.swept,
        }


def _is_own(key: str, value: Any, plugin: Plugin | None) -> bool:
    """A user's class may have a parameter of the same name as one of these three keys."""
    if not plugin or key not in ("selection", "start", "write_back"):
        return False
    try:
        validate(Effort, {key: value})
    except InputError:
        return True
    return key in parameter_names(plugin.load())


def _variant(
    label: str, keys: dict[str, Any], swept: dict[str, Any], job: Effort, folder: Path
) -> Algorithm:
    keys = keys | swept
    method = keys.pop("method", label)
    plugin = Plugin.locate(method, folder) if isinstance(method, str) and ":" in method else None
    ours = [
        key for key in Effort.model_fields if key in keys and not _is_own(key, keys[key], plugin)
    ]
    own_effort = {key: keys.pop(key) for key in ours}
    inherited = {key: getattr(job, key) for key in Effort.model_fields}
    if own_effort.keys() & {"evaluations", "iterations"}:
        inherited.update(evaluations=None, iterations=None)
    effort = validate(Effort, inherited | own_effort)
    if effort.evaluations and effort.iterations:
        raise InputError("both evaluations and iterations are given; keep one")
    parameters: Any
    if plugin:
        parameters = check_class(plugin, keys)
        if effort.iterations and not isinstance(parameters.get("population"), int):
            raise InputError("iterations needs `population` here; add it, or give evaluations")
    elif (method := str(method).lower()) in METHODS | FRONT_METHODS:
        known = [*method_class(method).Parameters.model_fields, *Effort.model_fields, "method"]
        for key in keys.keys() - known:
            raise InputError(f"unknown key {key!r}; {suggestion(key, known)}")
        parameters = validate(method_class(method).Parameters, keys)
    else:
        raise InputError(
            f"unknown method {method!r}; {suggestion(method, METHODS | FRONT_METHODS)}"
        )
    values = " ".join(
        f"{k}={v:.10g}" if isinstance(v, float) else f"{k}={v}" for k, v in swept.items()
    )
    return Algorithm(
        f"{label}[{values}]" if swept else label, method, plugin, parameters, effort, label, swept
    )


def count_variants(table: dict[str, Any]) -> int:
    """Without making them. A table above its own limit is refused by name when it is read."""
    return min(math.prod(len(v) for v in table.values() if isinstance(v, list)), _MOST_VARIANTS)


def read_algorithm(label: str, table: dict[str, Any], job: Effort, folder: Path) -> list[Algorithm]:
    """One variant for each combination of the values in the table's lists."""
    keys = lower_keys(table)
    lists = {key: value for key, value in keys.items() if isinstance(value, list)}
    for key in (key for key, values in lists.items() if not values):
        raise InputError(f"{key} is an empty list; give one or more values to sweep")
    count = math.prod(map(len, lists.values()))
    limits.refuse_above(_MOST_VARIANTS, count, "variants", "sweep fewer values")
    combinations = (dict(zip(lists, values, strict=True)) for values in product(*lists.values()))
    return [_variant(label, keys, swept, job, folder) for swept in combinations]
