"""Set aside one algorithm's or scenario's results, so that it may be redone, changed or removed."""

import json
from contextlib import closing
from itertools import count
from pathlib import Path
from typing import Any

import numpy as np

from mpiopf.errors import InputError, suggestion
from mpiopf.store import layout
from mpiopf.store.checkpoints import all_checkpoints, checkpoint_path
from mpiopf.store.files import set_aside, write_file, writing_to
from mpiopf.store.incidents import read_incidents, write_incidents
from mpiopf.store.locks import FolderLock
from mpiopf.store.merge import replace_sources, write_results
from mpiopf.store.ranks import read_ranks, remove
from mpiopf.store.reading import Stored

_PLACE_IN_KEY = {"scenario": 0, "algorithm": 2}


def _labels(study: dict[str, Any], axis: str, name: str) -> list[str]:
    """An algorithm's table stands for all its variants, and a search goes with its polish."""
    entries = study[f"{axis}s"]
    groups = {label: [label] for label in entries}
    if axis == "algorithm":
        for before, label in zip(entries, list(entries)[1:], strict=False):
            if entries[label]["polished"]:
                groups[before] = groups[label] = [before, label]
        for table in {entry["table"] for entry in entries.values()} - groups.keys():
            groups[table] = [label for label, entry in entries.items() if entry["table"] == table]
    if name not in groups:
        raise InputError(f"there is no {axis} {name!r} in this study; {suggestion(name, groups)}")
    return groups[name]


def drop(folder: Path, axis: str, name: str) -> tuple[int, Path]:
    """Returns the number of runs, and the folder where they are now, as a study of their own.

    The copy is written first and the description last, so a kill in between loses nothing, and
    allows no change to the job while old results remain.
    """
    folder = Stored(folder).folder
    with closing(FolderLock(folder, None)), writing_to(folder):
        stored = Stored(folder)
        study, labels = stored.study, _labels(stored.study, axis, name)
        if study["siting"] and study["siting"]["sited"]:
            raise InputError(
                f"{folder}: a plant has been sited by these results, and the later sweeps rest on "
                "that; run the changed job into another folder"
            )
        for damage in stored.damaged:
            set_aside(damage.path, folder)
        entries = study[f"{axis}s"]
        part = Stored(folder, study | {f"{axis}s": {label: entries[label] for label in labels}})
        target = next(p for n in count(1) if not (p := folder / layout.DROPPED / str(n)).exists())
        write_results(part, target / layout.RESULTS)

        def is_dropped(key: tuple[Any, ...]) -> bool:
            return len(key) > _PLACE_IN_KEY[axis] and key[_PLACE_IN_KEY[axis]] in labels

        for key in (c.key for c in all_checkpoints(folder, []) if is_dropped(c.key)):
            (target / layout.CHECKPOINTS).mkdir(exist_ok=True)
            checkpoint_path(folder, key).replace(checkpoint_path(target, key))
        dead = read_ranks(folder)
        write_incidents(folder, [i for i in read_incidents(folder, dead) if not is_dropped(i.key)])
        remove(state.path for state in dead)
        for table in layout.GROUPS:
            if axis in (columns := getattr(stored, table)):
                stored.narrow(table, ~np.isin(columns[axis], labels))
        replace_sources(stored)
        for label in labels:
            entries[label]["dropped"] = True
        write_file(folder / layout.STUDY, json.dumps(study).encode())
    return len(part.positions("runs")), target
