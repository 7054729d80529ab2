"""Run a study's simulator at given points, outside any wave."""

from collections.abc import Callable, Sequence
from contextlib import closing
from dataclasses import dataclass, replace

import numpy as np
from numpy.typing import NDArray

from ..simulators.protocol import Batch
from .progress import Progress
from .runner import Runner


@dataclass(frozen=True)
class Simulated:
    """Runs in the order that they were asked for."""

    status: NDArray[np.uint8]
    reasons: NDArray[np.object_]
    names: list[str]
    outputs: NDArray[np.float64]


def simulate_all(
    runner: Runner,
    values: NDArray[np.float64],
    point: NDArray[np.int64],
    seeds: NDArray[np.int64],
    progress: Progress,
    label: str = "simulate",
    keep: Callable[[str], bool] = lambda name: True,
) -> Simulated:
    """Make every run, and hold on to the outputs that `keep` accepts."""
    batches = []
    with (
        progress.stage(label.capitalize(), len(seeds), "runs") as advance,
        closing(runner.run(values, point, seeds, label=label)) as arriving,
    ):
        for batch in arriving:
            kept = [index for index, name in enumerate(batch.names) if keep(name)]
            names = tuple(batch.names[index] for index in kept)
            batches.append(replace(batch, names=names, outputs=batch.outputs[:, kept]))
            advance(len(batch.index))
    return _assemble([batch for batch in batches if len(batch.index)], len(seeds))


def _assemble(batches: Sequence[Batch], count: int) -> Simulated:
    batches = sorted(batches, key=lambda batch: batch.index[0])
    layouts = dict.fromkeys(batch.names for batch in batches)
    names = list(dict.fromkeys(name for layout in layouts for name in layout))
    place = {name: index for index, name in enumerate(names)}
    columns = {layout: np.array([place[name] for name in layout], dtype=int) for layout in layouts}
    status, reasons = np.zeros(count, dtype=np.uint8), np.full(count, "", dtype=object)
    outputs = np.full((count, len(names)), np.nan)
    for batch in batches:
        status[batch.index], reasons[batch.index] = batch.status, batch.reasons
        outputs[np.ix_(batch.index, columns[batch.names])] = batch.outputs
    return Simulated(status, reasons, names, outputs)
