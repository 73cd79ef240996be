"""Hold MATPOWER's and PGLib's cases to PYPOWER. `python -m tests.corpus` prints the counts."""

import re
from collections import defaultdict

import numpy as np

from mpiopf import InputError
from tests.support import MATPOWER, PGLIB, phasors, plain_case, problem, pypower

MOST_BUSES = 10_000


def case_files():
    """All but those with more buses than MOST_BUSES, which their names give away."""
    paths = [*MATPOWER.glob("case*.m"), *PGLIB.glob("pglib_opf_case*.m")]
    sizes = {path: re.search(r"(\d+)(k?)", path.stem) for path in paths}
    return sorted(
        p for p, n in sizes.items() if n and int(n[1]) * (1000 if n[2] else 1) <= MOST_BUSES
    )


def converted(path):
    """The case with the unit conversions at its end applied."""
    case, text = plain_case(path), path.read_text(encoding="latin-1")
    if "(Vbase^2 / Sbase)" in text:
        case["branch"][:, 2:4] /= case["bus"][0, 9] ** 2 / case["baseMVA"]
    if "[PD, QD]) / 1e3" in text:
        case["bus"][:, 2:4] /= 1000
    if power_factor := re.search(r"^pf = ([\d.]+)", text, re.M):
        pf = float(power_factor[1])
        case["bus"][:, 2:4] = case["bus"][:, 2:3] * [pf, np.sqrt(1 - pf**2)]
    case.pop("gencost", None)
    return case


def compare(path):
    try:
        p = problem(case=path, controls=[], objective="loss", limits=[])
    except InputError as error:
        return f"refused: {re.sub(r'^.*: |[0-9]+ ', '', str(error))}"
    arrays, case = p.solution(np.zeros(0)).arrays, converted(path)
    solved = pypower(case, tolerance=1e-8)
    if arrays and not solved:  # ours has a second start; PYPOWER must confirm where it ended
        case["bus"][:, 7], case["bus"][:, 8] = np.nan_to_num(
            [arrays["vm_pu"], arrays["va_deg"]], nan=1
        )
        solved, outcome = pypower(case, tolerance=1e-7), "solved by us alone, confirmed by PYPOWER"
    else:
        outcome = "equal"
    if not arrays:
        return "DIFFERENT: only PYPOWER converges" if solved else "neither converges"
    live = case["bus"][:, 1] != 4
    error = phasors(arrays["vm_pu"], arrays["va_deg"]) - phasors(*solved["bus"][:, 7:9].T)
    return outcome if np.abs(error[live]).max() < 1e-6 else "DIFFERENT voltages"


if __name__ == "__main__":
    found = defaultdict(list)
    for path in case_files():
        found["PGLib" if path.parent == PGLIB else "MATPOWER", compare(path)].append(path.stem)
    for (source, outcome), names in sorted(found.items()):
        print(f"{source}, {outcome}: {len(names)}", *(names if outcome != "equal" else ()))
