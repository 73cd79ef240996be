"""One stored run in full, as plain values."""

import json
import math
from typing import Any

import numpy as np

from mpiopf.errors import InputError, listing
from mpiopf.store.reading import Stored

_ALWAYS = ("p_mw", "vg_pu", "h_mwth")


def without_nan(value: Any) -> Any:
    """JSON has no NaN or infinity; they become None."""
    if isinstance(value, dict):
        return {key: without_nan(item) for key, item in value.items()}
    if isinstance(value, list):
        return [without_nan(item) for item in value]
    return None if isinstance(value, float) and not math.isfinite(value) else value


def network_of(stored: Stored, scenario: str) -> dict[str, Any]:
    """The description of the scenario's case or fleet; empty if it has none."""
    return stored.study["data"].get(stored.study["scenarios"][scenario].get("data"), {})


def read_solution(stored: Stored, run: int) -> dict[str, Any]:
    rows = np.flatnonzero(stored.runs["run"] == run)
    if not len(rows):
        why = "is not finished yet" if 0 <= run < stored.grid.size else "does not exist"
        raise InputError(
            f"{stored.folder}: run {run} {why}; the stored runs are "
            f"{listing(stored.runs['run'].tolist()) or 'none so far'} (see mpiopf export)"
        )
    solution = {name: values[rows].tolist()[0] for name, values in stored.runs.items()}
    solution |= {name: [] for name in (*_ALWAYS, "violations")}
    if solution["status"] == "failed":
        return solution
    names = [name for name in stored.shapes("runs") if name.startswith("solutions/")]
    arrays = {
        n.removeprefix("solutions/"): v[0] for n, v in stored.arrays(names, np.array([run])).items()
    }
    details, scenario = (
        json.loads(arrays["details"]),
        stored.study["scenarios"][solution["scenario"]],
    )
    solution["controls"] = dict(zip(scenario["controls"], arrays["x"].tolist(), strict=False))
    solution |= {
        name: arrays[name][:length].tolist() if length else []
        for name, length in details["lengths"].items()
    }
    network = network_of(stored, solution["scenario"])
    solution |= {name: network[name] for name in ("bus", "generator_bus") if name in network}
    if "tables" in network:
        solution |= {name: network["tables"][name] for name in ("bus_names", "joined_buses")}
    return (
        solution
        | {name: details[name] for name in ("violations", "changes")}
        | {"plants": scenario["plants"]}
    )
