"""The emulator of one target, and its implausibility (Andrianakis et al. 2017, equation 9)."""

from dataclasses import dataclass, replace

import numpy as np

from .arrays import Floats, Ints
from .criterion import Criterion, Terms
from .gp import GaussianProcess
from .local_errors import LocalErrors
from .network import Network
from .transform import Transform

RAREST_MODE = 0.05  # a mode that is surely rarer than this cannot account for the data
LEVERAGES = 0.7, 3.0  # the least and the most: a variance's slope in its mean is itself rough


@dataclass(frozen=True)
class Points:
    """Points of the unit cube, with what the wave's network says about them."""

    x: Floats
    trends: Floats
    disagreements: Floats
    rows: Ints  # of `trends` and `disagreements`, which are too wide to copy at every selection

    @classmethod
    def at(cls, x: Floats, network: Network | None = None) -> "Points":
        trends = network.predict(x) if network else (np.empty((len(x), 0)),) * 2
        return cls(x, trends[0], trends[1], np.arange(len(x)))

    def take(self, rows: Ints) -> "Points":
        return Points(self.x.take(rows, axis=0), self.trends, self.disagreements, self.rows[rows])

    def with_input(self, values: Floats) -> "Points":
        return replace(self, x=np.column_stack([self.x, values]))


@dataclass(frozen=True)
class Surface:
    """One emulated function: a Gaussian process, a column of the network, or their sum."""

    process: GaussianProcess | None
    nugget: float = 0.0  # error variance that is alike everywhere
    column: int | None = None
    disagreement_weight: float = 0.0
    offset: float = 0.0  # added to the column

    def mean(self, points: Points) -> Floats:
        mean = self.process.mean(points.x) if self.process else np.zeros(len(points.x))
        if self.column is None:
            return mean
        return mean + points.trends[points.rows, self.column] + self.offset

    def independent_variance(self, points: Points) -> Floats:
        if self.column is None:
            return np.full(len(points.x), self.nugget)
        disagreement = points.disagreements[points.rows, self.column]
        return self.nugget + self.disagreement_weight * disagreement

    def variance(self, points: Points) -> Floats:
        variance = self.independent_variance(points)
        return variance + self.process.variance(points.x) if self.process else variance

    def covariance(self, points: Points) -> Floats:
        covariance = np.diag(self.independent_variance(points))
        return covariance + self.process.covariance(points.x) if self.process else covariance


@dataclass(frozen=True)
class Mode:
    """Mean and log variance of an output, or of one of its two modes."""

    transform: Transform
    mean: Surface
    log_variance: Surface | None  # none if replicates never differ
    share: Surface | None = None  # of runs that fall in this mode
    widening: float = 1.0  # factors on the two emulators' variances, set by validation
    variance_widening: float = 1.0
    link: Transform | None = None  # the scale on which the mean is an input of the log variance
    local: LocalErrors | None = None  # of the mean
    leveraged: bool = False  # whether the mean's error counts in a linked variance too

    @property
    def heavy_process(self) -> bool:
        """Whether a Gaussian process emulates a heavy-tailed variance: no other has a nugget."""
        return bool(self.log_variance and self.log_variance.process and self.log_variance.nugget)

    def expected(self, points: Points) -> Floats:
        return self.transform.inverse(self.mean.mean(points))

    def linked(self, points: Points, expected: Floats) -> Points:
        """The points as the log variance takes them."""
        return points.with_input(self.link.forward(expected)) if self.link else points

    def simulator_variance(self, points: Points, expected: Floats | None = None) -> Floats:
        if self.log_variance is None:
            return np.zeros(len(points.x))
        if self.link:
            points = self.linked(points, self.expected(points) if expected is None else expected)
        return np.exp(np.clip(self.log_variance.mean(points), -600, 600))

    def variance_doubt(self, points: Points, expected: Floats) -> Floats:
        """The variance of the log variance's error."""
        if self.log_variance is None:
            return np.zeros(len(points.x))
        return self.variance_widening * self.log_variance.variance(self.linked(points, expected))

    def emulator_variance(self, points: Points, expected: Floats, towards: Floats) -> Floats:
        variance = self.widening * self.mean.variance(points)
        return self.transform.plain_variance(variance, expected, towards)

    def local_factor(self, points: Points) -> Floats:
        """On the mean emulator's variance."""
        return self.local.factor(points.x) if self.local else np.ones(len(points.x))

    def _errors(
        self, points: Points, criterion: Criterion, expected: Floats, simulator: Floats
    ) -> tuple[Floats, Floats, Floats]:
        """The mean emulator's variance as far as the edge, its local factor and its leverage.

        If the variance grows towards the target, a mean that is put too far off takes too small a
        variance with it, and the edge draws back as well. If it shrinks, the two partly cancel.
        """
        reach = criterion.reach(simulator)
        edge = np.clip(expected, criterion.value - reach, criterion.value + reach)
        emulator, local = self.emulator_variance(points, expected, edge), self.local_factor(points)
        if not np.any(self.leveraged):
            return emulator, local, np.ones_like(local)
        sd = np.maximum(np.sqrt(local * emulator), 1e-6 * reach)
        nearer = self.simulator_variance(
            points, expected + np.copysign(sd, criterion.value - expected)
        )
        return emulator, local, np.clip(1 + (criterion.reach(nearer) - reach) / sd, *LEVERAGES)

    def _absence(self, points: Points, criterion: Criterion) -> Floats | float:
        """Exceeds the cut-off where this mode is surely too rare."""
        if self.share is None:
            return 0.0
        shortfall = np.maximum(RAREST_MODE - self.share.mean(points), 0)
        if len(rare := np.flatnonzero(shortfall)):
            shortfall[rare] /= 2 * np.sqrt(self.share.variance(points.take(rare)))
        return criterion.cutoff * shortfall

    def terms(self, points: Points, criterion: Criterion) -> Terms:
        expected = self.expected(points)
        simulator, log_sd = np.zeros_like(expected), np.zeros_like(expected)
        if criterion.fixed_variance is not None:
            simulator += criterion.fixed_variance
        elif self.log_variance:
            simulator = self.simulator_variance(points, expected)
            log_sd = np.sqrt(self.variance_doubt(points, expected))
        emulator, local, leverage = self._errors(points, criterion, expected, simulator)
        distance, absence = np.abs(expected - criterion.value), self._absence(points, criterion)
        return Terms(distance, simulator, log_sd, emulator, absence, local, leverage)

    def implausibility(
        self, points: Points, criterion: Criterion, floor: Floats, expected: Floats
    ) -> Floats:
        """Exact above `floor`. Each further variance can only lower it, so the rest stop early."""
        distance = np.abs(expected - criterion.value)
        result = distance / np.sqrt(criterion.variance)
        rows = np.flatnonzero(result > floor)
        simulator = np.full(len(result), criterion.fixed_variance or 0.0)
        emulated = self.log_variance if criterion.fixed_variance is None else None
        if emulated and len(rows):
            simulator[rows] = self.simulator_variance(points.take(rows), expected[rows])
        result = distance / np.sqrt(criterion.variance + simulator)
        rows = rows[result[rows] > floor[rows]]
        if len(rows):
            emulator, local, leverage = self._errors(
                points.take(rows), criterion, expected[rows], simulator[rows]
            )
            emulator = leverage**2 * emulator
            result[rows] = distance[rows] / criterion.scale(simulator[rows], 0.0, emulator, local)
            still = result[rows] > floor[rows]
            rows = rows[still]
            if emulated and criterion.caution and len(rows):
                log_sd = np.sqrt(self.variance_doubt(points.take(rows), expected[rows]))
                scale = criterion.scale(simulator[rows], log_sd, emulator[still], local[still])
                result[rows] = distance[rows] / scale
        return np.maximum(result, self._absence(points, criterion))


@dataclass(frozen=True)
class Emulator:
    """All that one wave knows of one target."""

    target: int
    criterion: Criterion
    modes: tuple[Mode, ...]
    typical_scale: float  # of implausibility's denominator; only used to order the work

    def expected(self, points: Points) -> Floats:
        """The mean of each mode: (mode, point)."""
        return np.array([mode.expected(points) for mode in self.modes])

    def distance(self, expected: Floats) -> Floats:
        """Of the nearest mode's mean from the target."""
        return np.abs(expected - self.criterion.value).min(axis=0)

    def terms(self, points: Points) -> list[Terms]:
        return [mode.terms(points, self.criterion) for mode in self.modes]

    def judge(self, terms: list[Terms]) -> Floats:
        """Implausibility from each mode's `terms`, which do not depend on how cautious it is."""
        return np.min([mode.implausibility(self.criterion) for mode in terms], axis=0)

    def in_full(self, points: Points) -> Floats:
        """Implausibility by the plain computation."""
        return self.judge(self.terms(points))

    @property
    def mean_from_network(self) -> bool:
        return self.modes[0].mean.column is not None

    @property
    def rests_on_network(self) -> bool:
        surfaces = [s for m in self.modes for s in (m.mean, m.log_variance)]
        alone = all(surface is not None and surface.process is None for surface in surfaces)
        return alone and self.modes[0].share is None

    def implausibility(
        self, points: Points, floor: Floats | float, expected: Floats | None = None
    ) -> Floats:
        """That of the mode that comes closest. Values at or below `floor` are upper bounds."""
        expected = self.expected(points) if expected is None else expected
        floors = np.broadcast_to(floor, len(points.x))
        pairs = zip(self.modes, expected, strict=True)
        values = [mode.implausibility(points, self.criterion, floors, mean) for mode, mean in pairs]
        return np.min(values, axis=0)
