"""The wave loop. Each stage is committed to the store, so a resume skips what is done."""

from collections.abc import Callable, Iterator, Sequence
from contextlib import ExitStack, contextmanager
from dataclasses import asdict
from functools import cached_property, partial
from typing import Any

import numpy as np
from numpy.typing import NDArray
from threadpoolctl import threadpool_limits

from ..emulators import sampler
from ..emulators.kernel import compile_loops
from ..simulators.protocol import Status
from .cluster import Cluster, open_cluster
from .history import NO_SEED, History
from .progress import Advance, Progress
from .runner import Runner
from .stage_design import design_wave
from .stage_emulate import emulate_wave
from .stage_sample import sample_wave
from .stage_simulate import fill
from .status import wave_summaries
from .stopping import Stop, why_stop
from .store import Store, stage_name
from .study import Study, simulator_of
from .wording import describe_wave


class Driver:
    """Takes a store through its waves. The cluster starts only once there is work for it."""

    def __init__(
        self, study: Study, store: Store, progress: Progress, connect: Callable[[], Cluster]
    ) -> None:
        self.store, self.progress, self.history = store, progress, History(store)
        self._study, self._connect = study, connect
        self._region: tuple[int, Any] | None = None

    def run(self, limit: int, *, simulate: bool = True, at_least: int = 0) -> None:
        """Go on until a stopping rule holds, or until there are runs that others must make."""
        store = self.store
        while not (stop := self._why_stop(limit, at_least)):
            wave = store.waves + 1
            store.update(stop=None, waiting=store.attributes.get("waiting") and not simulate)
            if simulate:
                _ = self.runner  # faults in the simulator's set-up show before any other work
            if not store.has(stage_name(wave, "design")):
                self._design(wave)
            pending = np.flatnonzero(self.history.runs(wave).status == Status.PENDING)
            if len(pending) and not simulate:
                store.update(waiting=True)
                return
            if len(pending):
                self._simulate(wave, pending)
            self._finish(wave)
        store.update(stop=asdict(stop), waiting=False)

    def catch_up(self) -> None:
        """Finish a wave whose runs have all come in from elsewhere, and design no other."""
        store, wave = self.store, self.store.waves + 1
        if wave not in store.waves_with_runs:
            if store.attributes.get("stop"):
                return
        elif (self.history.runs(wave).status == Status.PENDING).any():
            return
        else:
            self._finish(wave)
        limit = store.attributes.get("limit", {}).get("waves") or store.study.waves.max
        stop = self._why_stop(limit, store.attributes.get("at_least", 0))
        store.update(stop=asdict(stop) if stop else None, waiting=not stop)

    def _why_stop(self, limit: int, at_least: int) -> Stop | None:
        """Imported points are no sample of the region, so only later waves can stop a study."""
        waves = wave_summaries(self.store)
        imported = [wave["wave"] for wave in waves if wave.get("imported")]
        at_least = max(at_least, imported[-1] + 2) if imported else at_least
        return why_stop(waves, self.store.study.waves, limit, at_least)

    def _finish(self, wave: int) -> None:
        if not self.store.has(stage_name(wave, "emulators")):
            self._emulate(wave)
        self._sample(wave)
        self.progress.say(describe_wave(wave_summaries(self.store)[-1]))

    def retry_failed(self) -> None:
        """Make every failed run again, from its own seed. Finished waves keep their emulators."""
        for wave in self.store.waves_with_runs:
            table = self.history.runs(wave)
            failed, seeded = table.status > Status.OK, table.column("seed") != NO_SEED
            if unseeded := (failed & ~seeded).sum():
                self._warn(wave, [f"{unseeded:,} failed runs came with no seed, and stay failed"])
            if (failed & seeded).any():
                self._simulate(wave, np.flatnonzero(failed & seeded))

    @cached_property
    def cluster(self) -> Cluster:
        return self._connect()

    @cached_property
    def runner(self) -> Runner:
        study = self.store.study
        return self.start_runner(list(study.parameters), list(study.targets))

    def start_runner(self, parameters: list[str], required: list[str]) -> Runner:
        simulator = simulator_of(self._study)
        runner = Runner(self.cluster, simulator, parameters, required)
        runner.check()
        return runner

    def _design(self, wave: int) -> None:
        with self.progress.stage(f"Wave {wave} design", None, "tasks") as advance:
            design_wave(
                self.history, wave, self.over_region(wave - 1, f"wave-{wave}-design", advance)
            )

    def _simulate(self, wave: int, rows: NDArray[np.int64]) -> None:
        table, values = self.history.runs(wave), self.history.design(wave).values
        point, seeds, runner = table.column("point"), table.column("seed"), self.runner
        label, total = f"wave-{wave}-simulate", len(point)
        with self.progress.stage(f"Wave {wave} simulate", total, "runs", total - len(rows)) as step:
            fill(table, rows, lambda r: runner.run(values, point[r], seeds[r], label=label), step)

    def _emulate(self, wave: int) -> None:
        with self.progress.stage(f"Wave {wave} emulate", None, "tasks") as advance:
            spread = partial(self.cluster.map, label=f"wave-{wave}-emulate", advance=advance)
            over_region = self.over_region(wave - 1, f"wave-{wave}-emulate", advance)
            warnings = emulate_wave(self.history, wave, spread, over_region, self.cluster.share)
        self._warn(wave, warnings)

    def _sample(self, wave: int) -> None:
        with self.progress.stage(f"Wave {wave} sample", None, "tasks") as advance:
            spread = self.over_region(wave, f"wave-{wave}-sample", advance)
            warnings = sample_wave(self.history, wave, spread)
        self._warn(wave, warnings)

    def _warn(self, wave: int, warnings: list[str]) -> None:
        for warning in warnings:
            self.progress.warn(f"in wave {wave}, {warning}.")

    def over_region(self, waves: int, label: str, advance: Advance) -> sampler.Map:
        """Work on the region that `waves` waves leave. Its emulators go to the workers once."""

        def spread(function: Callable[..., Any], items: Sequence[Any]) -> list[Any]:
            if self._region is None or self._region[0] != waves:
                self._region = waves, self.cluster.share(self.history.region(waves))
            return self.cluster.map(function, items, self._region[1], label=label, advance=advance)

        return spread


@contextmanager
def open_driver(
    study: Study, store: Store, shown: bool, emulating: bool = False, **where: Any
) -> Iterator[Driver]:
    """A driver for a store that is attached to `study`. `where` chooses the cluster.

    If its work is sure to include `emulating`, it gets ready for that while the workers start.
    """
    progress = Progress(shown, store.write_progress)

    def connect() -> Cluster:
        opening = open_cluster(study.cluster, emulating=emulating, say=progress.say, **where)
        cluster = stack.enter_context(opening)
        if emulating and not cluster.watch.workers:
            compile_loops()
        return cluster

    with ExitStack() as stack:
        # Sums in one order only, so that a resume on another machine finds the same numbers.
        stack.enter_context(threadpool_limits(1))
        yield Driver(study, store, progress, connect)


def settle_limit(store: Store, study: Study, waves: int | None) -> tuple[int, int]:
    """The most waves to run, and how many to run whatever the stopping rules say.

    Whoever asks a study that a rule has stopped for more waves than before wants those waves.
    The request is stored, so that the same command resumes it.
    """
    limit, before = waves or study.waves.max, store.attributes.get("limit")
    at_least = min(store.attributes.get("at_least", 0), limit)
    stop = store.attributes.get("stop")
    if stop and stop["rule"] in ("yield", "converged") and limit > store.waves and before:
        asked_anew = waves != before["waves"] if waves else limit > before["max"]
        at_least = limit if asked_anew else at_least
    store.update(limit={"waves": waves, "max": study.waves.max}, at_least=at_least)
    return limit, at_least
