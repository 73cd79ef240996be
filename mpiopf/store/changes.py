"""Tell how a job differs from the one whose results a folder holds."""

from collections.abc import Iterator, Mapping
from typing import Any

_ABSENT = object()


def _shown(value: Any) -> str:
    return "not set" if value is _ABSENT else repr(value)[:80]


def _differences(place: str, old: Any, new: Any) -> Iterator[str]:
    if isinstance(old, Mapping) and isinstance(new, Mapping):
        for key in {**old, **new}:
            before, after = old.get(key, _ABSENT), new.get(key, _ABSENT)
            if key == "data":
                changed = (
                    name for name in {**before, **after} if before.get(name) != after.get(name)
                )
                yield from (f"{place} the data of `{name}` changed" for name in changed)
            elif key == "code" and before != after:
                yield f"{place} the method's code changed"
            else:
                yield from _differences(
                    f"{place}{' ' if place.endswith(':') else '.'}{key}", before, after
                )
    elif old != new:
        yield f"{place} was {_shown(old)}, and is now {_shown(new)}"


def _entry_differences(place: str, old: Mapping[str, Any], new: Mapping[str, Any]) -> list[str]:
    found = list(_differences(place, old["definition"], new["definition"]))
    after = new.get("imports", {})
    before = old.get("imports", after)  # the first release did not hash them
    modules = [name for name in before | after if before.get(name) != after.get(name)]
    return found + [f"{place} the code of its module `{name}` changed" for name in modules]


def changed_labels(old: Mapping[str, Any], new: Mapping[str, Any], axis: str) -> set[str]:
    """The `scenarios` or `algorithms` that are gone, or no longer mean the same."""
    return {
        label
        for label, entry in old[axis].items()
        if entry != (now := new[axis].get(label))
        and (not now or _entry_differences("", entry, now))
    }


def conflicts(old: Mapping[str, Any], new: Mapping[str, Any], used_labels: set[str]) -> list[str]:
    """A job may grow, but nothing that its stored results rest on may change or go.

    `used_labels` are the algorithms with finished runs; the others may be mended or removed, and
    so may whatever has been dropped.
    """
    found = list(_differences("seed", old["seed"], new["seed"]))
    if new["repeats"] < old["repeats"]:
        found.append(f"repeats fell from {old['repeats']} to {new['repeats']}")
    hours = {hour["number"]: hour["values"] for hour in new["hours"]}
    for hour in old["hours"]:
        if hour["number"] not in hours:
            found.append(f"hour {hour['number']} is gone")
            continue
        for name in hour["values"].keys() & hours[hour["number"]].keys():
            place = f"the profile at hour {hour['number']}: {name}"
            found += _differences(place, hour["values"][name], hours[hour["number"]][name])
    for axis, word in (("scenarios", "scenario"), ("algorithms", "algorithm")):
        for label, entry in old[axis].items():
            if entry.get("dropped") or (axis == "algorithms" and label not in used_labels):
                continue
            if label not in new[axis]:
                found.append(f"{word} {label!r} is gone")
            elif entry != new[axis][label]:
                found += _entry_differences(f"{word} {label!r}:", entry, new[axis][label])
    if old["siting"] and old["siting"]["sited"]:
        sizes = [
            [len(s[axis]) for axis in ("scenarios", "hours", "algorithms")] + [s["repeats"]]
            for s in (old, new)
        ]
        if sizes[0] != sizes[1]:
            found.append("the grid grew after a plant was sited, which could change the best bus")
    return found
