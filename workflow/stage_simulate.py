"""A wave's second stage: run the simulator, saving as the runs arrive."""

from collections import Counter
from collections.abc import Callable, Generator, Iterator
from contextlib import closing
from dataclasses import replace

import numpy as np
from numpy.typing import NDArray

from ..simulators.protocol import Batch, Status
from .errors import InputError, WavematchError
from .progress import Advance
from .run_table import RunTable

Run = Callable[[NDArray[np.int64]], Generator[Batch, None, None]]
"""Makes the runs in the given rows. A batch's index counts within those rows."""

PROBES = 24  # points at which a simulator must fail, with no success, to count as broken


def fill(table: RunTable, rows: NDArray[np.int64], run: Run, advance: Advance) -> None:
    """Make the runs in `rows` and save them. What has arrived is saved however this ends."""
    proven = bool((table.status == Status.OK).any())
    probes = rows[:0] if proven else rows[table.column("replicate")[rows] == 0][:PROBES]
    rows = np.concatenate([probes, np.setdiff1d(rows, probes, assume_unique=True)])
    try:
        with closing(run(rows)) as batches:
            for batch in _unless_broken(batches, len(probes)):
                table.add(replace(batch, index=rows[batch.index]))
                advance(len(batch.index))
    finally:
        table.save()


def _unless_broken(batches: Iterator[Batch], probes: int) -> Iterator[Batch]:
    """Hold failures back until one run has worked, so that a broken simulator leaves no trace."""
    held: list[Batch] = []
    failed_probes = 0
    for batch in batches if probes else ():
        if len(batch.index):
            held.append(batch)
        else:
            yield batch
        if (batch.status == Status.OK).any():
            break
        failed_probes += int((batch.index < probes).sum())
        if failed_probes == probes:
            raise _broken(held)
    yield from held
    yield from batches


def _broken(batches: list[Batch]) -> WavematchError:
    failures = [pair for batch in batches for pair in zip(batch.status, batch.reasons, strict=True)]
    (status, reason), _ = Counter(failures).most_common(1)[0]
    if status == Status.MISSING:
        return InputError(f"The simulator does not return every target: {reason}")
    return WavematchError(
        f"The simulator failed in all of this wave's first {len(failures)} runs "
        f"({Status(status).name.lower()}):\n  {reason}\n"
        "Mend it, then give the same command again."
    )
