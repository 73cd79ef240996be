"""The Python calls give what the commands print."""

import json
import runpy
from pathlib import Path

import pytest

import mpiopf
from tests.support import DIAB, ROOT, bundled_job, call


@pytest.mark.slow
def test_the_notebook():
    cells = runpy.run_path(str(ROOT / "examples/notebook.py"))
    results, report = cells["results"], cells["report"]
    assert cells["optima"].optimum.tolist() == pytest.approx(results.references.optimum.tolist())
    assert "hbo won" in results._repr_html_() and report._repr_html_() == results._repr_html_()
    for kind, suffix in (("figures", "png"), ("tables", "csv")):
        files = Path("notebook-study", kind).glob(f"*.{suffix}")
        assert set(getattr(report, kind)) == {path.stem for path in files}
    assert report.tables["statistics"].best.min() == results.runs.objective.min()
    assert "30 buses" in Path("convergence.svg").read_text()
    assert cells["figure"]._repr_png_().startswith(b"\x89PNG")

    *printed, claim = cells["audit"].itertuples()
    assert (claim.method, claim.verdict, claim.printed_objective) == ("claim", "impossible", 700)
    text = call("audit", "shaheen2021-base-30", "shaheen2021_table03").stdout
    for row in printed:
        agreement = "agrees" if row.agrees else "does not agree"
        assert f"{row.method}: {row.verdict}; {agreement}" in text and f"{row.cost:.9g}" in text
    assert len(printed) == text.count("with its own figures") > 1


def test_solve():
    printed = json.loads(call("solve", "ginidi2021-chp4", "--json").stdout)
    assert mpiopf.solve("ginidi2021-chp4").to_dict("records") == printed


def test_a_claims_digits_say_how_it_was_rounded():
    job = {"problem": {"kind": "chp", "case": "chp4"}}  # whose optimum is 9257.075
    verdicts = [mpiopf.audit(job, claim=claim).verdict[0] for claim in (9257, "9257.00")]
    assert verdicts == ["attainable", "impossible"]
    with pytest.raises(mpiopf.InputError, match="nothing to audit"):
        mpiopf.audit(job)


def test_an_audit_of_a_front_gives_its_terms_and_no_sum():
    keys = bundled_job("diab2021")["problem"] | DIAB | {"objectives": ["cost", "loss"]}
    table = mpiopf.audit({"problem": keys}, "diab2021_table05")
    assert (
        table.cost.between(790, 900).all() and table.gap.isna().all() and "objective" not in table
    )
