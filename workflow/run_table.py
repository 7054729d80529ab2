"""Runs in the store. Each has its row from the start, whatever order they finish in.

A row's status is written after its outputs, so a run counts only once it is whole.
"""

import re
import shutil
import time
from collections.abc import Iterator, Sequence
from functools import cached_property
from pathlib import Path

import numpy as np
from numpy.typing import NDArray

from ..simulators.protocol import Batch, Status
from . import zarr_files as files
from .store import Store

_MOST_ROWS = 2**16  # in a chunk: saving a run rewrites the chunks that hold it
_MOST_COLUMNS = 512
_PAUSE = 0.25  # seconds between saves, at least
_SAVING_SHARE = 0.05  # of the driver's time, at most


def _natural(name: str) -> list[str | int]:
    return [int(part) if part.isdecimal() else part for part in re.split(r"(\d+)", name)]


class RunTable:
    """The group `name` of a store: a row for each run."""

    def __init__(self, store: Store, name: str) -> None:
        self.store, self.name = store, name
        self._waiting: list[Batch] = []
        self._next_save = 0.0

    @classmethod
    def create(
        cls, store: Store, name: str, replicates: NDArray[np.int64], seeds: NDArray[np.int64]
    ) -> "RunTable":
        """Write pending rows, ordered by point and then replicate. The caller commits them."""
        point, replicate = identities(replicates)
        columns: dict[str, NDArray] = {
            "point": point,
            "replicate": replicate,
            "seed": seeds,
            "status": np.zeros(len(point), dtype=np.uint8),
            "reason": np.full(len(point), "", dtype=object),
            "seconds": np.zeros(len(point), dtype=np.float32),
        }
        notes = {"statuses": [status.name.lower() for status in Status], "ragged": False}
        with store.staging(name, notes) as folder:
            for column, values in columns.items():
                chunks = (min(len(point), _MOST_ROWS),)
                files.write_array(folder / column, (("run",), values), chunks)
            files.write_array(folder / "output", (("output",), np.array([], dtype=object)))
        return cls(store, name)

    def column(self, name: str, rows: slice = slice(None)) -> NDArray:
        return self.store.read(self.name, name, rows)

    @cached_property
    def status(self) -> NDArray[np.uint8]:
        return self.column("status")

    @cached_property
    def _stored_names(self) -> list[str]:
        _ = self.status  # first: a run that counts by then has its columns, whatever a driver adds
        return [str(name) for name in self.column("output")]

    @cached_property
    def _explained(self) -> NDArray[np.bool_]:
        """Rows that hold a reason. A pending one may, if a crash came before its status."""
        return self.column("reason") != ""

    @property
    def names(self) -> list[str]:
        """Outputs in the simulator's order; sorted if runs differ, so arrival plays no part."""
        ragged = self.store.notes(self.name)["ragged"]
        return sorted(self._stored_names, key=_natural) if ragged else self._stored_names

    def outputs(self, names: Sequence[str], rows: slice = slice(None)) -> NDArray[np.float64]:
        """A column for each name: NaN where a run is pending or did not return it."""
        status = self.status[rows]
        result = np.full((len(status), len(names)), np.nan)
        stored = {name: index for index, name in enumerate(self._stored_names)}
        found = [index for index, name in enumerate(names) if name in stored]
        if found:
            columns = np.array([stored[names[index]] for index in found])
            result[:, found] = self.store.read(self.name, "outputs", (rows, columns))
        result[status == Status.PENDING] = np.nan
        return result

    def blocks(self) -> Iterator[slice]:
        """Slices of rows that are each a comfortable size to read in full."""
        step = _chunks(len(self.status), len(self._stored_names))[0]
        return (slice(start, start + step) for start in range(0, len(self.status), step))

    def add(self, batch: Batch) -> None:
        """Take finished runs, whose `index` is their row, and save when it is time."""
        if len(batch.index):
            self._waiting.append(batch)
        if time.monotonic() >= self._next_save:
            self.save()

    def save(self) -> None:
        batches, self._waiting = self._waiting, []
        if not batches:
            return
        layouts = [batch.names for batch in batches if batch.names]
        self._make_room(layouts, any(batch.ragged for batch in batches))
        start = time.monotonic()
        rows = np.concatenate([batch.index for batch in batches])
        status = np.concatenate([batch.status for batch in batches])
        reasons = np.array([reason for batch in batches for reason in batch.reasons], dtype=object)
        # A reason is written for a failure, and cleared when the run is made again.
        explained = (status != Status.OK) | self._explained[rows]
        self._explained[rows] = explained
        if self._stored_names:
            self._put("outputs", rows, np.concatenate([self._aligned(batch) for batch in batches]))
        self._put("reason", rows[explained], reasons[explained])
        self._put("seconds", rows, np.concatenate([batch.seconds for batch in batches]))
        self._put("status", rows, status)
        self.status[rows] = status
        now = time.monotonic()
        self._next_save = now + max(_PAUSE, min((now - start) / _SAVING_SHARE, 5))

    def set_seeds(self, rows: NDArray[np.int64], seeds: NDArray[np.int64]) -> None:
        """For runs that were made elsewhere, from other seeds than those proposed."""
        self._put("seed", rows, seeds)

    def _aligned(self, batch: Batch) -> NDArray[np.float64]:
        if list(batch.names) == self._stored_names:
            return batch.outputs
        place = {name: index for index, name in enumerate(self._stored_names)}
        aligned = np.full((len(batch.index), len(place)), np.nan)
        aligned[:, [place[name] for name in batch.names]] = batch.outputs
        return aligned

    def _put(self, column: str, rows: NDArray[np.int64], values: NDArray) -> None:
        if not len(rows):
            return
        path = self.store.group(self.name) / column
        array = files.open_array(path)
        size = array.chunks[0]
        for chunk in np.unique(rows // size):
            own, block = rows // size == chunk, slice(chunk * size, (chunk + 1) * size)
            with files.reading(path):
                stored = array[block]
            stored[rows[own] - block.start] = values[own]
            with files.writing(self.store.path):
                array[block] = stored

    def _make_room(self, layouts: list[tuple[str, ...]], ragged: bool) -> None:
        """Give every output a column, by swapping the group for a wider copy."""
        old, distinct = self._stored_names, dict.fromkeys(layouts)
        names = list(dict.fromkeys([*old, *(name for layout in distinct for name in layout)]))
        if not ragged and all(list(layout) == old for layout in distinct):
            return
        notes, source = self.store.notes(self.name), self.store.group(self.name)
        differ = any(list(layout) != names for layout in distinct) or (old and old != names)
        changed = notes | {"ragged": bool(notes["ragged"] or ragged or differ)}
        if names == old:
            if changed != notes:
                with files.writing(self.store.path):
                    files.write_attributes(source, changed)
            return
        shape = (len(self.status), len(names))
        chunks = _chunks(*shape)
        with self.store.staging(self.name, changed) as folder:
            for column in source.iterdir():
                if column.is_dir() and column.name not in ("output", "outputs"):
                    shutil.copytree(column, folder / column.name, copy_function=_copy)
            files.write_array(folder / "output", (("output",), np.array(names, dtype=object)))
            array = files.create_array(folder / "outputs", ("run", "output"), shape, float, chunks)
            for start in range(0, shape[0], chunks[0]):
                block = slice(start, start + chunks[0])
                array[block] = self.outputs(names, block)
        self._stored_names = names


def _copy(source: str, destination: str) -> None:
    files.write_file(Path(destination), Path(source).read_bytes())


def _chunks(rows: int, columns: int) -> tuple[int, int]:
    width = int(np.clip(columns, 1, _MOST_COLUMNS))
    return min(rows, _MOST_ROWS, files.CHUNK_VALUES // width), width


def identities(replicates: NDArray[np.int64]) -> tuple[NDArray[np.int64], NDArray[np.int64]]:
    """The point and replicate of each run, counted from 0."""
    point = np.repeat(np.arange(len(replicates)), replicates)
    return point, np.arange(len(point)) - (np.cumsum(replicates) - replicates)[point]
