"""Time whichever mpiopf is imported, for benchmarks/release.py.

Each line that is read names a function and its arguments, in JSON. The answer is a line with the
µs per candidate. It may import only what the releases have under the same name.
"""

import json
import sys
import time
import warnings
from functools import cache

import numpy as np

import mpiopf
from mpiopf.job.job import load_job

CANDIDATES, LEAST_SECONDS = 96, 0.04
VARIABLES, EVALUATIONS = 53, 20_000


@cache
def _problem(job_as_json):
    job = load_job(json.loads(job_as_json))
    return job.scenarios["base"].at(job.hours[0])


def evaluation(job, box):
    """The candidates are uniform in the box, or without one in the problem's bounds."""
    problem = _problem(json.dumps(job))
    lower, upper = box or (problem.lower, problem.upper)
    candidates = np.random.default_rng(0).uniform(lower, upper, (CANDIDATES, len(lower)))
    problem.evaluate(candidates)
    times = []
    while sum(times) < LEAST_SECONDS:
        started = time.perf_counter()
        problem.evaluate(candidates)
        times.append(time.perf_counter() - started)
    return np.median(times) / CANDIDATES


def lshade_step(population):
    """The time inside ask and tell, over a whole run on a shifted sphere."""
    from mpiopf.algorithms.base import Budget
    from mpiopf.algorithms.lshade import LShade
    from mpiopf.algorithms.stream import Stream

    bound, parameters = np.ones(VARIABLES), LShade.Parameters(population=population)
    method = LShade(-bound, bound, Budget(EVALUATIONS), Stream(np.random.SFC64(0)), parameters)
    seconds = 0.0
    while method.used < EVALUATIONS:
        started = time.perf_counter()
        candidates = method.ask()
        seconds += time.perf_counter() - started
        fitness = np.sum((candidates - 0.3) ** 2, axis=1)
        started = time.perf_counter()
        method.tell(fitness)
        seconds += time.perf_counter() - started
    return seconds / method.used


if __name__ == "__main__":
    warnings.simplefilter("ignore")
    print(mpiopf.__file__, flush=True)
    for line in sys.stdin:
        name, *arguments = json.loads(line)
        print(1e6 * globals()[name](*arguments), flush=True)
