"""The README's headline figures, taken from the manual's tables."""

from benchmarks.harness import performance, published


def _cell(table, row, column):
    """The median in the first row that starts with these words."""
    header, *lines = published(table).splitlines()
    line = next(line for line in lines if line.startswith(f"| {row}"))
    cells = dict(zip(header[2:-2].split(" | "), line[2:-2].split(" | "), strict=True))
    return cells[column].strip("*").partition(" ±")[0]


def main():
    leads = (_cell("evaluate", f"118 | {name}", "lead") for name in ("first", "near", "late"))
    least, _, most = sorted(leads, key=float)
    repaired = _cell("repair", "with repair", "lead")
    ours, ipopt = (_cell("race", name, "seconds") for name in ("mpiopf", "IPOPT"))
    rows = {
        "A plain evaluation, against the faster C++ power flow": f"{least} to {most} times as fast",
        "An evaluation with the recommended repair, against a bare C++ power flow": (
            f"{repaired} times as fast"
        ),
        "A MATLAB optimizer in Octave, against the same file over MATPOWER": (
            f"{_cell('external-speed', '`jaya.m`', 'Times as fast')} times as fast"
        ),
        "A search to within 0.1% of the optimum, with all limits": (
            f"{ours} s; IPOPT reaches the optimum in {ipopt} s"
        ),
        "The day of `make run`, on two cores": f"{_cell('ranks', 'day-118', '2 ranks, s')} s",
    }
    performance("headline", ["Measure", "Result"], [[name, value] for name, value in rows.items()])
