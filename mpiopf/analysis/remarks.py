"""What a reader of a study's numbers must be told beside them."""

import numpy as np

from mpiopf.errors import listing
from mpiopf.store.reading import Stored


def what_is_missing(stored: Stored) -> list[str]:
    remarks = [f"{damage}; run the job again to redo its runs." for damage in stored.damaged]
    if len(missing := stored.missing("runs")):
        places = np.unravel_index(missing, stored.grid.shape)
        where = "; ".join(
            f"{name}s {listing((axis[i] for i in np.unique(place)), 6)}"
            for (name, axis), place in zip(stored.grid.axes.items(), places, strict=True)
            if len(axis) > 1
        )
        remarks.append(
            f"{len(missing):,} of {stored.grid.size:,} runs are missing"
            + (f" ({where})." if where else ".")
        )
    if references := len(stored.missing("references")):
        remarks.append(
            f"{references:,} of {stored.grid.references:,} reference solves are missing."
        )
    siting = stored.study["siting"]
    if siting and (unswept := siting["plants"][len(siting["sited"]) + 1 :]):
        remarks.append(f"The sweep for {listing(unswept)} is still missing; it follows this one.")
    return remarks


def what_went_wrong(stored: Stored) -> list[str]:
    runs, references, remarks = stored.runs, stored.references, []
    failed = runs["status"] == "failed"
    if runs["below_bound"].any():
        remarks.append(
            f"INCONSISTENT: feasible runs lie below the lower bound (runs "
            f"{listing(runs['run'][runs['below_bound']])}). Either is wrong; publish neither."
        )
    if failed.any():
        first = np.argmax(failed)
        remarks.append(
            f"{failed.sum():,} runs failed (of "
            f"{listing(dict.fromkeys(runs['algorithm'][failed]))}); "
            f"`mpiopf show` has each one's traceback. Run {runs['run'][first]}: "
            + runs["error"][first].splitlines()[-1]
        )
    if infeasible := np.sum(~runs["feasible"] & ~failed):
        remarks.append(f"{infeasible:,} runs found no feasible point.")
    if exceeding := np.count_nonzero(runs["unenforced"]):
        remarks.append(
            f"{exceeding:,} solutions exceed limits that the job does not enforce; "
            "`mpiopf show` lists them."
        )
    for status, what in (
        ("infeasible", "are proved infeasible"),
        ("unknown", "have no known optimum"),
        ("failed", "failed to solve"),
    ):
        if (which := references["status"] == status).any():
            note = references["note"][which][0].splitlines()[-1]
            cells = len(np.unique(stored.reference_cells[which]))
            remarks.append(f"{cells:,} of {stored.grid.cells:,} problems {what}: {note}.")
    return remarks
