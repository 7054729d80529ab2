"""Fit the emulator of an output's mean. Scores on left-out points make every choice."""

from dataclasses import dataclass, replace
from operator import attrgetter

import numpy as np

from .arrays import Floats, Ints
from .emulator import Surface
from .evidence import Evidence
from .gp import GaussianProcess
from .gp_training import Hyperparameters, Observations, train
from .transform import Transform, evening
from .trend import Trend

QUICK_POINTS = 160
QUICK_STEPS = 22
STEPS = 35
NEGLIGIBLE = 0.03  # an error, as a share of the tolerance


@dataclass(frozen=True)
class Candidate:
    transform: Transform
    surface: Surface
    hyperparameters: Hyperparameters | None
    score: float
    error: float  # the emulator's sd over the tolerance, at a typical point of the region


@dataclass(frozen=True)
class MeanFit:
    """An output's means and their noise at every point, and the rows to train on."""

    evidence: Evidence
    means: Floats
    noise: Floats
    rows: Ints
    tolerance: float  # the sd within which a mean matches; far smaller errors do not matter

    def observations(self, transform: Transform, rows: Ints) -> Observations:
        y, noise = transform.observe(self.means[rows], self.noise[rows])
        return Observations(self.evidence.x[rows], y, noise, self.evidence.age[rows] > 0)

    @property
    def own(self) -> Ints:
        """Positions in `rows` of the region's own points, or of the nearest if those are few."""
        ages = self.evidence.age[self.rows]
        return np.flatnonzero(ages <= np.sort(ages)[min(len(ages), 20) - 1])

    def _judge(
        self, transform: Transform, predicted: Floats, variance: Floats
    ) -> tuple[float, float]:
        """The score, which is the mean log density of the region's means, and the error."""
        rows = self.rows[self.own]
        data, slope = self.observations(transform, rows), transform.slope(self.means[rows])
        error = float(np.sqrt(np.mean(variance / slope**2))) / self.tolerance
        variance = variance + data.noise + (NEGLIGIBLE * self.tolerance * slope) ** 2
        misfit = 4.5 * np.log1p((data.y - predicted) ** 2 / (8 * variance))
        return float(np.mean(np.log(slope) - 0.5 * np.log(variance) - misfit)), error

    def _unbiased(
        self, learned: Hyperparameters, transform: Transform, rows: Ints
    ) -> GaussianProcess:
        """The process on these rows, with each mean's noise taken at the fit.

        A curved scale flattens outwards. Weighed by the slope at their own values, the means that
        chance took outwards would count for more, and draw the fit after them.
        """
        data = self.observations(transform, rows)
        process = learned.condition(data)
        for _ in range(0 if transform.kind == "linear" else 2):  # the first round starts biased
            expected = transform.inverse(process.fitted())
            y, noise = transform.observe(self.means[rows], self.noise[rows], expected)
            process = replace(process, y=y, noise=noise + learned.nuggets(data.outside))
        return process

    def process(
        self,
        transform: Transform,
        start: Candidate | None = None,
        *,
        warping: bool = False,
        rough: bool = False,
    ) -> Candidate:
        """A Gaussian process: a quick one on few points, unless there is a `start` to refine."""
        data = self.observations(transform, self.rows)
        learned = train(
            data if start else data.take(slice(QUICK_POINTS)),
            steps=STEPS if start else QUICK_STEPS,
            start=start.hyperparameters if start else None,
            warping=warping,
            rough=rough,
        )
        process = self._unbiased(learned, transform, self.rows)
        predicted, variance = (part[self.own] for part in process.leave_one_out())
        merit = self._judge(transform, predicted, variance + learned.nugget)
        return Candidate(transform, Surface(process, learned.nugget), learned, *merit)

    def network(self, transform: Transform, trend: Trend) -> Candidate:
        rows = self.rows[self.own]
        data = self.observations(transform, rows)
        surface, variance = trend.calibrated(rows, data.y, data.noise)
        merit = self._judge(transform, trend.honest[rows], variance)
        return Candidate(transform, surface, None, *merit)

    def best(self, scales: list[Transform], trend: Trend | None) -> Candidate:
        by_score = attrgetter("score")
        network = [self.network(scales[-1], trend)] if trend else []
        best = self.process(scales[0])
        if network and network[0].score > best.score + 0.1:
            return network[0]
        span, own = self.means[self.rows], self.rows[self.own]
        # A plain fit follows the small, precise means, and can be sure and wrong of the large ones.
        even = evening(self.means[own], self.noise[own], scales[0].centre, self.tolerance)
        if even:
            best = max(best, self.process(even), key=by_score)
        for scale in scales[1:]:
            curved = scale.slope(span).max() > 1.5 * scale.slope(span).min()
            if best.error > 0.06 and curved and scale != even:
                best = max(best, self.process(scale), key=by_score)
        best = self.process(best.transform, best)
        # Each further refinement is tried only while the error still matters.
        for rough, worthwhile in ((False, 0.06), (True, 0.1)):
            if best.error > worthwhile:
                refined = self.process(best.transform, best, warping=True, rough=rough)
                best = max(best, refined, key=by_score)
        # The network's score is a single member's, and their mean does better than that.
        return network[0] if network and network[0].score > best.score - 0.05 else best

    def unseen(self, candidate: Candidate, rows: Ints) -> Floats:
        """A Gaussian process's means at these rows, each predicted without its own runs."""
        process, others = candidate.surface.process, np.setdiff1d(rows, self.rows)
        assert process is not None
        scaled = np.zeros(len(self.means))
        scaled[others] = process.mean(self.evidence.x[others])
        scaled[self.rows] = process.leave_one_out()[0]
        return candidate.transform.inverse(scaled[rows])

    def with_rows(self, candidate: Candidate, extra: Ints) -> Surface:
        """The candidate conditioned on further rows too."""
        if candidate.hyperparameters is None:
            return candidate.surface
        rows = np.concatenate([self.rows, extra])
        process = self._unbiased(candidate.hyperparameters, candidate.transform, rows)
        return Surface(process, candidate.surface.nugget)
