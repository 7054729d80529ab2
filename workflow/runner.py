"""Runs a simulator on a cluster."""

import sys
import tempfile
import time
from collections import deque
from collections.abc import Generator, Iterator, Mapping, Sequence
from contextlib import chdir, contextmanager
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from ..simulators.loading import load, seeded
from ..simulators.outputs import expand, flatten
from ..simulators.protocol import Batch, Status
from .cluster import Cluster
from .cluster_tasks import Lost
from .local_modules import local_file
from .preflight import check_versions, own_versions
from .runner_batches import Batcher, split, target_seconds
from .runner_worker import Station, load_simulator, run_batch
from .shipping import make_recipe, pack
from .simulator_settings import SimulatorSettings

_HEARTBEAT = 1.0
_SLOW_LOAD = 30.0


class Runner:
    """One simulator, as it was when this was made. Its processes end when this is dropped."""

    def __init__(
        self,
        cluster: Cluster,
        simulator: SimulatorSettings,
        parameter_names: Sequence[str],
        required: Sequence[str],
    ) -> None:
        self._cluster, self._name = cluster, simulator.describe()
        shipment = pack(simulator, parameter_names, required)
        versions = None if cluster.embedded else own_versions()
        self.station = cluster.share(
            Station(self._name, shipment, simulator.memory_bytes, versions)
        )

    def check(self) -> None:
        """Wait for workers, compare their software with ours, and load the simulator on each."""
        cluster = self._cluster
        cluster.wait_for_workers()
        if not cluster.embedded:
            check_versions(cluster)
        notice = time.monotonic() + _SLOW_LOAD
        with cluster.tasks(load_simulator, self.station, label="load-simulator") as tasks:
            for worker in cluster.watch.workers:
                tasks.submit([(None, None)], worker)
            while tasks:
                tasks.collect()
                if time.monotonic() > notice:
                    cluster.say(
                        f"Still loading {self._name}: the workers are busy, or it does much "
                        "when it is imported."
                    )
                    notice += 10 * _SLOW_LOAD

    def run(
        self,
        values: ArrayLike,
        point: ArrayLike,
        seeds: ArrayLike,
        *,
        label: str,
        lean: bool = False,
    ) -> Generator[Batch, None, None]:
        """Run ``values[point[i]]`` with ``seeds[i]``, and yield each run once, as it arrives.

        An empty batch comes each second while there is nothing else. Closing the generator
        stops the runs that are under way. If `lean`, long series that hold no target are dropped.
        """
        table, rows, numbers = np.asarray(values, np.float64), np.asarray(point), np.asarray(seeds)
        if rows.shape != numbers.shape:
            raise ValueError(f"{len(rows)} points were given for {len(numbers)} seeds")

        def work(runs: range, alone: bool = False) -> tuple[tuple[range, bool], Any]:
            used, which = np.unique(rows[runs.start : runs.stop], return_inverse=True)
            budget = 3 * target_seconds(self._cluster.threads)
            own = numbers[runs.start : runs.stop]
            return (runs, alone), (table[used], which, own, budget, lean)

        cluster, batcher = self._cluster, Batcher(len(numbers))
        # Dask blames a death on every task that the worker held. So runs that it gives up on are
        # tried with nothing else in flight, and only one that is lost twice so has failed.
        warned: set[range] = set()
        suspects: deque[range] = deque()
        on_trial = False
        with cluster.tasks(run_batch, self.station, label=label) as tasks:

            def top_up() -> None:
                nonlocal on_trial
                if not tasks:
                    on_trial = bool(suspects)
                    if suspects:
                        tasks.submit([work(suspects.popleft(), alone=True)])
                fresh: list[Any] = []
                window = cluster.window if batcher.finished else cluster.threads
                room = 0 if suspects or on_trial else window - len(tasks)
                while batcher.waiting and len(fresh) < room:
                    fresh.append(work(batcher.take(cluster.threads)))
                tasks.submit(fresh)

            top_up()
            yielded = time.monotonic()
            while tasks:
                finished = []
                for (runs, alone), batch in tasks.collect():
                    if not isinstance(batch, Lost):
                        batcher.observe(batch)
                        batcher.put_back(runs[len(batch.index) :])
                        finished.append(replace(batch, index=batch.index + runs.start))
                    elif alone and batch.started and runs in warned:
                        finished.append(_crashed(runs))
                    else:
                        if alone and batch.started and len(runs) == 1:
                            warned.add(runs)
                        suspects.extend(split(runs))
                top_up()
                if finished or time.monotonic() > yielded + _HEARTBEAT:
                    yield from finished or [_crashed(range(0))]
                    yielded = time.monotonic()


def _crashed(runs: range) -> Batch:
    count = len(runs)
    return Batch(
        index=np.array(runs, dtype=np.int64),
        status=np.full(count, Status.CRASHED, dtype=np.uint8),
        reasons=["every worker that was given this run died"] * count,
        names=(),
        outputs=np.empty((count, 0)),
        seconds=np.zeros(count),
    )


def replay_run(
    simulator: SimulatorSettings,
    parameters: Mapping[str, float],
    seed: int,
    required: Sequence[str] = (),
) -> dict[str, float]:
    """One run in this process, with no limits. Whatever the model raises is passed on.

    ``required`` tells a program's series of one element from its numbers.
    """
    recipe, _ = make_recipe(simulator, list(parameters), required, pickled=False)
    with (
        tempfile.TemporaryDirectory(prefix="wavematch-") as scratch,
        chdir(simulator.folder),
        own_imports(recipe.import_paths if isinstance(simulator.python, str) else ()),
    ):
        if callable(simulator.python):
            run = seeded(simulator.python, simulator.settings)
        else:
            run = load(recipe, Path(scratch))
        result = run({name: float(value) for name, value in parameters.items()}, int(seed))
    layout, values = flatten(result)
    return dict(zip(expand(layout), values, strict=True))


@contextmanager
def own_imports(roots: Sequence[Path], search: bool = False) -> Iterator[None]:
    """Forget a model's modules afterwards, so that an edit, or another study's, is read afresh."""
    path, known, writing = list(sys.path), set(sys.modules), sys.dont_write_bytecode
    sys.dont_write_bytecode = True
    sys.path[:0] = map(str, roots if search else ())
    try:
        yield
    finally:
        sys.path[:], sys.dont_write_bytecode = path, writing
        for name in set(sys.modules) - known:
            file = local_file(sys.modules[name])
            if file is not None and file.suffix == ".py" and any(map(file.is_relative_to, roots)):
                del sys.modules[name]
