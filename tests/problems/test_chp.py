import numpy as np
import pytest

import mpiopf
from mpiopf.fleet.reader import bundled_systems
from tests.problems.plain_fleet import PlainFleet
from tests.support import population, problem, study, write

FLEET = """kind,count,c0,cp,cpp,ch,chh,cph,p_min,p_max,h_max,region
power,2,10,50,,,,,0,75,,
chp,1,2650,14.5,0.0345,4.2,0.03,0.031,,,,98.8 0 | 81 104.8 | 215 180 | 247 0
heat,,,,,23.4,,,,,500,
"""


@pytest.mark.parametrize("name", bundled_systems())
def test_decoded_candidates_lie_in_their_regions_and_cost_what_the_files_say(name):
    p = problem(kind="chp", case=name)
    X = np.vstack([population(p, 20), p.lower, p.upper])
    result = p.evaluate(X)
    for x, objective, violation, _ in zip(X, *result, strict=True):
        arrays = p.solution(x).arrays
        plain = PlainFleet.bundled(name).hour(arrays["p_mw"], arrays["h_mwth"])
        assert plain.outside < 1e-9 and objective == pytest.approx(plain.cost, rel=1e-12)
        assert violation == pytest.approx(plain.imbalance, abs=1e-9)
    if len(p.names) > 10 or not name.startswith("chp"):
        # Not so in a tiny fleet, where some splits of the heat leave the power no room.
        assert result.violation.max() < 1e-9


@pytest.mark.parametrize(
    ("name", "optimum", "target"),
    [
        ("chp4", 9257.075, 9257.085),
        ("chp24", 57825.4365, 57860),
        ("chp84", 286870.3719, 287300),
        ("chp96", 231204.3971, 231550),
    ],
)
@pytest.mark.slow
def test_hbo_beats_the_paper_and_never_the_optimum(name, optimum, target):
    results = study(
        {"kind": "chp", "case": name},
        {"hbo": {"population": 100}},
        evaluations=300_000,
        repeats=10,
        seed=2021,
    )
    best = results.solution(int(results.runs.objective.idxmin()))
    plain = PlainFleet.bundled(name).hour(best["p_mw"], best["h_mwth"])
    assert plain.outside + plain.imbalance < 1e-6 and optimum - 1e-3 <= plain.cost <= target


def test_the_penalty_form_charges_the_distance_to_the_region():
    p = problem(kind="chp", case="chp4", constraints="penalty")
    # Unit 3 at 120 MWth is far left of its region: the edge from (40, 75) to (110.2, 135.6).
    x = dict(zip(p.names, [0, 150, 50, 0, 115, 0], strict=True))
    objective, violation, fitness = p.evaluate(list(x.values()))
    assert violation[0] == pytest.approx(40 + 70.2 * (115 - 75) / 60.6 - 50)
    assert fitness[0] - objective[0] == pytest.approx(50_000 * violation[0])


def test_hourly_demand_and_plants():
    write("hours.csv", "hour,load,heat,sun\n1,0.9,0.8,0.5\n2,1,1,0\n")
    results = study(
        {"kind": "chp", "case": "chp24"},
        hours={"profile": "hours.csv"},
        plants={"pv": {"mw": 100, "profile": "sun"}},
        evaluations=200,
    )
    first = results.solution(0)
    assert sum(first["p_mw"]) == pytest.approx(0.9 * 2350 - 50) and first["plant_mw"] == [50]
    assert sum(first["h_mwth"]) == pytest.approx(0.8 * 1250) and len(first["p_mw"]) == 24


def test_a_users_fleet():
    p = problem(kind="chp", case=write("fleet.csv", FLEET), power_demand=200, heat_demand=115)
    assert p.names == ["P1", "P2", "P3", "H3", "H4"]
    assert p.evaluate(population(p, 9)).violation.max() < 1e-9


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("cpp,ch", "cpq,ch", "unknown column 'cpq'; did you mean"),
        ("power,2", "powr,2", "row 2, column 'kind'.*did you mean 'power'"),
        (",0,75,", ",80,75,", "row 2: a minimum is above"),
        ("81 104.8 | 215 180", "215 180 | 81 104.8", "row 3, column 'region'.*in order"),
        ("81 104.8 |", "81 |", "row 3.*vertices as"),
        ("heat,,,,", "heat,,,3,", "row 4, column 'cp'.*does not apply"),
        (",500,", ",,", "row 4, column 'h_max'.*empty"),
    ],
)
def test_a_bad_fleet_is_refused(old, new, message):
    with pytest.raises(mpiopf.InputError, match=f"fleet.csv.*{message}"):
        problem(
            kind="chp",
            case=write("fleet.csv", FLEET.replace(old, new)),
            power_demand=200,
            heat_demand=115,
        )


@pytest.mark.parametrize(
    "demands",
    [
        {"power_demand": 600},
        {"power_demand": 100},
        {"heat_demand": 4000},
        {"power_demand": 510, "heat_demand": 3000},
    ],
)
def test_demand_that_cannot_be_met_is_refused(demands):
    with pytest.raises(mpiopf.InputError, match="cannot meet"):
        problem(kind="chp", case="chp4", **demands)
