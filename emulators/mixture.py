"""Two modes that show in only part of the region, as a mixture density network.

Where an epidemic takes off only by chance, runs vary so much that equation 9 passes almost any
mean. Such a point could have produced the data only if one of its modes meets the targets.
"""

from dataclasses import dataclass, replace

import numpy as np

from .arrays import Bools, Floats, Ints
from .emulator import RAREST_MODE
from .matching import Runs
from .modes import separation
from .network import Network
from .summaries import nth_largest

# The distance between two modes, over the sum of their sds, at which they are distinct. A Gaussian
# cut in half gives 1.3, and a uniform distribution 1.7.
DISTINCT = 2.0
FAINTEST = 0.01  # a mode with a smaller share has too few runs to say where it lies
SD_FLOOR = 0.03
LOG_SD_RANGE = (-7.0, 2.5)


@dataclass(frozen=True)
class Modes:
    """Arrays by (member, point, mode, target), on the scale asinh(miss / width)."""

    share: Floats  # alike for all targets
    mean: Floats
    sd: Floats

    def take(self, points: Ints) -> "Modes":
        return Modes(self.share[:, points], self.mean[:, points], self.sd[:, points])

    def separation(self, resolution: Floats) -> Floats:
        """By (member, point, target)."""
        gap = np.abs(self.mean[:, :, 0] - self.mean[:, :, 1])
        seen = self.share.min(axis=2) > FAINTEST
        return np.asarray(seen * gap / np.sqrt(self.sd**2 + resolution**2).sum(axis=2))


@dataclass(frozen=True)
class Mixture:
    """Each run falls in one of two modes, for all `targets` at once."""

    network: Network  # for each mode: its log odds, its means, and their log sds
    targets: Ints
    width: Floats
    resolution: Floats  # of each target, on its plain scale
    variance: Floats  # observation error and discrepancy
    widening: float = 1.0  # a factor on how far each mode reaches
    distinct: float = DISTINCT  # the separation from which it judges a point

    def given(self, variance: Floats) -> "Mixture":
        """Under another `variance` for each of the study's targets."""
        return replace(self, variance=variance[self.targets])

    def modes(self, x: Floats) -> Modes:
        columns = np.stack(np.split(self.network.members(x), 2, axis=2), axis=2)
        odds, mean, log_sd = np.split(columns, [1, 1 + len(self.targets)], axis=3)
        share = (1 + np.tanh((odds - odds[:, :, ::-1]) / 2)) / 2
        sd = np.sqrt(np.exp(2 * log_sd.clip(*LOG_SD_RANGE)) + SD_FLOOR**2)
        return Modes(share, mean.clip(-100, 100), sd)

    def implausibility(self, x: Floats, cutoff: float, nth: int, floor: float = 0.0) -> Floats:
        """Equation 6 for the mode that comes closest; below the cut-off where modes overlap.

        Values at or below `floor` are upper bounds.
        """
        modes = self.modes(x)
        apart = modes.separation(self.resolution / self.width).max(axis=2)
        values = cutoff * apart / self.distinct
        rows = np.flatnonzero(values.mean(axis=0) > floor)
        values[:, rows] = np.minimum(self._closest(modes.take(rows), cutoff, nth), values[:, rows])
        return np.asarray(values.mean(axis=0))

    def _closest(self, modes: Modes, cutoff: float, nth: int) -> Floats:
        """By (member, point)."""
        miss = self.width * np.sinh(np.abs(modes.mean))
        reach = cutoff * self.widening * modes.sd
        nearest = self.width * np.sinh((np.abs(modes.mean) - reach).clip(-100))
        by_target = miss / np.sqrt(self.variance + ((miss - nearest) / cutoff) ** 2)
        by_mode = nth_largest(by_target.reshape(-1, len(self.targets)), nth).reshape(miss.shape[:3])
        return np.where(modes.share[..., 0] > RAREST_MODE / 2, by_mode, np.inf).min(axis=2)

    def rules_out(self, x: Floats, cutoff: float, nth: int) -> Bools:
        return self.implausibility(x, cutoff, nth, floor=cutoff) > cutoff

    def shown_by(self, runs: Runs) -> Bools:
        """The points whose own runs fall into two distinct parts."""
        pairs = zip(runs.outputs[:, self.targets].T, self.resolution.tolist(), strict=True)
        apart = [separation(runs.point, values, len(runs.x), least) for values, least in pairs]
        return np.asarray(np.max(apart, axis=0) > DISTINCT)
