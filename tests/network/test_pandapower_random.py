"""Random networks against `runpp`: as they are read, and as a solution is written back."""

import shutil
from collections import Counter
from pathlib import Path

import numpy as np
import pandapower as pp
import pytest

import mpiopf
from mpiopf.network.load import load_case
from tests.network.random_nets import random_net
from tests.support import call, phasors, problem, study

pytestmark = pytest.mark.filterwarnings("ignore::mpiopf.InputWarning")
_BRANCHES = "line", "trafo", "trafo3w"


def converges(net):
    try:
        pp.runpp(net, tolerance_mva=1e-9, numba=False, lightsim2grid=False)
    except pp.LoadflowNotConverged:
        return False
    return True


def assert_same_results(case, arrays, branch_loss_mw, net):
    buses = net.res_bus.dropna()
    ours = phasors(arrays["vm_pu"], arrays["va_deg"])[[case.bus_position(b) for b in buses.index]]
    assert np.abs(ours - phasors(buses.vm_pu, buses.va_degree)).max() < 1e-6
    loss = sum(net[f"res_{element}"].pl_mw.sum() for element in _BRANCHES)
    loss += (net.res_switch.p_from_mw + net.res_switch.p_to_mw)[net.switch.et == "b"].sum()
    if net.user_pf_options.get("trafo3w_losses") == "star":  # iron losses are then a bus's shunt
        loss -= (net.trafo3w.pfe_kw / 1000 * net.res_trafo3w.vm_internal_pu**2).sum()
    assert branch_loss_mw == pytest.approx(loss, rel=1e-5, abs=1e-6 * net.sn_mva)
    loading = {}
    for name, percent in zip(
        case.tables.branch_names, arrays["branch_loading_percent"], strict=True
    ):
        element, index, *_ = name.split()
        loading[element, int(index)] = max(percent, loading.get((element, int(index)), 0))
    for (element, index), percent in loading.items():
        if element == "line" and np.isnan(percent):  # closed switches join its ends
            ends = net.line.loc[index, ["from_bus", "to_bus"]]
            assert len({case.bus_position(bus) for bus in ends}) == 1
        elif element in _BRANCHES:
            # A winding is also limited at the star point, where the magnetising current is missing.
            allowed = 1.0 if element == "trafo3w" else 1e-3
            theirs = net[f"res_{element}"].loading_percent[index]
            assert percent == pytest.approx(theirs, abs=allowed, rel=1e-5), (element, index)


def check_reading(seed):
    """Return whether `runpp` converges. Every third network goes through a file."""
    net = source = random_net(seed)
    if seed % 3 == 0:
        pp.to_json(net, source := "net.json")
    p = problem(case=source, controls=[], objective="loss")
    if not converges(net):
        return False
    solution = p.solution(np.zeros(0))
    assert solution.arrays, "only runpp converges"
    assert_same_results(p.system.case, solution.arrays, solution.figures["branch_loss_mw"], net)
    return True


def check_writing(seed):
    """Move the taps, a shunt and the generators, and solve the exported network again."""
    net = random_net(seed)
    case = load_case(net)
    rows = [i for i, name in enumerate(case.tables.branch_names, 1) if name.startswith("trafo ")]
    keys = {"case": net, "objective": "loss", "load": 0.9, "controls": ["p", "v", "shunt"]}
    keys["shunts"] = {"buses": [int(net.load.bus.iloc[-1])], "max": net.load.p_mw.iloc[-1] / 3}
    if rows:
        keys["controls"].append("tap")
        keys["taps"] = {"branches": rows, "min": 0.96, "max": 1.04}
    shutil.rmtree("out", ignore_errors=True)
    Path("solved.json").unlink(missing_ok=True)
    plants = {"pv": {"bus": int(net.load.bus.iloc[0]), "mw": net.load.p_mw.iloc[0] / 2}}
    best = study(keys, {"random": {}}, plants=plants, evaluations=16).solution(0)
    call("show", "out", 0, "--pandapower", "solved.json")
    if not converges(solved := pp.from_json("solved.json")):
        return False
    assert_same_results(case, best, best["branch_loss_mw"], solved)
    return True


def outcomes(check, seeds):
    """Count the networks on which both agree, and those that `runpp` does not solve."""
    counts, failures = Counter(), []
    for seed in seeds:
        try:
            counts["agree" if check(seed) else "runpp diverges"] += 1
        except (AssertionError, mpiopf.InputError) as error:
            failures.append(f"seed {seed}: {error}")
    print(dict(counts))
    assert not failures, "\n".join(failures)
    return counts


def test_a_sample_of_networks_is_read_as_runpp_solves_them():
    assert outcomes(check_reading, range(8))["agree"] >= 7


def test_a_line_beside_a_closed_switch_keeps_its_charging():
    assert check_reading(979)
    with pytest.warns(mpiopf.InputWarning, match="line 10: closed switches join its two ends"):
        mpiopf.make_problem(case=random_net(979), controls=[], objective="loss")


def test_a_generator_behind_a_resistive_line_is_on_its_near_solution():
    assert check_reading(144)  # the far one has 76° across the line


def test_a_sample_of_solutions_is_written_as_runpp_solves_them():
    assert outcomes(check_writing, range(3))["agree"] == 3


@pytest.mark.long
@pytest.mark.timeout(3600)
def test_a_thousand_networks_are_read_as_runpp_solves_them():
    assert outcomes(check_reading, range(1000))["agree"] >= 950


@pytest.mark.long
@pytest.mark.timeout(3600)
def test_solutions_of_two_hundred_networks_are_written_as_runpp_solves_them():
    assert outcomes(check_writing, range(200))["agree"] >= 190
