"""Compile a job's kernels once, on rank 0, and time its evaluations."""

import math
import time
from collections.abc import Callable, Iterable, Iterator, Mapping
from contextlib import AbstractContextManager, contextmanager, suppress
from functools import partial
from pathlib import Path
from typing import NamedTuple

import numpy as np
from numba.core import event

from mpiopf.algorithms.registry import FRONT_METHODS, METHODS
from mpiopf.arrays import Array
from mpiopf.compiled.beside import also_beside
from mpiopf.job.algorithms import read_algorithm
from mpiopf.job.job import Job
from mpiopf.job.schema import Effort
from mpiopf.job.source import JobSource
from mpiopf.problems.problem import Problem
from mpiopf.runner.plan import plugins_of
from mpiopf.runner.search import Search
from mpiopf.store.grid import RunKey

_REHEARSAL = Effort(iterations=30)  # long enough to reach every kind of step


class Timing(NamedTuple):
    population: int  # the largest of the job
    seconds_each: float  # that an evaluation takes at most


class _FirstCompile(event.Listener):
    def __init__(self, say: Callable[[str], None]) -> None:
        self._say: Callable[[str], None] | None = say

    def on_start(self, compile_event: event.Event) -> None:
        if self._say:
            self._say("Compiling kernels for this CPU. It takes some seconds, and is then cached.")
        self._say = None

    def on_end(self, compile_event: event.Event) -> None:
        pass


@contextmanager
def announcing_compiles(say: Callable[[str], None]) -> Iterator[None]:
    with event.install_listener("numba:compile", _FirstCompile(say)):
        yield


def _rehearse(methods: list[str]) -> None:
    """Compile the kernels of these methods, by short runs."""
    from mpiopf.problems.function import FunctionProblem, FunctionSettings

    class Slope(FunctionProblem):
        """A problem that needs no kernel of its own."""

        def measure(self, candidates: Array) -> Array:
            return candidates[:, :1] * [1, 0]

    class TradeOff(FunctionProblem):
        is_front, objective_names = True, ("x", "-x")

        def measure(self, candidates: Array) -> Array:
            return np.c_[np.zeros((len(candidates), 2)), candidates[:, :1] * [1, -1]]

    for method in methods:
        kind = TradeOff if method in FRONT_METHODS else Slope
        problem = kind(FunctionSettings(kind="function", dimension=2))
        for algorithm in read_algorithm(method, {}, _REHEARSAL, Path()):
            search = Search(problem, algorithm, RunKey("", 1, "", 1), 0)
            while not search.is_over:
                search.step(problem.score)


def _with_kernels(methods: Iterable[object]) -> list[str]:
    """Return the built-in methods among these, but not `cmaes`: it has no kernels."""
    named = {str(method).lower() for method in methods} - {"cmaes"}
    return [name for name in METHODS | FRONT_METHODS if name in named]


def rehearsing_beside(source: JobSource) -> AbstractContextManager[None]:
    """Let a process that compiles beside this one also compile the methods of an unchecked job."""
    tables = source.table.get("algorithms")
    methods = [
        table.get("method", label)
        for label, table in (tables.items() if isinstance(tables, Mapping) else ())
        if isinstance(table, Mapping)
    ]
    return also_beside(partial(_rehearse, _with_kernels(methods)))


def _seconds_per_evaluation(problem: Problem, count: int) -> float:
    candidates = np.random.default_rng(0).uniform(
        problem.lower, problem.upper, (count, len(problem.names))
    )
    problem.score(candidates[:1])
    started = time.perf_counter()
    problem.score(candidates)
    return (time.perf_counter() - started) / count


def warm_up(job: Job) -> Timing:
    """Compile the job's kernels, and return how much work a generation is.

    A user's objective is never called outside its runs, and is taken to be slow.
    """
    _rehearse(_with_kernels(a.method for a in job.algorithms if a.is_built_in))
    population, seconds = 1, 0.0
    for scenario in {type(scenario): scenario for scenario in job.scenarios.values()}.values():
        problem = scenario.at(job.hours[0])
        sizes = [algorithm.population(len(problem.names)) for algorithm in job.algorithms]
        population = max(population, *sizes)
        if plugins_of(scenario):
            seconds = math.inf
            continue
        with suppress(Exception):  # then it fails in its runs, on record
            seconds = max(seconds, _seconds_per_evaluation(problem, min(max(sizes), 32)))
    return Timing(population, seconds)
