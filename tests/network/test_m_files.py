from contextlib import suppress
from pathlib import Path

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.io import savemat

from mpiopf import InputError
from mpiopf.inputs import limits
from mpiopf.network.load import load_case
from tests.support import MATPOWER, plain_case, population, problem

TEXT = """function mpc = tiny
mpc.version = '2';
mpc.baseMVA = 100;
mpc.bus = [
1 3 0 0 0 0 1 1 0 135 1 1.1 0.9;
2 2 50 -10 0 0 1 1 0 135 1 1.1 0.9;
7 1 90 30 0 5 1 1 0 135 1 1.1 0.9;
];
mpc.gen = [
1 0 0 Inf -100 1.02 100 1 250 10;
2 40 0 60 -60 1.01 100 1 100 0;
];
mpc.branch = [
1 2 0.01 0.1 0.02 0 0 0 0 0 1 -360 360;
2 7 0.001 0.125 0 80 0 0 0.98 0 1 0 0;
1 7 0.02 0.2 0 0 0 0 0 0 1 -30 30;
];
mpc.gencost = [
2 0 0 3 0.01 20 0;
2 0 0 2 25 5 0;
];
"""


def load(text, encoding="utf-8"):
    Path("case.m").write_bytes(text.encode(encoding))
    return load_case("case.m")


@st.composite
def spellings(draw):
    def pick(*choices):
        return draw(st.sampled_from(choices))

    lines = []
    for line in TEXT.splitlines():
        if line[0].isdigit():
            words = []
            for word in line.rstrip(";").split():
                value, signed = float(word), word if word[0] == "-" else f"+{word}"
                doubled = f"{2 * value}/2", f"({2 * value} / 2)", f"{value} * 1", f"{value} - 0"
                words.append(pick(word, word, f"{value:e}", signed, *doubled))
            line = pick(" ", "\t", ", ", ",", " ... more; % [\n ").join(words) + pick(
                ";", "", " ;", ",;"
            )
            lines += pick([], [], [""], ["% 9 9 9];"], ["%{", "1 2 3;", "%}"])
        lines.append(pick("", "  ", "\t") + line + pick("", " % it's é; ] '", "\t%"))
    text = "\n".join(lines).replace("mpc", pick("mpc", "ppc")).replace("\n", pick("\n", "\r\n"))
    return text, pick("utf-8", "utf-8-sig", "latin-1", "utf-16")


@given(spellings())
def test_any_legal_spelling_reads_back_equal(spelling):
    assert load(*spelling).digest == load(TEXT).digest


@given(
    st.lists(
        st.tuples(
            st.integers(0, len(TEXT)),
            st.integers(0, 30),
            st.sampled_from(
                [*"[](){};,'\"%=-+*/^.e0 \n\0", "NaN", "Inf", "1e999", "...", "", "mpc."]
            ),
        ),
        min_size=1,
        max_size=3,
    )
)
def test_a_damaged_case_gives_our_own_error(damages):
    for position, length, insert in damages:
        with suppress(InputError):
            load(TEXT[:position] + insert + TEXT[position + length % 4 * length :])
            p = problem(case="case.m", objective="loss")
            assert not np.isnan(p.evaluate(population(p, 2))).any()


def test_names_extra_columns_and_cost_rows_without_padding():
    text = TEXT.replace("1.1 0.9;", "1.1 0.9 7 7;").replace("25 5 0;", "25 5;")
    case = load(text + "mpc.bus_name = {\n'A; 50% ]';\n'O''Neil' % }\n\"Süd\"};\n", "latin-1")
    assert case.digest == load(TEXT).digest
    assert list(case.tables.bus_names.values()) == ["A; 50% ]", "O'Neil", "Süd"]
    assert case.bus_position("süd") == 2


def test_magic_zeros_do_not_survive():
    branches = load(TEXT).branches
    assert branches.rating.tolist() == [np.inf, 80, np.inf] and branches.ratio.tolist() == [
        1,
        0.98,
        1,
    ]
    assert branches.angle_max.tolist() == [np.inf, np.inf, 30]


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("90 30 0 5", "90 30 5", "line 7: this row of mpc.bus has 12 numbers"),
        ("90 30", "90 3O", "line 7: cannot read '3O'"),
        ("90 30", "90 NaN", "line 7, row 3 of bus: column 4"),
        ("\n7 1 90", "\n2 1 90", "line 7.*number 2 is repeated"),
        ("1 3 0 0", "1 2 0 0", "no reference bus"),
        ("250 10", "250 260", "line 10, row 1 of gen: Pmin 260 is not below Pmax 250"),
        ("2 40 0", "3 40 0", "line 11.*bus 3 is not in the bus table"),
        ("0.001 0.125", "0 0", "line 15.*branch 2-7 has zero impedance"),
        (
            "0 1 0 0;\n1 7 0.02 0.2 0 0 0 0 0 0 1",
            "0 0 0 0;\n1 7 0.02 0.2 0 0 0 0 0 0 0",
            "buses 7 form an island",
        ),
        ("2 0 0 2 25 5 0;", "2 0 0 4 25 5 0;", "line 20.*n is 4"),
        ("2 0 0 2 25 5 0;\n", "", "gencost has 1 rows"),
        ("25 5 0;\n];", "25 5 0;", "line 18: a bracket opened here is never closed"),
        ("25 5 0;\n];", "25 5 0;\n] * f(2);", "line 18: the statement"),
        (
            "mpc.gencost",
            "mpc.bus(:, 3) = mpc.bus(:, 3) * mpc.bus(:, 4);\nmpc.gencost",
            "line 18: the statement",
        ),
        ("mpc.gencost", "system('touch x');\nmpc.gencost", "line 18: the statement"),
        ("mpc.gencost", "mpc = scale_load(2, mpc);\nmpc.gencost", "line 18: the statement"),
        ("= 100;", "= 9^(9^9);", "line 3: the statement"),
        ("= 100;", "= zeros(1e5);", "line 3.*exceed the limit"),
        ("= 100;", "= 1:1e12;", "line 3.*exceed the limit"),
        ("mpc.gencost", "x = mpc.gen(3, 1);\nmpc.gencost", "line 18: the index 3 is not among"),
        ("mpc.gencost", "mpc.gen(:, 9) = [1 2 3];\nmpc.gencost", "line 18: 1 × 3 numbers"),
        ("function mpc", "function [baseMVA, bus]", "baseMVA is missing"),
    ],
)
def test_a_malformed_case_names_the_place(old, new, message):
    assert old in TEXT
    with pytest.raises(InputError, match=f"case.m.*{message}"):
        load(TEXT.replace(old, new))


def test_dc_lines_are_named_in_a_warning():
    assert "DC lines" in load(TEXT + "mpc.dcline = [1 2 1 10 9];").warnings[0]


def test_mat_files_and_pypower_dicts():
    case = plain_case("case57")
    savemat("struct.mat", {"mpc": case})
    savemat("flat.mat", case)
    digests = {load_case(source).digest for source in ("struct.mat", "flat.mat", case, "case57")}
    assert len(digests) == 1
    Path("cut.mat").write_bytes(Path("struct.mat").read_bytes()[:900])
    with pytest.raises(InputError, match=r"cut\.mat: cannot be read"):
        load_case("cut.mat")


@pytest.mark.parametrize("name", ["case_ieee30", "case57", "case118", "case300"])
def test_bundled_cases_have_matpowers_numbers(name):
    assert load_case(name).digest == load_case(MATPOWER / f"{name}.m").digest


def test_size_limits():
    with Path("huge.m").open("wb") as file:
        file.truncate(limits.CASE_BYTES + 1)
    with pytest.raises(InputError, match="bytes exceed the limit"):
        load_case("huge.m")
    with pytest.raises(InputError, match="buses exceed the limit"):
        load_case(plain_case("case57") | {"bus": np.ones((limits.BUSES + 1, 13))})


def test_numbers_beyond_n_in_gencost_are_left_out_with_a_warning():
    case = load(TEXT.replace("2 0 0 2 25 5 0;", "2 0 0 2 25 5 1;"))
    assert case.digest == load(TEXT).digest and "rows 2 of gencost" in case.warnings[0]
