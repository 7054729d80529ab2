"""The region: what no wave has ruled out."""

from dataclasses import dataclass
from typing import Protocol

import numpy as np

from .arrays import Bools, Floats, Ints
from .emulator import Emulator, Points
from .network import Network
from .summaries import nth_largest

BLOCK = 8_192


class Constraint(Protocol):
    """What the sampler needs of a wave."""

    @property
    def cutoff(self) -> float: ...

    def implausibility(self, x: Floats) -> Floats: ...

    def passes(self, x: Floats, level: float) -> Bools: ...


@dataclass(frozen=True)
class Cut:
    """One wave's emulators, those that rule out most first (equation 7)."""

    emulators: tuple[Emulator, ...]
    network: Network | None
    cutoff: float
    nth: int

    def by_target(self, x: Floats) -> Floats:
        """The plain computation: every emulator in full at every point."""
        points = Points.at(x, self.network)
        values = [emulator.implausibility(points) for emulator in self.emulators]
        return np.array(values).reshape(len(values), len(x)).T

    def implausibility(self, x: Floats) -> Floats:
        """The n-th largest of :meth:`by_target`, without the work that cannot change it."""
        if len(x) > BLOCK:
            starts = range(0, len(x), BLOCK)
            return np.concatenate([self.implausibility(x[at : at + BLOCK]) for at in starts])
        if not self.emulators:
            return np.zeros(len(x))
        points = Points.at(x, self.network)
        means = [emulator.expected(points) for emulator in self.emulators]
        guesses = [
            np.abs(mean - emulator.criterion.value).min(axis=0) / emulator.typical_scale
            for emulator, mean in zip(self.emulators, means, strict=True)
        ]
        likeliest = np.argmax(guesses, axis=0)
        values = np.zeros((len(x), len(means)))
        for first in (True, False):
            floor = nth_largest(values, self.nth)
            for column, emulator in enumerate(self.emulators):
                rows = np.flatnonzero((likeliest == column) == first)
                values[rows, column] = emulator.implausibility(
                    points.take(rows), floor[rows], means[column][:, rows]
                )
        return nth_largest(values, self.nth)

    def passes(self, x: Floats, level: float) -> Bools:
        """Whether implausibility is at most `level`. A point is dropped once it has failed."""
        points = Points.at(x, self.network)
        failures = np.zeros(len(x), dtype=np.int64)
        for emulator in self.emulators:
            rows = np.flatnonzero(failures < self.nth)
            if len(rows):
                failures[rows] += emulator.implausibility(points.take(rows), level) > level
        return failures < self.nth


@dataclass(frozen=True)
class Region:
    """Nested cuts of the unit cube, oldest first."""

    cuts: tuple[Constraint, ...] = ()

    def depth(self, x: Floats) -> Ints:
        """How many waves in a row each point survives."""
        depth = np.zeros(len(x), dtype=np.int64)
        for start in range(0, len(x), BLOCK):
            rows = np.arange(start, min(start + BLOCK, len(x)))
            for cut in self.cuts:
                rows = rows[cut.passes(x[rows], cut.cutoff)]
                depth[rows] += 1
        return depth

    def contains(self, x: Floats) -> Bools:
        return self.depth(x) == len(self.cuts)

    def score(self, x: Floats) -> tuple[Floats, Bools]:
        """The largest implausibility over the waves, and whether the point is ruled out.

        A point's score stops at the wave that rules it out: later emulators were not trained there.
        """
        score, ruled_out = np.zeros(len(x)), np.zeros(len(x), dtype=bool)
        for cut in self.cuts:
            rows = np.flatnonzero(~ruled_out)
            values = cut.implausibility(x[rows])
            score[rows] = np.maximum(score[rows], values)
            ruled_out[rows] = values > cut.cutoff
        return score, ruled_out
