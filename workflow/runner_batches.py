"""Decides which runs go out together."""

import heapq
import math

from ..simulators.child import BATCH_BYTES
from ..simulators.protocol import Batch

TASKS_A_SECOND = 30  # over the whole cluster: a small part of what a scheduler can do
MOST_RUNS = 10_000
_RUN_OVERHEAD = 2e-5
_GROWTH = 16
_SPLIT = 16


def target_seconds(threads: int) -> float:
    """How long a batch should take: long against a task's own cost, short against a wave."""
    return min(max(0.3, threads / TASKS_A_SECOND), 10.0)


class Batcher:
    """Hands out ranges of runs, lowest first, sized by what the runs so far have cost.

    A poor guess is cheap: a worker hands back what it has not begun within its budget.
    """

    def __init__(self, n_runs: int) -> None:
        self._n_runs = self.waiting = n_runs
        self._ranges = [(0, n_runs)] if n_runs else []
        self.finished = 0
        self._recent_runs = self._recent_seconds = 0.0
        self._width = 1

    def size(self, threads: int) -> int:
        if not self.finished:
            return 1
        seconds = self._recent_seconds / self._recent_runs + _RUN_OVERHEAD
        # Batches shrink towards the end, so that the workers finish together.
        full = target_seconds(threads) / seconds
        share = max(self.waiting / (3 * threads), full / 5)
        size = min(
            full,
            share,
            math.ceil(self._n_runs / (2 * threads)),
            _GROWTH * self.finished,
            BATCH_BYTES / (8 * self._width),
            MOST_RUNS,
        )
        return max(1, round(size))

    def take(self, threads: int) -> range:
        start, stop = heapq.heappop(self._ranges)
        middle = min(stop, start + self.size(threads))
        self.waiting -= stop - start
        self.put_back(range(middle, stop))
        return range(start, middle)

    def put_back(self, runs: range) -> None:
        if runs:
            heapq.heappush(self._ranges, (runs.start, runs.stop))
            self.waiting += len(runs)

    def observe(self, batch: Batch) -> None:
        self.finished += len(batch.index)
        self._recent_runs = 0.5 * self._recent_runs + len(batch.index)
        self._recent_seconds = 0.5 * self._recent_seconds + float(batch.seconds.sum())
        self._width = max(self._width, len(batch.names))


def split(runs: range) -> list[range]:
    """Smaller ranges, in which to look for a run that kills its worker."""
    step = math.ceil(len(runs) / _SPLIT)
    return [runs[start : start + step] for start in range(0, len(runs), step)]
