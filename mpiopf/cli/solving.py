"""`mpiopf solve` and `mpiopf audit`."""

import json
import math
from pathlib import Path

from mpiopf.analysis.audit import Finding, audit, judge
from mpiopf.analysis.comparison import percent_of
from mpiopf.analysis.day_printed import read_solutions
from mpiopf.analysis.solution import front_entries, front_text, without_nan
from mpiopf.analysis.text import Table, shown
from mpiopf.cli.showing import violation_line
from mpiopf.errors import InputError, listing, located, suggestion
from mpiopf.exact.extra import INSTALL, is_installed, needs_extra, require_extra
from mpiopf.exact.reference import Reference, ReferenceSettings
from mpiopf.exact.solve import solve
from mpiopf.inputs.files import find
from mpiopf.inputs.numbers import parse_number
from mpiopf.job.job import Job, load_job
from mpiopf.problems.solution import Violation
from mpiopf.runner.progress import Progress, say, warn
from mpiopf.runner.warmup import announcing_compiles


def _load(source: str) -> Job:
    job = load_job(source)
    for warning in job.warnings:
        warn(warning)
    return job


def print_references(source: str, as_json: bool) -> None:
    job, rows, fronts = _load(source), [], []
    for scenario in job.scenarios.values():
        require_extra(scenario)
    settings = job.reference or ReferenceSettings()
    progress = Progress(len(job.scenarios) * len(job.hours))
    with announcing_compiles(say):
        for name, scenario in job.scenarios.items():
            for hour in job.hours:
                found = solve(scenario.at(hour), settings)
                rows.append(
                    [name, hour.number, found.optimum, found.bound, found.status, found.note]
                )
                fronts.append(front_entries(scenario.settings.front, found.front, found.front_x))
                progress.advance(1, 1, 0)
    progress.close()
    columns = {"scenario": 0, "hour": 0, "optimum": 11, "bound": 11, "status": 0, "note": 0}
    if as_json:
        named = (dict(zip(columns, row, strict=True)) for row in rows)
        print(json.dumps(without_nan(list(map(dict.__or__, named, fronts))), indent=1))
    else:
        print(Table("", "", "", columns, rows).narrowed().plain())
        for row, front in zip(rows, fronts, strict=True):
            if front.get("front"):
                print(f"\n{row[0]}, hour {row[1]}{front_text(front)}")


def _line(violation: Violation) -> str:
    if violation.limit == "step":
        return (
            f"{violation.place}: {violation.value:.7g} is off its step; "
            f"the figures are for the nearest, {violation.bound:.7g} (violated)"
        )
    return violation_line(violation._asdict())


def _print_finding(finding: Finding, optimum: float) -> None:
    verdicts = [figure.agrees for figure in finding.figures if figure.agrees is not None]
    agreement = "agrees" if all(verdicts) else "does not agree"
    print(
        f"\n{finding.method}: {finding.verdict}"
        + (f"; {agreement} with its own figures" if verdicts else "")
    )
    for name, recomputed, claimed, agrees in finding.figures:
        claim = (
            ""
            if agrees is None
            else f"printed {shown(claimed):<12} {'ok' if agrees else 'DIFFERS'}"
        )
        print(f"  {name:<13}{shown(recomputed):<13}{claim}".rstrip())
    if not math.isnan(gap := finding.objective - optimum):
        print(f"  {'gap':<13}{shown(gap, 5)} ({shown(percent_of(gap, optimum), 3)}%)")
    for violation in finding.violations:
        is_excused = violation.enforced and finding.verdict == "feasible"
        print(f"  {_line(violation)}" + "; within the rounding of the controls" * is_excused)
    if finding.verdict == "undecided":
        print("  no feasible point was found within the controls' rounding, and none ruled out")


def print_audit(
    source: str, table: str | None, claim: str | None, name: str | None, hour: int | None
) -> None:
    if table is None and claim is None:
        raise InputError("there is nothing to audit; give a SOLUTION table, or --claim VALUE")
    job = _load(source)
    name, hours = name or next(iter(job.scenarios)), {h.number: h for h in job.hours}
    if name not in job.scenarios:
        raise InputError(
            f"--scenario: {job.source.place} has no {name!r}; {suggestion(name, job.scenarios)}"
        )
    if (hour := job.hours[0].number if hour is None else hour) not in hours:
        raise InputError(
            f"--hour: {job.source.place} has no hour {hour}; choose from {listing(hours)}"
        )
    scenario = job.scenarios[name]
    problem = scenario.at(hours[hour])
    with located("--claim"):
        claimed = None if claim is None else parse_number(claim, None if "," in claim else ".")
    if claimed is not None:
        if problem.is_front:
            raise InputError(
                f"--claim: scenario {name!r} has several objectives, and a claim is one figure; "
                "give a job with that `objective` alone"
            )
        require_extra(scenario)
    columns = read_solutions(find(table, Path(), "solutions"), problem) if table else []
    if columns and columns[0].skipped:
        warn(f"{table}: skipped {listing(map(repr, columns[0].skipped), 100)}")
    with announcing_compiles(say):
        reference = Reference("unknown", note=f"for the gap, {INSTALL}")
        if is_installed() or not needs_extra(scenario):
            settings = job.reference or ReferenceSettings()
            if claimed is not None:
                settings = settings.model_copy(update={"bound": "semidefinite"})
            reference = solve(problem, settings)
        print(f"{job.name}, scenario {name}, hour {hour}")
        print(
            f"optimum {shown(reference.optimum)}, "
            f"bound {shown(reference.bound)} ({reference.status}: {reference.note})"
        )
        for printed in columns:
            _print_finding(audit(problem, printed), reference.optimum)
    if claimed is not None:
        print(f"\n{judge(claimed, reference)}")
