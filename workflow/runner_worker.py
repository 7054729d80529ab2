"""Runs a batch on a worker."""

from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field
from functools import cached_property

import numpy as np
from numpy.typing import NDArray

from ..simulators.external import MachineError
from ..simulators.loading import LoadError
from ..simulators.outputs import series_in, tabulate, without_long_series
from ..simulators.process import SimulatorProcess
from ..simulators.protocol import Batch
from .cluster_worker import cancellation
from .errors import InputError, WavematchError
from .preflight import Versions, own_versions, require_same
from .shipment import Shipment

_LEAST_MEMORY = 500_000_000


@dataclass
class Station:
    """A simulator on one worker. Its processes end when the worker drops it."""

    name: str
    shipment: Shipment
    memory: int | None
    versions: Versions | None  # the driver's, for workers that join after the preflight
    idle: list[SimulatorProcess] = field(default_factory=list)

    @cached_property
    def needed_series(self) -> set[str]:
        return set(series_in(self.shipment.recipe.required))

    @contextmanager
    def process(self) -> Iterator[SimulatorProcess]:
        from distributed import get_worker  # the driver imports Dask while the cluster starts

        place = f"worker {get_worker().address}"
        try:
            process = self.idle.pop()
        except IndexError:
            if self.versions is not None:
                require_same(self.versions, {place: own_versions()})
            process = SimulatorProcess(self.shipment.unpack, self.memory or default_memory())
        where = "" if self.versions is None else f" on {place}"
        try:
            yield process
        except LoadError as error:
            raise InputError(f"Cannot load {self.name}{where}: {error}") from None
        except (MachineError, OSError) as error:
            raise WavematchError(
                f"Cannot run {self.name}{where}: {error}. Put that right and resume; "
                "TMPDIR sets where scratch folders go."
            ) from None
        finally:
            self.idle.append(process)


def default_memory() -> int:
    """Three quarters of one thread's share of the worker's memory."""
    from dask.system import CPU_COUNT
    from distributed import get_worker
    from distributed.system import MEMORY_LIMIT

    worker = get_worker()
    limit = worker.memory_manager.memory_limit
    share = limit / worker.state.nthreads if limit else MEMORY_LIMIT / CPU_COUNT
    return max(int(0.75 * share), _LEAST_MEMORY)


def load_simulator(_: None, station: Station) -> None:
    with station.process() as process:
        process.start(cancellation())


def run_batch(
    work: tuple[NDArray[np.float64], NDArray[np.intp], NDArray[np.int64], float, bool],
    station: Station,
) -> Batch:
    """The first of these runs, and those that begin within the budget, indexed from 0."""
    values, point, seeds, budget, lean = work
    with station.process() as process:
        records = process.run(values[point], seeds, budget, cancellation())
    status, reasons, seconds, layouts, rows = zip(*records, strict=True)
    if lean:
        kept = [without_long_series(r.layout, r.values, station.needed_series) for r in records]
        layouts, rows = zip(*kept, strict=True)
    return Batch(
        np.arange(len(records)),
        np.array(status, dtype=np.uint8),
        list(reasons),
        *tabulate(layouts, rows),
        np.array(seconds),
        ragged=len(set(layouts) - {()}) > 1,
    )
