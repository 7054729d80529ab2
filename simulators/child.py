"""The process in which runs happen. It imports numpy and the model, and little else."""

import faulthandler
import os
import resource
import sys
from contextlib import suppress
from multiprocessing.connection import Connection
from pathlib import Path
from time import monotonic
from typing import Any

import numpy as np
from numpy.typing import NDArray

from .external import MachineError, ProgramError
from .journal import Clock, Journal, Record, with_stderr
from .loading import LoadError, Recipe, Run, explain, load
from .outputs import OutputError, Requirements, flatten
from .protocol import Status

BATCH_BYTES = 4_000_000
"""A batch ends once its table of outputs is this large."""

_SEEDED_LIBRARIES = ("numba", "torch")


def serve(scratch: str, channel_file: int, journal_file: int, clock_file: int) -> None:
    """Load the simulator, then run batches. Each request is answered by a fault, or by ``""``."""
    for descriptor in (channel_file, journal_file, clock_file):
        os.set_inheritable(descriptor, False)
    channel, journal, clock = Connection(channel_file), Journal(journal_file), Clock(clock_file)
    resource.setrlimit(resource.RLIMIT_CORE, (0, resource.getrlimit(resource.RLIMIT_CORE)[1]))
    faulthandler.enable(all_threads=False)
    sys.dont_write_bytecode = True
    sys.argv = ["simulator"]
    recipe: Recipe = channel.recv()
    try:
        os.chdir(recipe.folder)
        session = _Session(recipe, load(recipe, Path(scratch)), journal, clock)
    except (LoadError, MachineError) as error:
        channel.send(str(error))
        return
    except BaseException as error:
        hint = "; install it there" if isinstance(error, ModuleNotFoundError) else ""
        channel.send(explain(error) + hint)
        return
    channel.send("")
    with suppress(EOFError):
        while True:
            try:
                session.run_batch(*channel.recv())
                channel.send("")
            except MachineError as error:
                channel.send(str(error))


class _Session:
    def __init__(self, recipe: Recipe, run: Run, journal: Journal, clock: Clock) -> None:
        self._recipe, self._run, self._journal, self._clock = recipe, run, journal, clock
        self._requirements = Requirements(recipe.required)
        self._unseen = set(_SEEDED_LIBRARIES)
        self._notice_libraries()

    def run_batch(
        self, values: NDArray[np.float64], seeds: NDArray[np.int64], budget: float
    ) -> None:
        """Run in order, stopping early when time or room is used up."""
        names, deadline, widest = self._recipe.parameter_names, monotonic() + budget, 0
        for number, (row, seed) in enumerate(zip(values.tolist(), seeds.tolist(), strict=True)):
            record = self._attempt(number, dict(zip(names, row, strict=True)), seed)
            if self._notice_libraries():  # imported during the run, so too late to be seeded
                record = self._attempt(number, dict(zip(names, row, strict=True)), seed)
            self._journal.write(record)
            widest = max(widest, len(record.values) + len(record.reason))
            if monotonic() > deadline or widest * (number + 1) >= BATCH_BYTES:
                break

    def _attempt(self, number: int, parameters: dict[str, float], seed: int) -> Record:
        with suppress(OSError):
            os.ftruncate(2, 0)
        self._clock.start(number, monotonic())
        try:
            try:
                result = self._run(parameters, seed)
            finally:
                seconds = monotonic() - self._clock.stop()
            if self._recipe.timeout is not None and seconds > self._recipe.timeout:
                return Record(int(Status.TIMEOUT), describe_timeout(self._recipe.timeout), seconds)
            layout, values = flatten(result)
        except MachineError:
            raise
        except BaseException as error:
            status, reason = _classify(error)
            return Record(int(status), reason.encode(errors="replace").decode(), seconds)
        status, reason = self._requirements.judge(layout, values)
        return Record(int(status), reason, seconds, layout, values.tobytes())

    def _notice_libraries(self) -> bool:
        new = [name for name in self._unseen if name in sys.modules]
        self._unseen.difference_update(new)
        if "numba" in new:
            _pause_while_compiling(self._clock)
        return bool(new)


def describe_timeout(timeout: float) -> str:
    return f"the run took longer than its timeout of {timeout:g} s"


def _classify(error: BaseException) -> tuple[Status, str]:
    if isinstance(error, ProgramError):
        return error.status, with_stderr(str(error), 2)
    if isinstance(error, OutputError):
        return Status.ERROR, str(error)
    if isinstance(error, MemoryError):
        return Status.MEMORY, explain(error)
    return Status.CRASHED if isinstance(error, SystemExit) else Status.ERROR, explain(error)


def _pause_while_compiling(clock: Clock) -> None:
    """Numba compiles, or reads its cache, during a first run. That is not the run's own time."""
    from numba.core import event

    class Pause(event.Listener):
        def __init__(self) -> None:
            self.nested: list[tuple[float, float]] = []

        def on_start(self, _: Any) -> None:
            self.nested.append((clock.stop(), monotonic()))

        def on_end(self, _: Any) -> None:
            since, paused = self.nested.pop()
            if since:
                clock.resume(since + monotonic() - paused)

    event.register("numba:compiler_lock", Pause())
