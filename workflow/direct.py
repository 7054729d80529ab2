"""Call the simulator from inside a task, as a chain must: its next point depends on the last run.

These runs are too many and too brief to keep. Their failures are counted.
"""

from collections import Counter
from collections.abc import Callable, Iterable
from contextvars import ContextVar
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from ..emulators.arrays import Floats, Ints
from ..emulators.box import Box
from ..simulators.outputs import Requirements
from ..simulators.process import Abandoned, SimulatorProcess
from ..simulators.protocol import Status
from .cluster_worker import cancellation
from .runner_worker import Station

_caller: ContextVar["_Caller"] = ContextVar("caller")


@dataclass
class Tally:
    """How many runs were made, and why some failed."""

    runs: int = 0
    failures: Counter[str] = field(default_factory=Counter)

    def add(self, other: "Tally") -> None:
        self.runs += other.runs
        self.failures.update(other.failures)

    def plain(self) -> dict[str, Any]:
        reason = min(self.failures, key=lambda text: (-self.failures[text], text), default="")
        return {"runs": self.runs, "failed_runs": self.failures.total(), "reason": reason}

    @classmethod
    def of_reasons(cls, runs: int, reasons: Iterable[str]) -> "Tally":
        return cls(runs, Counter(str(reason)[:300] for reason in reasons))

    @classmethod
    def of(cls, plain: dict[str, Any]) -> "Tally":
        return cls(plain["runs"], +Counter({plain["reason"]: plain["failed_runs"]}))


class _Caller:
    def __init__(self, process: SimulatorProcess, required: tuple[str, ...], seed: int) -> None:
        self._process, self._width, self._requirements = (
            process,
            len(required),
            Requirements(required),
        )
        self._rng, self._cancelled, self.tally = (
            np.random.default_rng(seed),
            cancellation(),
            Tally(),
        )

    def __call__(self, values: Floats) -> Floats:
        seeds = self._rng.integers(2**31, size=len(values))
        outputs, done = np.full((len(values), self._width), np.nan), 0
        while done < len(values):
            if self._cancelled():
                raise Abandoned
            for record in self._process.run(values[done:], seeds[done:], np.inf, self._cancelled):
                if record.status == Status.OK:
                    places = self._requirements.locate(record.layout)
                    outputs[done] = np.frombuffer(record.values)[places]
                else:
                    self.tally.failures[record.reason[:300]] += 1
                done += 1
        self.tally.runs += len(values)
        return outputs


def simulate_here(values: Floats) -> Floats:
    """The required outputs of one run at each row, or NaN if it fails."""
    return _caller.get()(values)


def with_simulator(
    work: tuple[Callable[[Any, Any], Any], Any, int], shared: Any, station: Station | None = None
) -> tuple[Any, Tally]:
    """A task. Given a `station`, its function may call :func:`simulate_here`."""
    function, item, seed = work
    if station is None:
        return function(item, shared), Tally()
    with station.process() as process:
        caller = _Caller(process, station.shipment.recipe.required, seed)
        token = _caller.set(caller)
        try:
            return function(item, shared), caller.tally
        finally:
            _caller.reset(token)


@dataclass(frozen=True)
class Direct:
    """Gaussian targets about one run. For a noisy simulator this estimates the likelihood."""

    box: Box
    variance: Floats

    def log_likelihood(self, x: Floats, data: Floats, rows: Ints) -> Floats:
        misfit = ((simulate_here(self.box.from_unit(x)) - data[rows]) ** 2 / self.variance).sum(1)
        return np.where(np.isfinite(misfit), -misfit / 2, -np.inf)

    def moments(self, x: Floats) -> tuple[Floats, Floats, Floats]:
        shape = (len(x), len(self.variance), len(self.variance))
        other = np.broadcast_to(np.diag(self.variance), shape)
        return simulate_here(self.box.from_unit(x)), np.broadcast_to(0.0, shape), other
