"""Independent priors, each cut to its parameter's range, as a density on the unit cube."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
from scipy import special

from ..emulators.arrays import Floats, Ints
from ..emulators.box import Box
from .families import Prior

_TINY = 1e-300


def _square(values: Floats, centre: Floats, width: Floats) -> Floats:
    return -0.5 * ((values - centre) / width) ** 2


# Log densities up to a constant. scipy's own take 60 microseconds a call, too long for a sampler.
_LOG_DENSITY: dict[str, Callable[..., Floats]] = {
    "uniform": np.zeros_like,
    "log-uniform": lambda v: -np.log(v),
    "normal": _square,
    "log-normal": lambda v, mu, sigma: _square(np.log(v), mu, sigma) - np.log(v),
    "logit-normal": lambda v, mu, sigma: _square(special.logit(v), mu, sigma) - np.log(v * (1 - v)),
    "gamma": lambda v, shape, rate: special.xlogy(shape - 1, v) - rate * v,
    "beta": lambda v, a, b: special.xlogy(a - 1, v) + special.xlog1py(b - 1, -v),
}


class _LogitNormal:
    def __init__(self, normal: Any) -> None:
        self._normal = normal

    def cdf(self, values: Floats) -> Floats:
        return self._normal.cdf(special.logit(values))

    def ppf(self, shares: Floats) -> Floats:
        return special.expit(self._normal.ppf(shares))


def distribution(prior: Prior, low: float, high: float) -> Any:
    """scipy's distribution. The two flat families span the range."""
    from scipy import stats

    first, second = prior.numbers or (low, high)
    make: dict[str, Callable[[], Any]] = {
        "uniform": lambda: stats.uniform(low, high - low),
        "log-uniform": lambda: stats.loguniform(low, high),
        "normal": lambda: stats.norm(first, second),
        "log-normal": lambda: stats.lognorm(second, scale=np.exp(first)),
        "logit-normal": lambda: _LogitNormal(stats.norm(first, second)),
        "gamma": lambda: stats.gamma(first, scale=1 / second),
        "beta": lambda: stats.beta(first, second),
    }
    return make[prior.family]()


def mass_within(prior: Prior, low: float, high: float) -> float:
    return float(np.ptp(distribution(prior, low, high).cdf(np.array([low, high]))))


@dataclass(frozen=True)
class Priors:
    """A prior for each parameter of the box. None is flat on the parameter's own scale."""

    box: Box
    members: tuple[Prior | None, ...]

    @property
    def flat(self) -> bool:
        return not any(self.members)

    def take(self, columns: Ints) -> "Priors":
        box = Box(self.box.low[columns], self.box.high[columns], self.box.log[columns])
        return Priors(box, tuple(self.members[column] for column in columns))

    def quantiles(self, shares: Floats) -> Floats:
        """The points of the cube below which each prior has these shares of its mass."""
        values = self.box.from_unit(shares)
        for column, prior in enumerate(self.members):
            if prior:
                ends = np.array([self.box.low[column], self.box.high[column]])
                law = distribution(prior, *ends)
                first, last = law.cdf(ends)
                values[..., column] = law.ppf(first + shares[..., column] * (last - first))
        return self.box.to_unit(values).clip(1e-15, 1 - 1e-15)

    def draw(self, shape: tuple[int, ...], rng: np.random.Generator) -> Floats:
        return self.quantiles(rng.random((*shape, len(self.members))))

    def ladder(self, count: int = 2_000) -> Floats:
        """Evenly spaced quantiles of every prior: each column stands for draws, without noise."""
        shares = (np.arange(count) + 0.5) / count
        return self.quantiles(np.repeat(shares[:, None], len(self.members), axis=1))

    @cached_property
    def _groups(self) -> list[tuple[str, list[int], Floats]]:
        found: dict[str, dict[int, tuple[float, ...]]] = {}
        for column, prior in enumerate(self.members):
            if prior:
                found.setdefault(prior.family, {})[column] = prior.numbers
        return [(name, list(own), np.array(list(own.values())).T) for name, own in found.items()]

    def log_density(self, x: Floats) -> Floats:
        """At rows of points in the cube, up to a constant."""
        total = np.zeros(len(x))
        if self.flat:
            return total
        values = self.box.from_unit(x)
        with np.errstate(all="ignore"):
            for family, columns, numbers in self._groups:
                own = values[:, columns]
                stretch = np.log(np.maximum(own, _TINY)) * self.box.log[columns]
                total += (_LOG_DENSITY[family](own, *numbers) + stretch).sum(axis=1)
        return np.where(np.isfinite(total), total, -np.inf)
