"""Write a study's report: one self-contained page, and its figures and tables as files."""

import base64
import io
import warnings
from collections.abc import Iterator
from itertools import chain
from pathlib import Path
from typing import Any

import jinja2
import matplotlib.style

from mpiopf.analysis import remarks, tables
from mpiopf.analysis.comparison import Comparison, narrowed, siting_tables, statistics_table
from mpiopf.analysis.figures import methods, solutions, study, style
from mpiopf.analysis.text import Table, write_csv
from mpiopf.analysis.verdict import Verdict
from mpiopf.store.files import atomic
from mpiopf.store.reading import Stored

_PAGE_ROWS = 200
_DPI = 130


def drawings(c: Comparison, verdict: Verdict) -> dict[str, Iterator[style.Drawing]]:
    """By section. They must be drawn, and saved, within `figure_style`."""
    return {
        "siting": study.siting(c),
        "methods": chain(
            methods.convergence(c), methods.boxes(c), methods.targets(c), methods.sweeps(c)
        ),
        "statistics": methods.critical_difference(verdict),
        "solutions": chain(
            study.hourly(c),
            study.dispatch(c),
            solutions.best_state(c),
            solutions.ties(c),
            solutions.samples(c),
        ),
    }


def figure_style() -> Any:
    return matplotlib.style.context(["default", style.SETTINGS])


class _Files:
    def __init__(self, folder: Path) -> None:
        self._folder = folder

    def _write(self, name: str, content: bytes) -> None:
        with atomic(self._folder / name) as file:
            file.write(content)

    def figure(self, drawing: style.Drawing) -> dict[str, str]:
        images = {"png": io.BytesIO(), "pdf": io.BytesIO()}
        for kind, image in images.items():
            drawing.figure.savefig(image, format=kind, dpi=_DPI)
            self._write(f"figures/{drawing.name}.{kind}", image.getvalue())
        png = base64.b64encode(images["png"].getvalue()).decode()
        return {
            "name": drawing.name,
            "title": drawing.title,
            "caption": drawing.caption,
            "png": png,
        }

    def table(self, table: Table) -> Table:
        if table.rows:
            text = io.StringIO()
            write_csv(text, table.columns, table.rows)
            self._write(f"tables/{table.name}.csv", text.getvalue().encode())
            self._write(f"tables/{table.name}.tex", table.latex().encode())
        return narrowed(table, list(table.columns))


def write_report(stored: Stored) -> Path:
    c, files = Comparison(stored), _Files(stored.folder)
    verdict = Verdict(c)
    sections = {
        "siting": siting_tables(c),
        "methods": [statistics_table(c)],
        "statistics": [verdict.test_table(), verdict.rank_table()],
        "solutions": [
            tables.savings_table(c),
            tables.controls_table(c),
            tables.references_table(c),
        ],
        "provenance": [tables.provenance_table(c)],
    }
    with figure_style(), warnings.catch_warnings(action="ignore"):
        figures = {
            name: list(map(files.figure, drawn)) for name, drawn in drawings(c, verdict).items()
        }
    headline, answer = verdict.answer()
    sited = [
        f"{t.title}: {t.rows[0][1]} is the best."
        for t in sections["siting"]
        if t.rows[0][2] < float("inf")
    ]
    environment = jinja2.Environment(
        loader=jinja2.PackageLoader("mpiopf.analysis", "."),
        autoescape=True,
        undefined=jinja2.StrictUndefined,
    )
    page = environment.get_template("report.html.j2").render(
        study=stored.study,
        runs=len(stored.runs["run"]),
        sited=sited,
        headline=headline,
        answer=answer,
        remarks=remarks.what_is_missing(stored) + remarks.what_went_wrong(stored),
        tables={
            name: [files.table(t) for t in listed if t.rows] for name, listed in sections.items()
        },
        figures=figures,
        most=_PAGE_ROWS,
    )
    path = stored.folder / "report.html"
    with atomic(path) as file:
        file.write(page.encode())
    return path
