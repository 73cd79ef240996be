"""Loads that differ by area or by bus, and what `mpiopf check` says of a job."""

from pathlib import Path

import numpy as np
import pandapower as pp
import pandapower.networks as networks
import pytest

import mpiopf
from mpiopf.job.job import load_job
from mpiopf.network import tables as t
from tests.support import MATPOWER, call, plain_case, pypower, study, write

CASE = MATPOWER / "case30.m"  # it has three areas
REGIONS = "Year,Month,Day,Period,1,2,3\n2020,1,1,1,60,50,40\n2020,1,1,2,80,45,35\n"

pytestmark = pytest.mark.filterwarnings("ignore::mpiopf.InputWarning")


def demand(hours, **problem):
    job = load_job({"problem": {"case": str(CASE), **problem}, "hours": hours})
    return [job.scenarios["base"].demand(hour) for hour in job.hours]


def test_a_file_of_areas_in_mw():
    bus = plain_case(CASE)["bus"]
    loads = demand({"profile": str(write("r.csv", REGIONS)), "areas": "r.csv"}, load=0.5)[1]
    for area, mw in ((1, 80), (2, 45), (3, 35)):
        own = bus[bus[:, t.BUS_AREA] == area]
        expected = (own[:, t.PD] + 1j * own[:, t.QD]) * 0.5 * mw / own[:, t.PD].sum()
        assert loads[bus[:, t.BUS_AREA] == area] == pytest.approx(expected)


def test_a_bus_goes_before_its_area_and_that_before_the_load():
    write("t.csv", "hour,load,East,Mill,New\n1,0.5,80%,1.1,7")
    hours = {"profile": "t.csv", "areas": {2: "East"}}
    hours["buses"] = {"12": "Mill", "bus 5": {"name": "New", "base": "MW"}}
    bus = plain_case(CASE)["bus"]
    scale = np.where(bus[:, t.BUS_I] == 12, 1.1, np.where(bus[:, t.BUS_AREA] == 2, 0.8, 0.5))
    assert demand(hours)[0].real == pytest.approx(bus[:, t.PD] * scale + 7 * (bus[:, t.BUS_I] == 5))


@pytest.mark.parametrize(
    ("keys", "problem", "message"),
    [
        ({"areas": {"4": "1"}}, {}, "has no area '4'; its areas are 1, 2, 3"),
        ({"buses": {"31": "1"}}, {}, "has no bus 31"),
        ({"buses": {"5": "1"}}, {}, "'5' has no load"),
        ({"buses": {"7": "1", "bus 7": "1"}}, {}, "given twice"),
        ({"areas": {"1": "1"}}, {"kind": "chp", "case": "chp4"}, "only a network"),
    ],
)
def test_a_load_that_has_no_place(keys, problem, message):
    with pytest.raises(mpiopf.InputError, match=message):
        demand({"profile": str(write("t.csv", "hour,1\n1,0.5")), **keys}, **problem)


@pytest.mark.parametrize("kind", ["ac-opf", "dc-opf"])
def test_pypower_confirms_a_run(kind):
    hours = {"profile": str(write("r.csv", REGIONS)), "areas": "r.csv", "first": 2}
    solution = study({"case": str(CASE), "kind": kind}, hours=hours, evaluations=100).solution(0)
    call("show", "out", 0, "--matpower", "solved.m")
    solved = pypower(plain_case(Path("solved.m")), dc=kind == "dc-opf")
    by_area = np.bincount(solved["bus"][:, t.BUS_AREA].astype(int), solved["bus"][:, t.PD])
    assert by_area[1:] == pytest.approx([80, 45, 35])
    assert solved["gen"][:, t.PG] == pytest.approx(solution["p_mw"], abs=1e-5)


@pytest.mark.slow
def test_pandapower_confirms_loads_by_bus():
    write("loads-p_set.csv", "snapshot,4,6\n2024-01-15 00:00:00,70,120")
    hours = {"profile": "loads-p_set.csv", "buses": "loads-p_set.csv"}
    solution = study({"case": networks.case9()}, hours=hours, evaluations=100).solution(0)
    call("show", "out", 0, "--pandapower", "net.json")
    pp.runpp(net := pp.from_json("net.json"), numba=False)
    assert net.res_bus.p_mw[[4, 6, 8]].tolist() == pytest.approx([70, 120, 125])
    assert net.res_bus.vm_pu.tolist() == pytest.approx(solution["vm_pu"])


def test_check_shows_how_the_hours_were_read():
    rows = (f"2024-01-15 0{i // 2}:{30 * (i % 2):02}+01:00,{60 + 10 * i}" for i in range(4))
    write("t.csv", "Zeit,MW\n" + "\n".join(rows))
    job = f'[problem]\ncase = "{CASE}"\n[hours]\nprofile = "t.csv"\n'
    shown = call(
        "check", write("job.toml", job + 'columns.load = { name = "MW", base = 100 }')
    ).stdout
    for text in (
        "time: column 'Zeit', as the start",
        "step: 30 minutes",
        "the first starts 2024-01-15 00:00 (UTC+1), the last 2024-01-15 01:00",
        "load: column 'MW', 0.65 to 0.85 per unit",
        "load 122.98 to 160.82 MW",
        "are averaged to hours",
    ):
        assert text in shown
