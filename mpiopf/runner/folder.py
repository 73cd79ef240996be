"""Rank 0's care of the output folder: adopt it, find what is left to do, and finish it."""

import json
from collections.abc import Callable
from typing import Any

import numpy as np

from mpiopf.arrays import Array
from mpiopf.errors import InputError
from mpiopf.job.job import Job
from mpiopf.job.siting import rank_sites
from mpiopf.runner.plan import Options
from mpiopf.runner.progress import warn
from mpiopf.store import layout
from mpiopf.store.changes import conflicts
from mpiopf.store.checkpoints import all_checkpoints, checkpoint_path
from mpiopf.store.files import TEMPORARY, DamagedFile, atomic, set_aside, writing_to
from mpiopf.store.grid import RunKey
from mpiopf.store.locks import FolderLock
from mpiopf.store.merge import merge, tidy
from mpiopf.store.reading import Stored, read_study

_SHOWN_CONFLICTS = 8


def describe(job: Job) -> dict[str, Any]:
    return json.loads(layout.to_json({"format_version": layout.FORMAT_VERSION, **job.study()}))


def left_to_do(
    stored: Stored, options: Options, *, retry_failed: bool = True
) -> tuple[Array, Array]:
    """This launch's searches and reference cells."""
    left = []
    for table in layout.GROUPS:
        positions = stored.missing(table)
        if retry_failed:
            failed = np.setdiff1d(stored.positions(table), stored.finished(table))
            positions = np.union1d(
                positions, failed if table == "runs" or stored.study["reference"] else []
            )
        positions = positions.astype(np.int64)
        positions = np.unique(stored.grid.searches(positions)) if table == "runs" else positions
        left.append(positions[options.shard.holds(positions)] if options.shard else positions)
    return left[0], left[1]


def compatible_study(job: Job, options: Options) -> dict[str, Any]:
    """The job's description, once it is known not to contradict what the folder holds."""
    out = options.out
    if out.exists() and not out.is_dir():
        raise InputError(f"{out} is a file; give a folder as --out")
    try:
        old = read_study(out)
    except DamagedFile as damage:
        raise InputError(f"{damage}; restore it or move it away, or choose another --out") from None
    except OSError as error:
        raise InputError(f"{error.filename}: {error.strerror}; choose another --out") from None
    if old is None:
        if any((out / layout.SEGMENTS).glob("*.h5")):
            raise InputError(
                f"{out} has segments but no {layout.STUDY}; restore it, or choose another --out"
            )
        return describe(job)
    for plant, bus in ((old["siting"] or {}).get("sited") or {}).items():
        if job.has_next_sweep and job.sweeping == plant:
            job.settle(bus)
    new = describe(job)
    if conflicts(old, new, set(old["algorithms"])):
        stored = Stored(out, old)
        used = set(stored.runs["algorithm"][stored.runs["status"] != "failed"])
        has_work = used or len(stored.finished("references")) or any(all_checkpoints(out, []))
        found = conflicts(old, new, used) if has_work or not len(stored.positions("runs")) else []
        if found:
            lines = "".join(f"\n  - {line}" for line in found[:_SHOWN_CONFLICTS])
            more = (
                f"\n  and {len(found) - _SHOWN_CONFLICTS} more"
                if len(found) > _SHOWN_CONFLICTS
                else ""
            )
            raise InputError(
                f"{job.source.place} differs from the job whose results are in "
                f"{out}:{lines}{more}\n"
                "Choose another --out, or undo the change. Adding scenarios, hours, algorithms or "
                "repeats is fine."
            )
    return new


class Folder:
    def __init__(self, job: Job, options: Options, say: Callable[[str], None]) -> None:
        self._job, self._options, self._say, self._out = job, options, say, options.out
        compatible_study(job, options)  # before anything is created
        self._lock = FolderLock(self._out, options.shard.number if options.shard else None)

    def close(self) -> None:
        self._lock.release()

    def _set_aside(self, damaged: list[DamagedFile]) -> None:
        for damage in damaged:
            target = set_aside(damage.path, self._out)
            warn(f"{damage}; moved it to {target}. Its runs will be done again.")

    def adopt(self) -> tuple[Stored, set[RunKey]]:
        """Record the job in the folder. Returns what is stored, and the runs that can resume."""
        with self._lock.alone(), writing_to(self._out):
            study = compatible_study(self._job, self._options)
            if study != read_study(self._out) or not (self._out / layout.STUDY).exists():
                with atomic(self._out / layout.STUDY) as file:
                    file.write(json.dumps(study).encode())
            if not self._options.shard:  # else a temporary file may be another shard's
                for folder in ("", layout.SEGMENTS, layout.CHECKPOINTS):
                    for leftover in (self._out / folder).glob(TEMPORARY):
                        leftover.unlink(missing_ok=True)
            stored = Stored(self._out, study)
            keys = {checkpoint.key for checkpoint in all_checkpoints(self._out, stored.damaged)}
            self._set_aside(stored.damaged)
            done = stored.finished("runs")
            for key in list(keys):
                run = stored.grid.run_of(key)
                if run < 0 or run in done:
                    keys.remove(key)
                    checkpoint_path(self._out, key).unlink(missing_ok=True)
        return stored, keys

    def next_sweep(self) -> bool:
        """In a siting study whose sweep is complete, fix the plant and start on the next."""
        if not self._job.has_next_sweep:
            return False
        stored, plant = Stored(self._out), str(self._job.sweeping)
        if plant not in stored.study["siting"]["sited"]:  # else another shard has just done so
            if len(stored.finished("runs")) < stored.grid.size:
                return False
            best = rank_sites(stored.study, stored.runs)[plant][0]
            if best.total == np.inf:
                self._say(f"No bus for {plant} is feasible in every hour, so no more is sited.")
                return False
            self._say(f"The best bus for {plant} is {best.bus}.")
            self._job.settle(best.bus)
        return True

    def finish(self) -> Stored:
        """Merge, if the grid is complete and results.h5 does not hold all of it yet."""
        with self._lock.alone(), writing_to(self._out):
            stored, results = Stored(self._out), self._out / layout.RESULTS
            if stored.is_complete and not stored.damaged:
                if stored.sources != [results]:
                    merge(stored)
                tidy(stored)
        return stored
