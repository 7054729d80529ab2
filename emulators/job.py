"""What a worker needs to emulate one target."""

from dataclasses import dataclass

import numpy as np

from .criterion import Criterion
from .evidence import Evidence
from .mode_share import ModeCounts
from .summaries import Summary
from .transform import Transform, transforms
from .trend import Trend

RARE = 0.015  # a chance that the runs around a point cannot tell from none


@dataclass(frozen=True)
class Job:
    """One target's share of a wave's emulation."""

    target: int
    criterion: Criterion
    observation_variance: float
    modes: tuple[Summary, ...]
    seed: int
    trends: tuple[Trend, Trend] | None = None  # for the mean and the log variance
    network_criterion: Criterion | None = None  # stands in if the network emulates the mean
    heavy: bool = False  # whether its runs may have heavy tails
    linking: bool = False  # whether its variance may be emulated from its mean
    local: bool = False  # whether the mean may have local errors
    counts: tuple[ModeCounts, ...] = ()  # by mode, if runs that miss the target are set aside

    @property
    def patience(self) -> float:
        return self.network_criterion.patience if self.network_criterion else 0.0

    def variance_floor(self, summary: Summary) -> float:
        """Added to sample variances to keep zero off the log scale.

        Where nearly every run of a count is zero, a fit would sink to a tiny floor, and rule out
        points whose rare cases match. So a count's floor is the variance of a rare unit step, as
        far as that lets no stuck point match a distant target. Any other is too small to matter.
        """
        positive, floor = summary.variance[summary.variance > 0], 0.01 * self.observation_variance
        if len(positive) and (summary.variance == 0).any():
            floor = max(floor, 1e-4 * float(np.median(positive)))
        if step := summary.step():
            stuck, square = step
            harmless = max(self.observation_variance, ((stuck - self.criterion.value) / 6) ** 2)
            floor = max(floor, min(RARE * square, harmless))
        return floor

    def scales(self, evidence: Evidence, summary: Summary) -> tuple[list[Transform], float]:
        """Transforms to try, and the sd within which a mean near the target matches it."""
        rows = np.flatnonzero((summary.count > 0) & ~evidence.held_out)
        rows = rows[evidence.age[rows] == evidence.age[rows].min()]
        distance = np.abs(summary.mean[rows] - self.criterion.value)
        near = summary.variance[rows[distance <= np.quantile(distance, 0.2)]]
        simulator = np.nanmean(near) if np.isfinite(near).any() else 0.0
        tolerance = float(np.sqrt(self.observation_variance + simulator))
        return transforms(summary.mean[rows], self.criterion.value, tolerance), tolerance

    def network_scale(self, evidence: Evidence) -> Transform:
        return self.scales(evidence, self.modes[0])[0][-1]
