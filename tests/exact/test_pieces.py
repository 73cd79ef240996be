"""The search over steps, zones, fuels and valve arches, and the optima of the standard suite."""

from copy import copy
from itertools import product

import numpy as np
import pytest

from mpiopf.exact.reference import ReferenceSettings
from mpiopf.exact.solve import polish, solve
from mpiopf.exact.solvers import ipopt
from mpiopf.job.job import load_job
from tests.problems.units import BISWAS, EVERY_DC_TERM, EVERY_TERM
from tests.support import DIAB, population, problem, study, write

# Found apart from mpiopf, by IPOPT over all pieces, and confirmed by PYPOWER's power flow.
OPTIMA = {
    "biswas2018-30": {
        "cost": 800.4111008, "lindex": 0.1362806, "emission": 0.2048172, "loss": 3.0838827,
        "deviation": 0.0855756, "valve": 832.0690015, "cost-loss": 1040.1100851,
        "cost-loss-zones": 1040.1194960, "cost-deviation": 813.1096666,
        "cost-lindex": 814.1515642, "four": 964.1169545, "cost-v110": 798.9152124,
    },
    "biswas2017-wind-solar": {"cost": 782.2774964, "tax": 811.0007173, "tax-zones": 811.1668128},
    "biswas2018-57": {
        "cost": 41666.0084367, "cost-deviation": 41774.3447880, "cost-lindex": 41693.8714310,
        "deviation": 0.5830843, "loss": 9.8701355, "emission-2020": 1.0782240,
    },
    "biswas2018-118": {"cost": 134928.9789979, "loss": 16.0997003},
    "biswas2019-reactive-30": {
        "loss": 4.8611644, "deviation": 0.0872409, "stepped-loss": 4.4123817,
        "stepped-deviation": 0.0882852,
    },
    "biswas2019-reactive-57": {"loss": 23.3022280, "deviation": 0.5956342},
}  # fmt: skip
STEPPED = {**DIAB, "taps": {"step": 0.05}, "shunts": {"step": 5}}


def reference(p, **settings):
    return solve(p, ReferenceSettings(**settings))


def bundled(job, scenario):
    job = load_job(job)
    return job.scenarios[scenario].at(job.hours[0])


@pytest.mark.parametrize(
    "job",
    [pytest.param(j, marks=pytest.mark.slow if "2017" in j else pytest.mark.long) for j in OPTIMA],
)
def test_the_standard_optima(job):
    for scenario, optimum in OPTIMA[job].items():
        found = reference(bundled(job, scenario))
        assert found.optimum == pytest.approx(optimum, rel=1e-6), scenario
        assert found.status == "local" and found.bound <= found.optimum


@pytest.mark.long
def test_stepped_dispatch_on_57_buses_is_no_worse_than_known():
    for scenario, known in {"stepped-loss": 18.3848520, "stepped-deviation": 0.6104179}.items():
        found = reference(bundled("biswas2019-reactive-57", scenario), time_limit=600.0)
        assert found.bound <= found.optimum <= known


def test_the_search_finds_the_best_of_all_steps():
    p = problem(**DIAB, taps={"branches": [11, 36], "step": 0.07})
    taps, values = [p.names.index(name) for name in ("T11", "T36")], []
    for ratios in product([0.9, 0.97, 1.04], repeat=2):
        held = copy(p)
        held.lower, held.upper = p.lower.copy(), p.upper.copy()
        held.lower[taps] = held.upper[taps] = ratios
        values += [value] if (value := reference(held, starts=1).optimum) > 0 else []
    assert np.ptp(values) > 1 and reference(p).optimum == pytest.approx(min(values), rel=1e-7)


def test_coarse_steps_beat_a_plain_method():
    """One rounding of the relaxed optimum gives 801.93, and hbo reaches 800.689."""
    p = problem(**STEPPED)
    found = reference(p)
    assert found.bound < found.optimum < 800.689 and "finished" in found.note
    assert (p.decode(found.x)[0, 11:] == pytest.approx(found.x[11:])) and found.status == "local"
    hurried = reference(p, time_limit=1e-3)
    assert "time limit" in hurried.note and found.optimum <= hurried.optimum < 803


@pytest.mark.parametrize("keys", [EVERY_TERM, EVERY_DC_TERM], ids=["ac", "dc"])
@pytest.mark.slow
def test_no_method_beats_the_search_with_every_term(keys):
    p = problem(**keys)
    found = reference(p)
    runs = study(
        keys | {"units": str(keys["units"])}, {"lshade": {}}, repeats=2, evaluations=30_000
    ).runs
    assert runs.feasible.all()
    assert found.bound <= found.optimum <= runs.objective.min() * (1 + 1e-6) < found.optimum * 1.01
    start = population(p, 1)[0]
    _, polished = polish(p, start, p.score(start[None])[0])
    assert polished[1] <= 1e-6 and found.optimum * (1 - 1e-6) < polished[0] < found.optimum * 1.01


@pytest.mark.slow
def test_a_zone_binds():
    """With a price on loss, the unit at bus 2 would give 55.6 MW."""
    keys = EVERY_TERM | {"objective": {"cost": 1, "loss": 40}, "units": "case30_biswas2018"}
    free = reference(problem(**BISWAS, objective=keys["objective"]))
    zoned = reference(problem(**keys, ignore=["valve_points"]))
    assert 55.5 < free.x[0] < 55.7 and zoned.x[0] == pytest.approx(55, abs=1e-5)
    assert [free.optimum, zoned.optimum] == pytest.approx([1040.1100851, 1040.1194960], rel=1e-7)


@pytest.mark.slow
def test_a_dc_optimum_in_pieces_is_proved():
    """Against every dispatch of the two units that can move, in steps of a kilowatt."""
    rows = "1,30,0.2,150 170,,,\n2,25,0.3,50 58,,,\n" + "".join(
        f"{bus},,,,20,0,0\n" for bus in (5, 8, 11, 13)
    )
    table = write("units.csv", f"bus,valve_amp,valve_freq,zones,p_prev,ramp_up,ramp_down\n{rows}")
    found = reference(
        problem(kind="dc-opf", case="case30_biswas2018", units=table, limits=["slack"])
    )
    p2 = np.arange(20_000, 80_001) / 1000
    p1 = 283.4 - 80 - p2
    cost = 2 * p1 + 0.00375 * p1**2 + 1.75 * p2 + 0.0175 * p2**2 + 20 * 10.25 + 400 * 0.12084
    cost += np.abs(30 * np.sin(0.2 * (50 - p1))) + np.abs(25 * np.sin(0.3 * (20 - p2)))
    least = cost[(np.abs(p1 - 160) >= 10) & (np.abs(p2 - 54) >= 4)].min()
    assert cost.min() < least - 0.1  # so the zones bind
    assert found.status == "optimal" and found.bound <= found.optimum <= least + 1e-5
    assert found.optimum == pytest.approx(least, abs=0.01)


def test_a_last_iterate_is_not_called_an_optimum(monkeypatch):
    monkeypatch.setitem(ipopt._OPTIONS, "max_iter", 8)
    found = reference(problem(**DIAB), starts=1)
    assert found.status == "bracket" and found.bound < 800.4 < found.optimum
    assert "no optimum (Maximum_Iterations_Exceeded)" in found.note
