"""What is stored of a run is what was applied, and its figures and violations leave nothing out."""

import numpy as np
import pandapower as pp
import pandapower.networks as networks
import pytest

from tests.support import DIAB, MATPOWER, excess, plain_case, problem, pypower, study, with_controls


def test_stored_controls_are_on_their_steps():
    keys = {**DIAB, "taps": {"step": 0.05}, "shunts": {"step": 5}}
    results = study(keys, evaluations=10_000, repeats=5)
    assert results.runs.feasible.all()
    for run in results.runs.run:
        controls = results.solution(run)["controls"]
        counts = [
            v / {"T": 0.05, "Q": 5}[name[0]] for name, v in controls.items() if name[0] in "TQ"
        ]
        assert counts == pytest.approx(np.round(counts))
        case = with_controls(plain_case(DIAB["case"]), controls, controls.values())
        assert excess(pypower(case)) <= 1.05e-6


def test_a_fleets_stored_controls_are_its_dispatch():
    best = study({"kind": "chp", "case": "chp4"}, evaluations=200).solution(0)
    assert list(best["controls"].values()) == pytest.approx(best["p_mw"][:3] + best["h_mwth"][1:])


def test_held_units_outside_their_range_are_reported():
    case = plain_case(MATPOWER / "case9.m")
    case["gen"][1, 8] = 100
    areas = {"kind": "dc-opf", "case": MATPOWER / "case24_ieee_rts.m", "areas": "inter-bounded"}
    for keys, beyond in (({"case": case, "controls": ["v"]}, (163, 100)), (areas, (10, 16))):
        p = problem(**keys)
        listed = p.solution(p.base_point).violations
        assert beyond in [(v.value, v.bound) for v in listed if not v.enforced]


def test_branch_losses_stand_beside_what_shunts_and_wards_consume():
    net = networks.example_multivoltage()
    figures = problem(case=net, controls=[], objective="loss").solution(np.zeros(0)).figures
    pp.runpp(net, calculate_voltage_angles=True, numba=False)
    lost = sum(net[f"res_{name}"].pl_mw.sum() for name in ("line", "trafo", "trafo3w", "impedance"))
    assert figures["loss_mw"] == pytest.approx(14.54, abs=0.005)
    assert figures["branch_loss_mw"] == pytest.approx(lost, abs=0.005)
