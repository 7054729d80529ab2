"""What a simulator's process shares with its worker, in files that outlive a crash.

A run is written down as soon as it ends. The worker reads only when the batch is over or the
process is dead, so a fast run does not pay for waking it.
"""

import fcntl
import io
import mmap
import os
import pickle
import tempfile
from contextlib import suppress
from typing import NamedTuple

from .outputs import Layout

_STDERR_TAIL = 2000
_STDERR_MOST = 1 << 20


class Record(NamedTuple):
    status: int
    reason: str
    seconds: float
    layout: Layout = ()
    values: bytes = b""


def anonymous_file() -> int:
    """A file with no name, which is always appended to. In memory, a full disk cannot stop it."""
    if hasattr(os, "memfd_create"):
        descriptor = os.memfd_create("wavematch")
    else:
        with tempfile.TemporaryFile() as file:
            descriptor = os.dup(file.fileno())
    fcntl.fcntl(descriptor, fcntl.F_SETFL, os.O_APPEND)
    return descriptor


class Journal:
    """The finished runs of the present batch."""

    def __init__(self, descriptor: int) -> None:
        self._descriptor = descriptor

    def write(self, record: Record) -> None:
        data = pickle.dumps(tuple(record))
        while data:
            data = data[os.write(self._descriptor, data) :]

    def take(self) -> list[Record]:
        stream = io.BytesIO(os.pread(self._descriptor, os.fstat(self._descriptor).st_size, 0))
        os.ftruncate(self._descriptor, 0)
        records = []
        with suppress(EOFError, pickle.UnpicklingError):  # a kill may cut the last one short
            while True:
                records.append(Record(*pickle.load(stream)))
        return records


class Clock:
    """Which run of the batch is going, and since when on the machine's monotonic clock."""

    def __init__(self, descriptor: int) -> None:
        os.ftruncate(descriptor, 16)
        self._cells = memoryview(mmap.mmap(descriptor, 16)).cast("d")

    def start(self, run: int, since: float) -> None:
        self._cells[0] = run
        self._cells[1] = since

    def stop(self) -> float:
        since, self._cells[1] = self._cells[1], 0.0
        return since

    def resume(self, since: float) -> None:
        self._cells[1] = since

    def read(self) -> tuple[int, float]:
        """The time is 0 while the clock is stopped. It is never that of an earlier run."""
        run = int(self._cells[0])
        return run, self._cells[1]


def stderr_tail(descriptor: int) -> str:
    size = os.fstat(descriptor).st_size
    data = os.pread(descriptor, _STDERR_TAIL, max(0, size - _STDERR_TAIL))
    return data.decode(errors="replace").replace("\0", "").strip()


def with_stderr(reason: str, descriptor: int) -> str:
    tail = stderr_tail(descriptor)
    return f"{reason}; standard error ends: {tail}" if tail else reason


def trim_stderr(descriptor: int) -> None:
    """Keep a run that prints without end from filling memory."""
    if os.fstat(descriptor).st_size > _STDERR_MOST:
        tail = stderr_tail(descriptor)
        os.ftruncate(descriptor, 0)
        os.write(descriptor, f"{tail}\n".encode())
