"""A network has the optimum that it has in the tool that it came from."""

import warnings

import numpy as np
import pandapower as pp
import pandapower.networks as networks
import pytest
from pypower.api import ppoption, runopf

from mpiopf.exact.reference import ReferenceSettings
from mpiopf.exact.solve import solve
from tests.support import MATPOWER, plain_case, problem, study


def confirmed(case, theirs):
    """The optimum is theirs, the kernel and the report agree with IPOPT, and the bound is close."""
    p = problem(case=case)
    found = solve(p, ReferenceSettings(starts=1))
    assert found.optimum == pytest.approx(theirs, rel=1e-5)
    assert theirs - 0.02 * abs(theirs) < found.bound <= found.optimum
    solution = p.solution(found.x)
    assert not solution.violations and solution.figures["cost"] == pytest.approx(found.optimum)
    return p, found, solution


def runopp(net):
    with warnings.catch_warnings(action="ignore"):
        pp.runopp(net, numba=False)
    return net.res_cost


@pytest.mark.parametrize("reactive_price", [0, 2])
def test_dispatchable_loads_keep_their_power_factor(reactive_price):
    case = plain_case(MATPOWER / "case30.m")
    chosen = (case["bus"][:, 2] > 0) & ((case["bus"][:, 1] == 1) | bool(reactive_price))
    for bus in case["bus"][chosen]:  # as MATPOWER's load2disp
        p, q = -bus[2], -bus[3]
        unit = [bus[0], p, q, max(q, 0), min(q, 0), 1, 100, 1, 0, p] + [0] * 11
        case["gen"] = np.vstack([case["gen"], unit])
        case["gencost"] = np.vstack([case["gencost"], [2, 0, 0, 3, 0, 50, 0]])
    case["bus"][chosen, 2:4] = 0
    ours = dict(case)
    if reactive_price:  # on the loads alone, where it is a price on their P
        q_per_p = case["gen"][6:, 2] / case["gen"][6:, 1]
        q_costs = np.tile([2.0, 0, 0, 3, 0, 0, 0], (len(case["gen"]), 1))
        q_costs[6:, 5] = reactive_price
        ours["gencost"] = np.vstack([case["gencost"], q_costs])
        case["gencost"][6:, 5] += reactive_price * q_per_p
    theirs = runopf(case, ppoption(VERBOSE=0, OUT_ALL=0))["f"]
    if not reactive_price:
        assert theirs == pytest.approx(-7638.11, abs=0.01)
    arrays = confirmed(ours, theirs)[2].arrays
    assert arrays["q_mvar"][6:] * case["gen"][6:, 1] == pytest.approx(
        arrays["p_mw"][6:] * case["gen"][6:, 2]
    )


@pytest.mark.parametrize(("grid_vm", "sgen_mw", "cost"), [(0.95, 20, 627.93), (1.05, 4.5, 534.37)])
def test_pandapowers_line_limit_is_on_current(grid_vm, sgen_mw, cost):
    net = pp.create_empty_network()
    a, b = (pp.create_bus(net, 20, min_vm_pu=0.8, max_vm_pu=1.1) for _ in range(2))
    wide = {"min_p_mw": -50, "max_p_mw": 50, "min_q_mvar": -50, "max_q_mvar": 50}
    pp.create_poly_cost(net, pp.create_ext_grid(net, a, grid_vm, **wide), "ext_grid", 10)
    pp.create_line_from_parameters(net, a, b, 3, 0.2, 0.3, 0, 0.3, max_loading_percent=100)
    pp.create_load(net, b, 15)
    ranges = {"min_p_mw": 0, "max_p_mw": sgen_mw, "min_q_mvar": 0, "max_q_mvar": 0}
    pp.create_poly_cost(net, pp.create_sgen(net, b, 0, controllable=True, **ranges), "sgen", 100)
    assert runopp(net) == pytest.approx(cost, abs=0.01)
    p, found, solution = confirmed(net, net.res_cost)
    assert solution.arrays["branch_loading_percent"] == pytest.approx([100], abs=1e-3)
    beyond = found.x - 0.1 * np.array([name.startswith("P") for name in p.names])
    assert p.evaluate(beyond).violation[0] > 1e-3
    assert [v.limit for v in p.solution(beyond).violations] == ["branch"]


def test_a_generator_that_is_not_controllable_holds_its_voltage():
    net = networks.case9()
    net.gen.loc[0, ["controllable", "vm_pu"]] = False, 0.97
    assert runopp(net) == pytest.approx(5438.79, abs=0.01)
    assert confirmed(net, net.res_cost)[2].arrays["vg_pu"][1] == pytest.approx(0.97)
    assert study({"case": net}, evaluations=4000).runs.objective[0] > net.res_cost * (1 - 1e-5)
