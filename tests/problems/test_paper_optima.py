"""Optimizers on the papers' problems, against optima found by others, rechecked by PYPOWER."""

import numpy as np
import pytest

import mpiopf
from mpiopf.exact.reference import ReferenceSettings
from mpiopf.exact.solve import solve
from tests.support import (
    DIAB,
    SHAHEEN,
    bundled_job,
    excess,
    fuel_cost,
    plain_case,
    problem,
    pypower,
    study,
    with_controls,
)

WIDE = {"voltage_limits": [0.9, 1.1]}


def best_of(results):
    feasible = results.runs[results.runs.feasible]
    return results.solution(int(feasible.objective.idxmin()))


def rechecked(best, case, limits=("slack", "voltage", "branch", "reactive"), dc=False):
    controls = {
        name: value for name, value in best["controls"].items() if not name.startswith("P_")
    }
    solved = pypower(with_controls(case, controls, controls.values()), dc=dc)
    assert excess(solved, limits) <= 1.05e-6
    return solved


def test_hbo_on_118_buses():
    runs = study({"case": "case118", **SHAHEEN}, evaluations=40_000, repeats=10, seed=2021).runs
    assert (
        runs.feasible.all()
        and 130156.68 <= runs.objective.min() <= runs.objective.median() <= 130156.8
    )


@pytest.mark.parametrize(
    ("name", "optimum", "target"),
    [("case30_shaheen2021", 906.387, 906.388), ("case57", 41872.903, 41872.91)],
)
def test_shaheens_base_cases(name, optimum, target):
    best, case = (
        best_of(study({"case": name, **SHAHEEN, **WIDE}, repeats=10, evaluations=10_000)),
        plain_case(name),
    )
    case["bus"][:, 11:13] = 1.1, 0.9
    assert optimum <= fuel_cost(rechecked(best, case, SHAHEEN["limits"])) <= target


@pytest.mark.parametrize(
    ("job", "evaluations", "optima"),
    [
        ("shaheen2021-day-30", 3000, [18493.92, 18324.79, 17606.22, 17440.74]),
        ("shaheen2021-day-57", 3000, [793448.08, 778169.42, 717563.15, 702898.51]),
        ("day-118", 20_000, [2470166.46, 2424634.32, 2249494.49, 2205788.54]),
    ],
)
@pytest.mark.slow
def test_daily_costs(job, evaluations, optima):
    table = bundled_job(job) | {
        "repeats": 1,
        "reference": False,
        "evaluations": evaluations,
        "algorithms": {"hbo": {}},
    }
    runs = mpiopf.run(table, "out", quiet=True).runs
    totals = runs.groupby("scenario", sort=False).objective.sum().to_numpy()
    assert runs.feasible.all() and (totals > np.array(optima) - 0.01).all()
    assert totals == pytest.approx(optima, rel=1e-4)


@pytest.mark.parametrize(
    ("weights", "optimum", "target"),
    [
        ((1, 0, 0), 800.522, 800.60),
        ((0, 1, 0), 3.1007, 3.11),
        ((0, 0, 1), 0.0851, 0.095),
        ((1, 1, 1), 810.021, 810.15),
    ],
)
def test_diabs_objectives(weights, optimum, target):
    objective = dict(zip(("cost", "loss", "deviation"), weights, strict=True))
    best = best_of(
        study({**DIAB, "objective": objective}, {"lshade": {}}, evaluations=100_000, repeats=2)
    )
    solved = rechecked(best, plain_case(DIAB["case"]))
    loss, loads = solved["gen"][:, 1].sum() - 283.4, solved["bus"][solved["bus"][:, 1] == 1]
    assert (
        optimum
        <= np.dot(weights, [fuel_cost(solved), loss, np.abs(loads[:, 7] - 1).sum()])
        <= target
    )


def test_bariyas_renewables_at_full_output():
    plants = {
        "wind": {"bus": 2, "mw": 30, "curtail": True},
        "solar": {"bus": 13, "mw": 20, "curtail": True},
    }
    best, case = (
        best_of(study(DIAB, {"lshade": {}}, plants=plants, evaluations=80_000)),
        plain_case(DIAB["case"]),
    )
    case["bus"][[1, 12], 2] -= best["plant_mw"]
    assert fuel_cost(rechecked(best, case)) == pytest.approx(631.85, rel=2e-4)


@pytest.mark.parametrize(
    ("areas", "optimum"), [("holistic", 122002.48), ("inter-bounded", 124579.30)]
)
def test_two_areas(areas, optimum):
    best = best_of(
        study(
            {"kind": "dc-opf", "case": "case48_swief2021", "areas": areas},
            evaluations=60_000,
            repeats=3,
        )
    )
    solved = rechecked(best, plain_case("case48_swief2021"), ("slack", "branch"), dc=True)
    assert fuel_cost(solved) == pytest.approx(optimum, rel=1e-4)
    assert best["tie_mw"] == pytest.approx(
        solved["branch"][solved["branch"][:, 0] // 100 != solved["branch"][:, 1] // 100, 13]
    )
    if areas == "inter-bounded":
        assert {name[1:4] for name in best["controls"]} == {"107", "113", "123", "215"}


def test_separate_areas_keep_their_schedule():
    keys = {
        "kind": "dc-opf",
        "case": "case48_swief2021",
        "areas": "separate",
        "tie_flows": [0, 50, 50],
    }
    best = best_of(study(keys, evaluations=60_000, repeats=3))
    assert best["objective"] == pytest.approx(122132.08, rel=1e-4) and best["tie_mw"] == [0, 50, 50]
    assert sum(best["p_mw"][:33]) == pytest.approx(2850 + 100)


def test_the_optimizer_chooses_a_bus_that_can_take_the_plant():
    plants = {"wind": {"mw": 1710, "buses": "all", "price": 10}}
    best = best_of(
        study(
            {"kind": "dc-opf", "case": "case48_swief2021"},
            plants=plants,
            evaluations=60_000,
            repeats=3,
        )
    )
    assert best["plant_bus"][0] in (111, 113, 120, 123, 215, 216)
    # The search need not find the best bus, but must dispatch well for the one that it chose.
    plants["wind"] = {"mw": 1710, "bus": int(best["plant_bus"][0]), "price": 10}
    there = solve(
        problem(kind="dc-opf", case="case48_swief2021", plants=plants), ReferenceSettings()
    )
    assert there.optimum >= 88604.33 + 17_100 and there.bound <= best["objective"]
    assert best["objective"] == pytest.approx(there.optimum, rel=1e-2)
