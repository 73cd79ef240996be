"""N-1 security: what an outage costs, and how near a search comes to the secure optimum.

`main` measures the speed. `python -m benchmarks.security quality [NAME...]` runs the searches,
which take over an hour, most of it for `ieee300`.
"""

import sys
import warnings
from functools import partial
from itertools import product
from pathlib import Path

import numpy as np
from lightsim2grid.lightsim2grid_cpp import ContingencyAnalysisCPP
from lightsim2grid.network import init_from_matpower

import mpiopf
from benchmarks import peers
from benchmarks.evaluate import late_population
from benchmarks.harness import (
    RANKS_HEADER,
    figure,
    interleaved,
    kept_results,
    launch,
    percent_above,
    problem,
    publish,
    rank_rows,
    scratch,
    seconds_of,
    spread,
    table,
)
from mpiopf.inputs.files import bundled
from tests.security.by_pypower import outage_violations, violation
from tests.security.instances import INSTANCES, case_at, keys_of, pglib
from tests.support import with_controls

_RECOMMENDED = {"start": "base", "selection": "feasibility", "write_back": True}
_PEER_CANDIDATES = 4


def _contingency_analysis(p, x, algorithm, every):
    """Return lightsim2grid's analysis of all outages at one candidate, from its intact flow."""
    intact = p.inner
    case = with_controls(peers.plain_case(intact), p.names, x)
    with warnings.catch_warnings(action="ignore"):
        grid = init_from_matpower(case)
    start = np.ones(grid.total_bus(), dtype=complex)
    start[intact.system.network.bus] = intact.voltages(x)
    analysis = ContingencyAnalysisCPP(grid)
    analysis.change_algorithm(algorithm)
    config = analysis.get_algo_config()
    config.int_params = [0, int(every > 1), 10, every]
    analysis.set_algo_config(config)
    analysis.add_all_n1()

    def solve():
        analysis.compute(start, 20, peers.TOLERANCE)
        return analysis.get_voltages()

    return solve


def _fastest_analyses(p, X):
    """Return the analyses at the fastest setting that finds our voltages after every outage."""
    ours = [state.problem.voltages(state.controls(X[:1])[0]) for state in p.outage_states]
    lowest, able = np.sort(np.abs(ours).min(axis=1)), {}
    for setting in product(("NR_KLU", "NRSing_KLU", "NRSing_KLUStaticPivot"), (1, 2, 3, 4, 8)):
        solve = _contingency_analysis(p, X[0], *setting)
        theirs = np.abs(solve()[:, p.inner.system.network.bus]).min(axis=1)
        theirs = np.sort(theirs[theirs > 0])  # it skips the outages that make islands
        if len(theirs) == len(lowest) and np.allclose(theirs, lowest, rtol=0, atol=1e-6):
            able[setting] = solve
    times = interleaved(able, rounds=3, least=0.02)
    return [_contingency_analysis(p, x, *min(times, key=lambda k: times[k].min())) for x in X]


def _solve_all(analyses):
    return [solve() for solve in analyses]


def _outage_rows():
    p = problem(**keys_of("ieee118"), constraints="repair")
    X = p.decode(late_population(p, _RECOMMENDED | {"evaluations": 4000}))
    few = X[:_PEER_CANDIDATES]
    settings = {
        "Newton with KLU": [_contingency_analysis(p, x, "NR_KLU", 1) for x in few],
        "its fastest": _fastest_analyses(p, few),
    }
    works = {name: partial(_solve_all, analyses) for name, analyses in settings.items()}
    times, count = interleaved(works | {"ours": partial(p.evaluate, X)}), len(p.outage_states)
    ours, rows = 1e6 * times["ours"] / (count * len(X)), []
    for name in settings:
        theirs = 1e6 * times[name] / (count * len(few))
        rows.append([name, spread(theirs), spread(ours), f"**{spread(theirs / ours)}**"])
    return rows


def _largest_launch():
    job = f"""evaluations = 40
algorithms.hbo = {{}}
problem = {{ case = "{pglib("1354_pegase")}", security = true }}
"""
    with scratch():
        Path("job.toml").write_text(job)
        return launch("run", "job.toml")


def speed():
    header = ["lightsim2grid's setting", "Its µs", "mpiopf, µs", "Times as fast"]
    publish("outage-speed", table(header, _outage_rows()))


def ranks():
    job = bundled("jobs")["security-118"].read_text().replace("reference = true", "")
    job = job.replace("repeats = 2", "")
    publish("security-ranks", table(RANKS_HEADER, rank_rows(job, rounds=1)))


def sizes():
    solve = partial(mpiopf.solve, {"problem": keys_of("ieee118")})
    seconds, megabytes = figure(seconds_of(solve)), figure(_largest_launch().megabytes)
    rows = [
        ["`solve` on `ieee118`", f"{seconds} s"],
        ["Peak memory of a run with all outages of `1354_pegase`", f"{megabytes} MB"],
    ]
    publish("security-sizes", table(["", ""], rows))


def main():
    speed()
    ranks()
    sizes()


def _quality_row(name):
    keys, instance = keys_of(name), INSTANCES[name]
    job = {"problem": keys, "preset": "recommended", "evaluations": 100_000, "repeats": 5}
    results = kept_results(f"secure-{name}", job | {"algorithms": {"lshade": {"population": 100}}})
    runs = results.runs
    costs = runs.objective.where(runs.feasible, np.inf)
    if runs.feasible.any():
        case = case_at(keys, results.solution(int(costs.idxmin()))["controls"])
        assert violation(case) + outage_violations(case, keys["security"]).sum() < 3e-6
    optima = f"{instance.insecure:,.2f}", f"{instance.secure:,.2f}"
    found = f"{runs.feasible.sum()} of {len(runs)}", percent_above(costs.median(), instance.secure)
    return [f"`{name}`", instance.outages, *optima, *found]


def quality(names):
    header = ["Problem", "Outages", "Without them, $/h", "Secure, $/h", "Secure runs", "Median gap"]
    publish("security-quality", table(header, [_quality_row(name) for name in names or INSTANCES]))


if __name__ == "__main__":
    if sys.argv[1:2] == ["quality"]:
        quality(sys.argv[2:])
    else:
        main()
