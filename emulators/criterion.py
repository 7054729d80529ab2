"""What a point is held to for one target: equation 9's denominator, with its margins."""

from dataclasses import dataclass

import numpy as np

from .arrays import Floats


@dataclass(frozen=True)
class Criterion:
    """What a point is held to for one target."""

    value: float
    variance: float  # observation error and discrepancy
    cutoff: float
    caution: float
    fixed_variance: float | None = None  # stands in for the variance emulator, as in section 3.2
    widest_margin: float = 0.1  # as a share of the matching interval
    patience: float = 0.0  # standard errors by which a provisional cut raises the log variance
    error_weight: float = 1.0  # a factor on the mean emulator's variance
    least_margin: float = 0.0  # in standard errors of the edge, whatever `widest_margin` says

    def reach(self, simulator: Floats) -> Floats:
        """How far from the target a mean may lie, by equation 6."""
        return self.cutoff * np.sqrt(self.variance + simulator)

    def edge_doubt(self, simulator: Floats, log_sd: Floats | float) -> Floats:
        """The variance of the edge's place that comes of the variance emulator's error."""
        return (self.cutoff * simulator * log_sd) ** 2 / (4 * (self.variance + simulator))

    def scale(
        self,
        simulator: Floats,
        log_sd: Floats | float,
        emulator: Floats,
        local: Floats | float = 1.0,
    ) -> Floats:
        """The denominator of equation 9, and exactly that when `caution` is zero.

        Equation 9 takes the variance emulator at its word, and adds the mean emulator's error in
        quadrature, where a small one vanishes. Both lose points near the region's edge. So the
        variance emulator's error counts too, and the edge stands `caution` of its own standard
        errors farther out, up to `widest_margin`.

        A provisional cut has no such cap. What it spares is mostly where runs may vary far more
        than a few replicates have shown, and a later wave can still rule that out.

        The `local` factor and `error_weight` allow for the same errors, so they add up.
        """
        known, stated = self.variance + simulator, local * emulator
        emulator = (local - 1 + self.error_weight) * emulator
        if not np.any(self.caution):
            return np.sqrt(known + emulator)
        upper = simulator * np.expm1(np.minimum(self.caution * log_sd, 20))
        doubt = self.edge_doubt(simulator, log_sd)
        margin = self.caution / self.cutoff * np.sqrt(emulator + doubt)
        plain = np.sqrt(known + emulator + np.minimum(doubt, upper))
        sd = np.sqrt(known)
        scale = np.maximum(plain, sd + np.minimum(margin, self.widest_margin * sd))
        if np.any(self.least_margin):
            least = self.least_margin / self.cutoff * np.sqrt(stated + doubt)
            scale = np.maximum(scale, sd + least)
        if not np.any(self.patience):
            return scale
        raised = self.variance + simulator * np.exp(np.minimum(self.patience * log_sd, 20))
        allowance = self.patience / (3 * self.cutoff) * np.sqrt(emulator)
        return np.maximum(scale, np.sqrt(raised) + allowance)


@dataclass(frozen=True)
class Terms:
    """All that implausibility needs of one mode's emulators, by point."""

    distance: Floats  # of the mean from the target
    simulator: Floats
    log_sd: Floats
    emulator: Floats
    absence: Floats | float
    local: Floats  # a factor on `emulator`
    leverage: Floats  # how far the mean's error moves it from the edge, which may move too

    def scale(self, criterion: Criterion) -> Floats:
        emulator = self.leverage**2 * self.emulator
        return criterion.scale(self.simulator, self.log_sd, emulator, self.local)

    def implausibility(self, criterion: Criterion) -> Floats:
        return np.maximum(self.distance / self.scale(criterion), self.absence)
