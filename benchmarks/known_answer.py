"""A problem whose true matching set is known exactly.

It gives the exact mean and variance of every output, so equation 6 decides the true set.
Where runs may die out or take a rival course, one mode must meet all the targets.
"""

from collections.abc import Callable
from dataclasses import dataclass, field, replace
from functools import cached_property

import numpy as np
from exact_models import SURVEYED

Moments = Callable[[np.ndarray], tuple[np.ndarray, np.ndarray]]
Sampler = Callable[[np.ndarray, np.random.Generator], np.ndarray]
DYING = 0.5  # the mean of each count, which is geometric, in a run that dies out
RAREST = 0.05  # a mode with a smaller share does not count


@dataclass(frozen=True)
class Problem:
    size: int
    moments: Moments  # points (n, size) in the unit cube -> means and variances (n, outputs)
    truth: tuple[float, ...]
    sd: float
    noise: str | Sampler = "normal"  # a distribution about the moments, or what makes the runs
    waves: dict[str, int] = field(default_factory=dict)
    sd_share: float = 0.0  # of each target, added to `sd`
    ranges: dict[int, tuple[float, float]] = field(default_factory=dict)  # where not 0 to 1
    logs: tuple[int, ...] = ()  # the parameters on a log scale
    observed: tuple[float, ...] = ()  # the targets, if they are not the means at `truth`
    chance: Callable[[np.ndarray], np.ndarray] | None = None  # that a run follows `moments`
    rival: Moments | None = None  # of the other runs, unless they die out

    @property
    def names(self) -> list[str]:
        return [f"x{index + 1}" for index in range(self.size)]

    @cached_property
    def ends(self) -> np.ndarray:
        """Every parameter's least value, and its greatest."""
        return np.array([self.ranges.get(index, (0, 1)) for index in range(self.size)]).T

    def to_unit(self, values: np.ndarray) -> np.ndarray:
        scaled, logs = np.vstack([self.ends, values]).astype(float), list(self.logs)
        scaled[:, logs] = np.log(scaled[:, logs])
        return (scaled[2:] - scaled[0]) / (scaled[1] - scaled[0])

    @cached_property
    def targets(self) -> np.ndarray:
        return np.array(self.observed or self.moments(np.array([self.truth]))[0][0], dtype=float)

    @cached_property
    def sds(self) -> np.ndarray:
        return self.sd + self.sd_share * np.abs(self.targets)

    def with_random_data(self, seed: int) -> "Problem":
        """With targets drawn about the means at a uniform point, which matches them."""
        rng = np.random.default_rng(seed)
        while True:
            exact = replace(self, truth=tuple(rng.random(self.size)), observed=())
            truth = np.array([exact.truth])
            sds = np.sqrt(exact.sds**2 + self.moments(truth)[1][0])
            drawn = replace(exact, observed=tuple(rng.normal(exact.targets, sds)))
            if drawn.matches(truth)[0]:
                return drawn

    def draw(self, x: np.ndarray, rng: np.random.Generator) -> np.ndarray:
        outputs = self._taking_off(x, rng)
        if self.chance is None:
            return outputs
        if self.rival:
            others = replace(self, moments=self.rival)._taking_off(x, rng)
        else:
            others = rng.negative_binomial(1, 1 / (1 + DYING), outputs.shape)
        return np.where((rng.random(len(x)) < self.chance(x))[:, None], outputs, others)

    def _taking_off(self, x: np.ndarray, rng: np.random.Generator) -> np.ndarray:
        if callable(self.noise):
            return self.noise(x, rng)
        mean, variance = self.moments(x)
        if self.noise == "poisson":
            return rng.poisson(mean)
        if self.noise == "negative binomial":
            return rng.negative_binomial(mean**2 / (variance - mean), mean / variance)
        if self.noise == "binomial":
            return rng.binomial(SURVEYED, mean) / SURVEYED
        if self.noise == "student":
            return mean + np.sqrt(variance / 3) * rng.standard_t(3, mean.shape)
        if self.noise in ("lognormal", "shared lognormal"):
            shape = mean.shape if self.noise == "lognormal" else (len(x), 1)
            skewed = (rng.lognormal(0, 1, shape) / np.exp(0.5) - 1) / np.sqrt(np.e - 1)
            return mean + np.sqrt(variance) * skewed
        return mean + np.sqrt(variance) * rng.standard_normal(mean.shape)

    def simulate(self, parameters: dict[str, float], rng: np.random.Generator) -> dict:
        values = np.array([[parameters[name] for name in self.names]])
        return {"y": self.draw(self.to_unit(values), rng)[0]}

    def matches(self, x: np.ndarray, cutoff: float = 3.0) -> np.ndarray:
        def met(mean: np.ndarray | float, variance: np.ndarray | float) -> np.ndarray:
            return ((mean - self.targets) ** 2 <= cutoff**2 * (self.sds**2 + variance)).all(axis=-1)

        if self.chance is None:
            return met(*self.moments(x))
        chance = self.chance(x)
        other = met(*self.rival(x)) if self.rival else met(DYING, DYING + DYING**2)
        return (met(*self.moments(x)) & (chance >= RAREST)) | (other & (1 - chance >= RAREST))

    def true_points(self, count: int, cutoff: float = 3.0) -> np.ndarray:
        """Uniform points of the true set, by plain rejection."""
        rng, found = np.random.default_rng(0), []
        while sum(map(len, found)) < count:
            x = rng.random((self.size, 20_000)).T
            found.append(x[self.matches(x, cutoff)])
        return np.concatenate(found)[:count]
