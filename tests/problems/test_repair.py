"""`constraints = "repair"` on networks. What it returns is held to PYPOWER's power flow."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from tests.support import (
    DIAB,
    MATPOWER,
    PGLIB,
    call,
    excess,
    fuel_cost,
    plain_case,
    population,
    problem,
    pypower,
    study,
    with_controls,
    write,
)

REPAIR = {"constraints": "repair"}
RECOMMENDED = {"start": "base", "write_back": True, "selection": "feasibility"}
WIND = {"bus": 7, "mw": 40, "weibull": {"shape": 2, "scale": 9}}


def with_two_references():
    case = plain_case("case57")
    case["bus"][7, [1, 8]] = 3, 2.0
    case["gen"][[0, 4], 8], case["gen"][[0, 4], 9] = (150, 450), (100, 400)
    return case


CASES = {
    "case118": plain_case("case118"),
    "several units on a bus": plain_case(PGLIB / "pglib_opf_case24_ieee_rts.m"),
    "congested": plain_case(PGLIB / "api" / "pglib_opf_case30_ieee__api.m"),
    "two references": with_two_references(),
}


@pytest.mark.parametrize("name", CASES)
def test_repaired_controls_are_ordinary_ones(name):
    case = CASES[name]
    p, plain = problem(case=case, **REPAIR), problem(case=case)
    X = population(p, 40, reach=0.3)
    result, controls = p.evaluate(X), p.decode(X)
    before = plain.evaluate(X).violation
    assert np.median(result.violation) < 0.1 * np.median(before) and np.mean(before <= 1e-6) < 0.2
    assert name == "congested" or np.mean(result.violation <= 1e-6) >= 0.6
    assert plain.evaluate(controls).objective == pytest.approx(result.objective, rel=1e-8)
    for k in range(4):
        solved = pypower(with_controls(case, p.names, controls[k]))
        assert fuel_cost(solved) == pytest.approx(result.objective[k], rel=1e-8)
        assert (excess(solved) <= 1e-6) == (result.violation[k] <= 1e-6)
    feasible = controls[result.violation <= 1e-7]
    assert np.all(np.abs(p.decode(feasible) - feasible) <= 1e-4 * (p.upper - p.lower))


def test_a_voltage_gives_way_only_at_its_reactive_limit():
    case = CASES["case118"]
    p, units = problem(case=case, limits=["slack", "reactive"], **REPAIR), case["gen"]
    X, is_v = population(p, 30, reach=0.4), np.array([name[0] == "V" for name in p.names])
    X[:, p.names.index("V69")] = np.linspace(0.95, 1.06, len(X))
    moved_at_reference, p._repair = 0, p._repair._replace(rounds=1)  # so nothing is projected
    X = X[p.evaluate(X).violation <= 1e-6]
    assert len(X) > 20
    for x, applied in zip(X, p.decode(X), strict=True):
        q, moved = p.solution(x).arrays["q_mvar"], (applied - x)[is_v]
        assert q[moved < 0] == pytest.approx(units[moved < 0, 3], abs=1e-4)
        assert q[moved > 0] == pytest.approx(units[moved > 0, 4], abs=1e-4)
        assert 0 < np.count_nonzero(moved) < len(moved)
        moved_at_reference += bool(moved[units[:, 0] == 69])
    assert moved_at_reference


@pytest.mark.parametrize("kind", ["ac-opf", "dc-opf"])
def test_every_unit_takes_the_same_share_of_its_room(kind):
    p = problem(kind=kind, case="case57", controls=["p"], limits=["slack"], load=1.3, **REPAIR)
    x = p.lower + np.linspace(0.05, 0.3, len(p.names)) * (p.upper - p.lower)
    share = (p.decode(x)[0] - x) / (p.upper - x)
    assert share[0] > 0.1 and share == pytest.approx(share[0])
    assert p.solution(x).arrays["p_mw"][0] == pytest.approx(575.88, abs=1e-3)
    assert p.evaluate(x).violation[0] == 0


def test_each_dc_area_balances_itself():
    keys = {"kind": "dc-opf", "case": "case48_swief2021", "areas": "separate", "limits": ["slack"]}
    p = problem(**keys, **REPAIR)
    X = population(p, 30)
    assert p.evaluate(X).violation.max() == 0 < problem(**keys).evaluate(X).violation.min()


KINDS = {
    "steps": {
        **DIAB,
        "taps": {"step": 0.025},
        "plants": {"w": {"bus": 7, "mw": 30, "curtail": True}},
    },
    "diverging": {"case": PGLIB / "api" / "pglib_opf_case39_epri__api.m"},
    "samples": {**DIAB, "plants": {"wind": WIND | {"curtail": True}}},
    "dc": {"kind": "dc-opf", "case": with_two_references()},
}


@pytest.mark.parametrize("kind", KINDS)
def test_a_candidates_bits_do_not_depend_on_its_neighbours(kind):
    p = problem(**KINDS[kind], **REPAIR)
    X = np.vstack([population(p, 20), population(p, 21, reach=0.1)])
    whole = p.score(X, True)
    assert np.mean(whole[:, 1] <= 1e-6) > 0

    @given(st.lists(st.integers(0, 40), min_size=1, max_size=12))
    def check(rows):
        assert np.array_equal(p.score(X[rows], True), whole[rows])

    check()


def test_steps_stay_on_their_steps():
    p = problem(**KINDS["steps"], **REPAIR)
    taps = p.decode(population(p, 20))[:, 11:15] / 0.025
    assert taps == pytest.approx(taps.round())


def test_with_samples_the_limits_leave_room_for_them():
    keys = {"case": "case57", "plants": {"wind": WIND}}
    p, plain = problem(**keys, **REPAIR), problem(**keys)
    X = population(p, 40, reach=0.3)
    result = p.evaluate(X)
    assert (
        np.mean(result.violation <= 1e-6) > 0.6 > 0.2 > np.mean(plain.evaluate(X).violation <= 1e-6)
    )
    assert plain.evaluate(p.decode(X)).objective == pytest.approx(result.objective, rel=1e-8)


def test_no_unit_is_moved_into_a_zone():
    units = write("units.csv", "bus,zones\n2,20 60\n8,100 300 | 350 500\n")
    p = problem(kind="dc-opf", case="case57", units=units, load=1.1, **REPAIR)
    controls = dict(zip(p.names, p.decode(population(p, 60)).T, strict=True))
    for name, low, high in (("P2", 20, 60), ("P8", 100, 300), ("P8", 350, 500)):
        assert not np.any((low < controls[name]) & (controls[name] < high))


def test_a_congested_case_is_solved_and_its_stored_controls_hold():
    path = PGLIB / "api" / "pglib_opf_case39_epri__api.m"
    table = {"lshade": {"population": 40, "polish": True}}
    results = study(
        {"case": path, **REPAIR}, table, evaluations=8000, reference=True, **RECOMMENDED
    )
    assert results.runs.feasible.all() and results.runs.gap_percent.between(-1e-4, 0.05).all()
    assert f"{results.runs.optimum[0]:.4e}" == "2.5677e+05"  # PGLib's baseline
    for run in range(2):
        controls = results.solution(run)["controls"]
        solved = pypower(with_controls(plain_case(path), controls, controls.values()))
        assert excess(solved) <= 1e-6
        assert fuel_cost(solved) == pytest.approx(results.runs.objective[run], rel=1e-8)


def test_an_audit_repairs_nothing():
    write(
        "job.toml",
        f'[problem]\ncase = "{MATPOWER / "case9.m"}"\nconstraints = "repair"\ncontrols = ["p"]\n',
    )
    write("table.csv", "quantity,mine\nP2,20.000\nP3,20.000\n")
    assert "mine: infeasible" in call("audit", "job.toml", "table.csv").stdout


def test_a_large_batch_is_repaired_as_its_rows_are_alone():
    """The batch is longer than the blocks that the repair fills at once."""
    p = problem(case="case118", constraints="repair")
    X = population(p, 125, reach=0.3)
    alone = np.vstack([p.score(X[[row]], True) for row in (0, 47, 48, 124)])
    assert np.array_equal(p.score(X, True)[[0, 47, 48, 124]], alone)
