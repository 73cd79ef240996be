"""A leader's finished records, written in batches as immutable segments."""

import io
import uuid
from pathlib import Path

import h5py

from mpiopf.arrays import Array
from mpiopf.store import layout
from mpiopf.store.files import DamagedFile, discard, read_sealed, write_sealed
from mpiopf.store.layout import Record

_FAN_IN = 16  # segments of one size that are joined into one of the next
_LARGEST_JOIN = 32_000_000  # bytes


def open_segment(path: Path) -> h5py.File:
    file = h5py.File(io.BytesIO(read_sealed(path)))
    layout.check_version(file.attrs.get("format_version"), path)
    return file


class SegmentWriter:
    def __init__(self, folder: Path) -> None:
        self._folder = folder / layout.SEGMENTS
        self._tiers: list[list[Path]] = []

    def _write(self, datasets: dict[str, Array]) -> Path:
        path = self._folder / f"{uuid.uuid4().hex}.h5"
        write_sealed(path, layout.file_image(datasets))
        return path

    def write(self, records: list[Record]) -> None:
        datasets: dict[str, Array] = {}
        for table in layout.GROUPS:
            datasets |= layout.columns_of(
                [record for record in records if f"{table}/hour" in record]
            )
        self._keep(self._write(datasets), 0)

    def _keep(self, path: Path, tier: int) -> None:
        """Join small segments as they gather, so that a long study leaves few files."""
        if tier == len(self._tiers):
            self._tiers.append([])
        self._tiers[tier].append(path)
        if len(self._tiers[tier]) == _FAN_IN:
            paths, self._tiers[tier] = self._tiers[tier], []
            try:
                if sum(path.stat().st_size for path in paths) > _LARGEST_JOIN:
                    return
                joined = self._write(_joined(paths))
            except (DamagedFile, FileNotFoundError):  # the next scan deals with them
                return
            for old in paths:
                discard(old)
            self._keep(joined, tier + 1)


def _joined(paths: list[Path]) -> dict[str, Array]:
    parts: dict[str, list[dict[str, Array]]] = {table: [] for table in layout.GROUPS}
    for path in paths:
        with open_segment(path) as file:
            for table in (table for table in layout.GROUPS if table in file):
                names = layout.datasets_of(file, table)
                parts[table].append({name: layout.read(file[name]) for name in names})
    return {
        name: values for table in parts.values() for name, values in layout.stacked(table).items()
    }
