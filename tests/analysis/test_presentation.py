"""Number formats, the study's finding, and what the one-line diagram marks."""

import math
from pathlib import Path

import numpy as np
import pytest

from mpiopf.analysis.figures.solutions import best_state
from mpiopf.analysis.summary import Summary
from mpiopf.analysis.text import Table
from mpiopf.store.reading import Stored
from tests.support import PGLIB, SHAHEEN, study


@pytest.mark.parametrize(
    ("values", "digits", "resolves_small", "expected"),
    [
        ([2470166.83, 2470167.2], 9, True, "2470166.83 2470167.20"),
        ([3.12e-5, 0.00146], 3, True, "0.000031 0.001460"),
        ([4e-31, 52.0, 0.0], 3, True, "4.00e-31 5.20e+01 0.00e+00"),
        ([-1e-12, 400.25, math.nan, math.inf], 7, False, "0.00 400.25 - infeasible"),
        ([100.0, 50.0], 4, True, "100 50"),
        ([1e30, 1.0], 7, False, "1.00e+30 1.00e+00"),
    ],
)
def test_a_column_has_one_format(values, digits, resolves_small, expected):
    table = Table("", "", "", {"x": digits}, [[value] for value in values], resolves_small)
    assert [cell for (cell,) in table.cells()] == expected.split()


def summary():
    return Summary(Stored(Path("out")))


def test_the_finding_is_what_each_scenario_costs_and_saves():
    results = study(
        {"case": "case30_shaheen2021", **SHAHEEN, "plants": []},
        scenarios={"none": {}, "<wind>": {"plants": ["wind"]}, "loss": {"objective": "loss"}},
        plants={"wind": {"bus": 5, "mw": 30}},
        hours={"profile": "winter-day", "last": 2},
        evaluations=200,
        repeats=3,
    )
    totals = results.runs.groupby(["scenario", "hour"]).objective.min().groupby("scenario").sum()
    table = summary().scenarios.frame().set_index("scenario")
    assert table["best found"].to_dict() == pytest.approx(totals.to_dict())
    saving = totals["none"] - totals["<wind>"]
    assert table.saving.dropna().to_dict() == pytest.approx({"<wind>": saving})
    (sentence,) = summary().findings
    assert (
        sentence.startswith("Over 2 hours, <wind> is lowest")
        and f"saves {saving:.5g} $" in sentence
    )
    notebook = results._repr_html_()
    assert "&lt;wind&gt; is lowest" in notebook and "1 method × 3 repeats" in notebook


def test_different_weights_are_not_compared():
    weights = {name: {"objective": {"cost": 1, "loss": w}} for name, w in (("a", 9), ("b", 2))}
    study({"case": "case30_shaheen2021", **SHAHEEN}, scenarios=weights, evaluations=200)
    assert summary().findings == [] and "saving" not in summary().scenarios.narrowed().columns


def test_the_diagram_marks_the_limits_that_bind():
    # At the optimum of PJM's five buses, line 4-5 is full, and units at buses 1 and 4 on a limit.
    keys = {"kind": "dc-opf", "case": str(PGLIB / "pglib_opf_case5_pjm.m")}
    study(keys, evaluations=500, polish=True)
    axes = next(best_state(summary().comparison)).figure.axes[0]
    bus_at = {tuple(text.xy): int(text.get_text()) for text in axes.texts}
    marked = {
        line.get_label(): {bus_at[tuple(point)] for point in line.get_xydata()}
        for line in axes.lines
        if np.size(line.get_xydata())
    }
    assert marked == {"branch at its rating": {4, 5}, "P at a limit": {1, 4}}
