"""Validate an emulator on held-out points (Bastos and O'Hagan 2009)."""

from dataclasses import dataclass

import numpy as np
from scipy import special

from .arrays import Bools, Floats
from .criterion import Terms
from .emulator import Emulator

FALSE_ALARM = 0.002  # chance that a sound emulator fails one test
WIDENINGS = np.append(1, 2 ** np.arange(0.5, 6.1, 0.5))  # of the variance: up to 8 times the sd


def too_many(events: int, trials: int, rate: float) -> bool:
    return bool(events and special.bdtrc(events - 1, trials, rate) < FALSE_ALARM)


@dataclass(frozen=True)
class Errors:
    """Held-out errors, the emulator's covariance for them, and their own noise."""

    errors: Floats
    covariance: Floats
    noise: Floats

    def standardised(self, widening: float = 1.0) -> Floats:
        return self.errors / np.sqrt(widening * np.diag(self.covariance).clip(0) + self.noise)

    def mahalanobis(self, widening: float = 1.0) -> float:
        total = widening * self.covariance + np.diag(self.noise)
        values, vectors = np.linalg.eigh(total)
        return float(((vectors.T @ self.errors) ** 2 / np.maximum(values, self.noise.min())).sum())

    def fault(self, widening: float = 1.0) -> str:
        """The test that the emulator fails, if any. Being too unsure of itself is no failure."""
        count = len(self.errors)
        if not count:
            return ""
        large = int((np.abs(self.standardised(widening)) > 3).sum())
        # Means of a few replicates have fatter tails than the 0.3% of a Gaussian.
        if too_many(large, count, 0.01):
            return f"{large} of {count} standardised errors exceed 3"
        distance = self.mahalanobis(widening)
        # An F reference, since the emulator's variances are estimates themselves.
        if special.fdtrc(count, 100, distance / count) < FALSE_ALARM:
            return f"the Mahalanobis distance is {distance:.0f} on {count} points"
        return ""

    def widening(self) -> float | None:
        """The least widening that passes every test and leaves errors of their stated size."""
        if not self.fault():
            return 1.0
        for widening in WIDENINGS:
            sized = np.mean(self.standardised(widening) ** 2) < 1.3 or widening == WIDENINGS[-1]
            if sized and not self.fault(widening):
                return float(widening)
        return None


@dataclass(frozen=True)
class Diagnosis:
    """How one target's emulator did on the wave's held-out points, before any widening."""

    target: int
    verdict: str  # "passed", "widened" or "left out"
    reason: str
    form: str
    widening: float
    mahalanobis: float
    wrongly_ruled_out: int  # points whose own runs clearly match this target
    relative_variance: float  # the emulator's variance over all the others, at a typical point
    observed: Floats
    predicted: Floats
    standardised: Floats
    implausibility: Floats  # at every held-out point, after widening
    influence: Floats  # share of the mean's variation over the region that each parameter drives

    @property
    def inert(self) -> Bools:
        """The parameters that drive next to none of that variation."""
        return (self.influence < 0.002) & bool(self.form)


@dataclass(frozen=True)
class Fit:
    """What comes of fitting one target."""

    diagnosis: Diagnosis
    emulator: Emulator | None = None  # none if it cannot be trusted
    held_out: list[Terms] | None = None  # as predicted before those points joined its training
