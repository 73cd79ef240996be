"""Rank the buses of a siting study by their cost over all hours."""

import math
from collections.abc import Mapping
from typing import Any, NamedTuple

from mpiopf.arrays import Array


class Site(NamedTuple):
    plant: str
    bus: int | str
    scenario: str
    total: float  # over the hours, of the best feasible run of each; inf if one has none


def rank_sites(study: Mapping[str, Any], runs: Mapping[str, Array]) -> dict[str, list[Site]]:
    """For each plant swept so far, its buses from the cheapest."""
    best: dict[tuple[str, int], float] = {}
    columns = (runs[name][runs["feasible"]].tolist() for name in ("scenario", "hour", "objective"))
    for scenario, hour, objective in zip(*columns, strict=True):
        best[scenario, hour] = min(objective, best.get((scenario, hour), math.inf))
    ranking: dict[str, list[Site]] = {}
    for name, scenario in study["scenarios"].items():
        if site := scenario.get("site"):
            total = sum(best.get((name, hour["number"]), math.inf) for hour in study["hours"])
            ranking.setdefault(site["plant"], []).append(
                Site(site["plant"], site["bus"], name, total)
            )
    return {plant: sorted(sites, key=lambda site: site.total) for plant, sites in ranking.items()}
