"""`evaluate` on one core beside other power flows."""

from functools import partial
from itertools import compress
from pathlib import Path

import numpy as np

from benchmarks import peers
from benchmarks.harness import (
    MATPOWER,
    figure,
    in_new_process,
    interleaved,
    performance,
    problem,
    spread,
)
from mpiopf.job.algorithms import read_algorithm
from mpiopf.job.schema import Effort
from mpiopf.runner.search import Search
from mpiopf.store.grid import RunKey

CASES = {
    30: "case30_shaheen2021",
    57: "case57",
    118: "case118",
    300: "case300",
    1354: MATPOWER / "case1354pegase.m",
}
COUNT = 96
_SLOW_COUNT = 3  # candidates for the peers written in Python
_SOLVED_SHARE = 0.5  # of ours. A peer stops after ten iterations, so it may miss the hardest
_AVX2 = {"NUMBA_CPU_NAME": "haswell", "NUMBA_CPU_FEATURES": "+avx,+avx2,+fma,+bmi,+bmi2"}


def late_population(p, keys):
    """The last candidates of an `hbo` run."""
    (hbo,) = read_algorithm("hbo", keys, Effort(), Path())
    search, seen = Search(p, hbo, RunKey("", 1, "hbo", 1), 0), []

    def score(candidates, with_controls):
        seen[:] = [*seen[-3:], candidates]
        return p.score(candidates, with_controls)

    while not search.is_over:
        search.step(score)
    return np.vstack(seen)[-COUNT:]


def near_own_dispatch(p):
    """The bounds of a box around the case's own values: a tenth of each P's maximum either way.

    Any other control varies by a tenth of its range.
    """
    controls = p.system.controls
    width = 0.1 * np.where(controls.is_active_power, np.abs(p.upper), p.upper - p.lower)
    return np.clip([controls.start - width, controls.start + width], p.lower, p.upper)


def populations(p):
    rng, shape = np.random.default_rng(0), (COUNT, len(p.lower))
    return {
        "first": rng.uniform(p.lower, p.upper, shape),
        "near": rng.uniform(*near_own_dispatch(p), shape),
        "late": late_population(p, {"evaluations": 20_000}),
    }


def agreeing(p, X, solve):
    """The peer's solver, once it is seen to solve what we solve, and with our answers."""
    theirs, ours = solve(), [p.voltages(x) for x in X]
    is_solved = peers.solved_rows(p, X, theirs)
    for voltages, own in zip(theirs[is_solved], compress(ours, is_solved), strict=True):
        assert own is not None and np.abs(own - voltages).max() < 1e-6
    solvable = sum(own is not None for own in ours)
    assert is_solved.sum() >= _SOLVED_SHARE * solvable, f"it solves {is_solved.sum()} of {solvable}"
    return solve


def fast_peers(p, X):
    return {peer.__name__: agreeing(p, X, peer(p, X)) for peer in (peers.p3s, peers.lightsim2grid)}


def _lead(times):
    return min(times["p3s"], times["lightsim2grid"], key=np.median) / times["ours"]


def leads():
    """Our µs per candidate and our lead, by case and population."""
    found = {}
    for buses, case in CASES.items():
        p = problem(case=case, controls=["p"])
        for name, X in populations(p).items():
            times = interleaved({"ours": partial(p.evaluate, X), **fast_peers(p, X)})
            found[f"{buses} {name}"] = figure(np.median(_lead(times)))
    return found


def recommended():
    """The recommended set-up on case118, beside lightsim2grid's bare flows of the same points."""
    repaired, plain = (problem(case="case118", constraints=c) for c in ("repair", "penalty"))
    keys = {"start": "base", "selection": "feasibility", "write_back": True}
    X = late_population(repaired, keys | {"evaluations": 20_000})
    works = {p: partial(p.evaluate, X) for p in (repaired, plain)}
    times = interleaved(works | {"peer": peers.lightsim2grid_with_voltages(plain, X)}, rounds=15)
    theirs, rows = 1e6 * times["peer"] / COUNT, []
    for name, p in {"with repair": repaired, "without repair": plain}.items():
        ours = 1e6 * times[p] / COUNT
        rows.append([name, spread(ours), spread(theirs), f"**{spread(theirs / ours)}**"])
    performance("repair", ["evaluation", "mpiopf", "lightsim2grid", "lead"], rows)


def main():
    recommended()
    avx2, rows, more = in_new_process("benchmarks.evaluate", "leads()", **_AVX2), [], []
    for buses, case in CASES.items():
        p, full = (problem(case=case, controls=c) for c in (["p"], ["p", "v", "tap", "shunt"]))
        for (name, X), wide in zip(populations(p).items(), populations(full).values(), strict=True):
            ours = {"ours": partial(p.evaluate, X), "full": partial(full.evaluate, wide)}
            times = interleaved(ours | fast_peers(p, X), rounds=15)
            few = X[:_SLOW_COUNT]
            slow = interleaved(
                {
                    peer: agreeing(p, few, peer(p, few))
                    for peer in (peers.pypower, peers.pandapower)
                },
                rounds=3,
            )
            solved = [
                f"{np.mean(q.evaluate(c).violation < 1e6):.0%}" for q, c in ((p, X), (full, wide))
            ]
            each = [spread(1e6 * times[key] / COUNT) for key in ("ours", "p3s", "lightsim2grid")]
            each += [figure(1e6 * np.median(values) / _SLOW_COUNT) for values in slow.values()]
            rows.append(
                [
                    buses,
                    name,
                    solved[0],
                    *each,
                    f"**{spread(_lead(times))}**",
                    avx2[f"{buses} {name}"],
                ]
            )
            more.append(
                [
                    buses,
                    name,
                    len(full.names),
                    solved[1],
                    spread(1e6 * times["full"] / COUNT),
                    spread(times["full"] / times["ours"]),
                ]
            )
    columns = ["mpiopf", "p3s-cpp", "lightsim2grid", "PYPOWER", "pandapower", "lead", "lead, AVX2"]
    performance("evaluate", ["buses", "population", "solvable", *columns], rows)
    performance(
        "controls", ["buses", "population", "controls", "solvable", "µs", "over P alone"], more
    )
