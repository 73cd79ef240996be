"""What a study says about its system: what each scenario costs and saves."""

import math
from typing import Any

from mpiopf.analysis.comparison import Comparison, percent_of
from mpiopf.analysis.text import Table, shown
from mpiopf.errors import counted


def scenario_table(c: Comparison) -> Table:
    """No rows where the methods are the study's only subject, or for sites and fronts."""
    totals, optima = c.best_by_hour().sum(axis=1).tolist(), c.optimum.sum(axis=1)
    rows: list[list[Any]] = []
    has_subject = c.optimum.size > 1 and not c.study["siting"] and not c.stored.fronts
    for s, described in enumerate(c.study["scenarios"].values() if has_subject else ()):
        if described["kind"] != "function" and not math.isnan(totals[s]):
            is_comparable = s and c.are_alike(s, 0) and math.isfinite(totals[0] + totals[s])
            saving = totals[0] - totals[s] if is_comparable else math.nan
            labels = c.scenarios[s], c.unit(s, summed=True)
            rows.append(
                [*labels, totals[s], saving, percent_of(saving, totals[0]), float(optima[s])]
            )
    columns = {"scenario": 0, "unit": 0, "best found": 7, "saving": 5, "saving %": 3, "optimum": 7}
    caption = "The best feasible run of any method" + (
        f", summed over the {len(c.hours):,} hours." if len(c.hours) > 1 else "."
    )
    if any(not math.isnan(row[3]) for row in rows):
        caption += f" Savings are against {c.scenarios[0]}."
    return Table("scenarios", "What each scenario costs", caption, columns, rows)


def finding(c: Comparison, table: Table) -> list[str]:
    """The table's point in a sentence, if it has one."""
    period = f"Over {counted(len(c.hours), 'hour')}, " if len(c.hours) > 1 else ""
    if compared := [row for row in table.rows if not math.isnan(row[3])]:
        name, unit, total, saving, percent, _ = max(compared, key=lambda row: row[3])
        unit = f" {unit}".removesuffix(" dimensionless").removesuffix(" weighted sum")
        first = c.scenarios[0]
        if saving <= 0:
            return [f"{period}{first} is lowest, at {shown(total + saving, 7)}{unit}."]
        share = "" if math.isnan(percent) else f" ({shown(percent, 3)}%)"
        return [
            f"{period}{name} is lowest, at {shown(total, 7)}{unit}: "
            f"it saves {shown(saving, 5)}{unit}{share} against {first}."
        ]
    if len(c.scenarios) == len(table.rows) == 1 and math.isfinite(table.rows[0][2]):
        _, unit, total, *_ = table.rows[0]
        return [
            f"{period}the best total is {shown(total, 7)} {unit}.".replace(" dimensionless", "")
        ]
    return []
