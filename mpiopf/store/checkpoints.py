"""The state of unfinished runs: arrays, numbers and JSON, never a pickle."""

import hashlib
import json
from collections.abc import Iterator
from pathlib import Path
from typing import Any, NamedTuple

from mpiopf.store import layout
from mpiopf.store.files import DamagedFile, is_stale, listed, write_sealed
from mpiopf.store.grid import RunKey
from mpiopf.store.segments import open_segment


class Checkpoint(NamedTuple):
    key: RunKey
    definition: str  # of the algorithm, as JSON: a mended method does not resume the old one's run
    evaluations: int
    generator: str  # the random generator's state, as JSON
    run: dict[str, Any]
    optimizer: dict[str, Any]


def checkpoint_path(folder: Path, key: RunKey) -> Path:
    name = hashlib.sha256(json.dumps(key).encode()).hexdigest()[:32]
    return folder / layout.CHECKPOINTS / f"{name}.h5"


def write_checkpoint(folder: Path, checkpoint: Checkpoint) -> None:
    attributes: dict[str, Any] = checkpoint._asdict() | {"key": json.dumps(checkpoint.key)}
    datasets = {
        f"{group}/{name}": value
        for group in ("run", "optimizer")
        for name, value in attributes.pop(group).items()
    }
    write_sealed(checkpoint_path(folder, checkpoint.key), layout.file_image(datasets, **attributes))


def read_checkpoint(path: Path) -> Checkpoint:
    with open_segment(path) as file:
        run, optimizer = (
            {
                name: data[()] if data.shape else data[()].item()
                for name, data in file.get(group, {}).items()
            }
            for group in ("run", "optimizer")
        )
        given = file.attrs
        key = RunKey(*json.loads(given["key"]))
        return Checkpoint(
            key, given["definition"], int(given["evaluations"]), given["generator"], run, optimizer
        )


def all_checkpoints(folder: Path, damaged: list[DamagedFile]) -> Iterator[Checkpoint]:
    for path in listed(folder / layout.CHECKPOINTS, "*.h5"):
        try:
            yield read_checkpoint(path)
        except DamagedFile as damage:
            damaged.append(damage)
        except OSError as error:  # its run may just have finished
            if not isinstance(error, FileNotFoundError) and not is_stale(error):
                raise
