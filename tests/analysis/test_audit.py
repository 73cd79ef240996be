import re

import pytest

import mpiopf
from mpiopf.inputs.files import bundled
from tests.support import call, write


def findings(*arguments):
    blocks = call("audit", *arguments).stdout.split("\n\n")[1:]
    return {block.split(":")[0]: block for block in blocks}


def test_diabs_tables():
    found = {
        (n, m): text
        for n in (5, 6, 7, 8)
        for m, text in findings("diab2021", f"diab2021_table0{n}").items()
    }

    def having(words):
        return {key for key, text in found.items() if words in text}

    assert len(found) == 16
    assert having("; agrees with") == {(7, "PSO"), (8, "PSO"), (8, "GOA"), (8, "HHO")}
    assert having("(1-2)") == {(5, "PSO"), (5, "GOA"), (8, "MVO")} and having("(6-8)") == {
        (6, "PSO")
    }
    assert "134.3338 MVA is above the branch limit of 130" in found[5, "PSO"]


def test_shaheens_118_bus_solution_exceeds_nine_reactive_limits():
    text = findings("base-118", "shaheen2021_table05")["HOA"]
    assert re.findall(r"at bus (\d+).*not enforced, exceeded", text) == [
        "1",
        "19",
        "32",
        "34",
        "56",
        "74",
        "92",
        "103",
        "105",
    ]
    assert text.startswith("HOA: feasible; agrees") and "3.515" in text


@pytest.mark.parametrize("size", [30, 57])
def test_shaheens_other_tables_agree(size):
    found = findings(f"shaheen2021-base-{size}", f"shaheen2021_table0{3 if size == 30 else 4}")
    assert all("; agrees with" in text for text in found.values()) and len(found) >= 4


@pytest.mark.parametrize(
    ("claim", "verdict"),
    [
        ("792.54", "impossible"),
        ("800.3", "below the best known"),
        ("800.52", "attainable"),
        ("804,14", "attainable"),
    ],
)
def test_claims(claim, verdict):
    assert f"is {verdict}" in call("audit", "bariya2024", "--claim", claim).stdout


def test_a_point_outside_region_d():
    write("job.toml", '[problem]\nkind = "chp"\ncase = "chp5_1"')
    rows = "P1;135,00\nP2;83,53\nP3;50,00\nP4;31,47\nH2;71,61\nH3;20,00\nH4;18,39\nH5;40,00"
    (text,) = findings("job.toml", write("t.csv", f"Table 2\n\nUnit;GWO\n{rows}")).values()
    assert (
        "unit 4 at 18.39 MWth: 31.47 MW is outside its region, below 35 by 3.53 (violated)" in text
    )
    assert text.startswith("GWO: infeasible") and "demand" not in text


def test_rounding_is_allowed_for():
    write("job.toml", '[problem]\nkind = "chp"\ncase = "chp4"')
    table = """x,near,far
        P1,0.01,0
        P2,159.99,160.10
        P3,40.01,40.00
        H2,40.00,40.00
        H3,75.00,75.00
        H4,0,0
        cost,9257.07,9257.07"""
    found = findings("job.toml", write("t.csv", table))
    assert found["near"].startswith("near: feasible;") and "within the rounding" in found["near"]
    assert found["far"].startswith("far: infeasible; does not agree")


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("P5_MW", "P6_MW", "row 3: 'P6_MW' is no control"),
        ("P5_MW", "P5 (kW)", "row 3.*convert it"),
        ("P2_MW", "Pee2", "no header row"),
        ("P5_MW", "PG2", "listed twice"),
        ("T11,1.0755", "T11,", "row 13, column 'PSO'"),
    ],
)
def test_a_bad_table_is_refused(old, new, message):
    text = bundled("solutions")["diab2021_table05"].read_text()
    with pytest.raises(mpiopf.InputError, match=message):
        call("audit", "diab2021", write("t.csv", text.replace(old, new)))
