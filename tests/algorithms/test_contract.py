"""What every method owes the runner."""

from pathlib import Path

import numpy as np
import pytest

from mpiopf.algorithms.registry import METHODS
from mpiopf.job.algorithms import read_algorithm
from mpiopf.job.schema import Effort
from mpiopf.problems.problem import Problem
from mpiopf.problems.settings import ProblemSettings
from mpiopf.runner.search import Search
from mpiopf.store.checkpoints import checkpoint_path, read_checkpoint, write_checkpoint
from mpiopf.store.grid import RunKey
from tests.support import ROOT, problem

VARIANTS = {name: {"method": name} for name in METHODS} | {
    f"{name}-sequential": {"method": name, "update": "sequential"} for name in ("hbo", "hho")
}
VARIANTS["own"] = {"method": f"{ROOT}/examples/my_optimizer.py:MyOptimizer"}
KEY = RunKey("base", 1, "label", 1)
every_method = pytest.mark.parametrize("variant", VARIANTS)


class Bowl(Problem):
    """Its third variable is fixed, and its fitness is infinite beyond a wall."""

    lower, upper = np.array([-3.0, 0.95, 2.0, 10, -1]), np.array([5.0, 1.1, 2.0, 400, 0])
    names, settings = list("abcde"), ProblemSettings(kind="bowl")

    def __init__(self, wall=np.inf):
        self.wall, self.seen = wall, []

    def measure(self, candidates):
        self.seen.append(candidates.copy())
        value = np.sum(((candidates - [1, 1, 2, 90, -0.2]) / [8, 0.15, 1, 390, 1]) ** 2, axis=1)
        value[candidates[:, 0] > self.wall] = np.inf
        return np.column_stack([value, np.zeros(len(value))])


def search_of(variant, p, seed=0, **keys):
    (algorithm,) = read_algorithm("label", VARIANTS[variant] | keys, Effort(), Path())
    return Search(p, algorithm, KEY, seed)


def finish(search, p):
    while not search.is_over:
        search.step(p.score)
    return np.vstack(p.seen) if hasattr(p, "seen") else search.incumbent.score[0]


@every_method
@pytest.mark.parametrize(
    ("size", "evaluations", "scaling"),
    [
        (30, 1001, "unit"),
        (5, 333, "centred"),
        (14, 500, "physical"),
        (41, 700, "unit"),
        (30, 7, "unit"),
    ],
)
def test_exact_budget_within_bounds(variant, size, evaluations, scaling):
    p = Bowl()
    search = search_of(variant, p, population=size, evaluations=evaluations, scaling=scaling)
    seen = finish(search, p)
    assert len(seen) == search.used == evaluations
    assert ((p.lower <= seen) & (seen <= p.upper)).all()
    values = p.score(seen)[:, 0]
    assert np.array_equal(
        search.incumbent.curve,
        np.minimum.accumulate(values)[search.incumbent.marks.astype(int) - 1],
    )
    assert np.array_equal(search.incumbent.x, seen[np.argmin(values)])


@every_method
@pytest.mark.parametrize("wall", [2.0, -np.inf])
@pytest.mark.filterwarnings("error")
def test_infinite_fitness(variant, wall):
    p = Bowl(wall)
    search = search_of(variant, p, population=10, evaluations=400)
    assert np.isfinite(finish(search, p)).all() and search.used == 400
    assert np.isfinite(search.incumbent.score[0]) == (wall > 0)


@every_method
def test_the_seed_decides_everything(variant):
    problems = Bowl(), Bowl(), Bowl()
    a, b, other = (
        finish(search_of(variant, p, seed, evaluations=300), p)
        for p, seed in zip(problems, (1, 1, 2), strict=True)
    )
    assert np.array_equal(a, b) and not np.array_equal(a, other)


@every_method
def test_resuming_equals_an_unbroken_run(variant, tmp_path):
    whole, broken = Bowl(), Bowl()
    expected = finish(search_of(variant, whole, population=8, evaluations=260), whole)
    search, generation = search_of(variant, broken, population=8, evaluations=260), 0
    while not search.is_over:
        search.step(broken.score)
        generation += 1
        if generation % 3 == 1 and not search.is_over:
            write_checkpoint(tmp_path, search.checkpoint())
            search = search_of(variant, broken, population=8, evaluations=260)
            search.resume(read_checkpoint(checkpoint_path(tmp_path, KEY)))
    assert np.array_equal(np.vstack(broken.seen), expected)


def test_cmaes_resumes_after_a_restart():
    whole, broken = Bowl(), Bowl()
    expected = finish(search_of("cmaes", whole, evaluations=2500), whole)
    first, second = (search_of("cmaes", broken, evaluations=2500) for _ in range(2))
    while first.used < 2200:
        first.step(broken.score)
    assert first.checkpoint().optimizer["restarts"] > 0
    second.resume(first.checkpoint())
    assert np.array_equal(finish(second, broken), expected)


@pytest.mark.parametrize("variant", [name for name in VARIANTS if name != "random"])
def test_a_clear_win_over_random_search_on_the_shifted_sphere(variant):
    p = problem(kind="function", dimension=10, shift=0.4)
    ours, random = (
        np.median([finish(search_of(name, p, seed, evaluations=5000), p) for seed in range(3)])
        for name in (variant, "random")
    )
    assert ours < random / (2 if variant.startswith(("sfo", "hho")) else 10)


@pytest.mark.parametrize(
    ("variant", "least", "most"),
    [
        ("hbo", 190, 190),
        ("mpa", 400, 400),
        ("gwo", 200, 200),
        ("tlbo", 410, 410),
        ("sdo", 420, 420),
        ("hho", 220, 400),
    ],
)
def test_a_budget_in_iterations(variant, least, most):
    p = Bowl()
    assert least <= len(finish(search_of(variant, p, population=10, iterations=20), p)) <= most


@pytest.mark.parametrize(("variant", "low", "high"), [("gwo", 1e-33, 1e-25), ("woa", 0, 1e-60)])
def test_published_results_on_the_sphere(variant, low, high):
    """D 30, N 30, T 500. The bands hold the papers' figures and independent reruns."""
    p = problem(kind="function")
    results = [
        finish(search_of(variant, p, seed, iterations=500, scaling="physical"), p)
        for seed in range(7)
    ]
    assert low <= np.median(results) <= high
