"""Problems with every term of a table of units. Tests share them, as each set of terms compiles."""

from tests.support import ROOT

UNITS = ROOT / "tests" / "data" / "units30.csv"
BISWAS = {
    "case": "case30_biswas2018",
    "controls": ["p", "v", "tap", "shunt"],
    "taps": {"branches": [11, 12, 15, 36]},
    "shunts": {"model": "susceptance"},
}
EVERY_TERM = {**BISWAS, "units": UNITS, "objective": {"cost": 1, "emission": 20, "lindex": 100}}
EVERY_DC_TERM = {
    "kind": "dc-opf",
    "case": "case30_biswas2018",
    "units": UNITS,
    "objective": {"cost": 1, "emission": 20},
}
