"""The families of prior, and the ways to pick one member: parameters, moments or an interval."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

# The keys that define a member of each family, and where it has its mass.
KEYS: dict[str, tuple[str, ...]] = {
    "uniform": (),
    "log-uniform": (),
    "normal": ("mean", "sd"),
    "log-normal": ("mu", "sigma"),
    "logit-normal": ("mu", "sigma"),
    "gamma": ("shape", "rate"),
    "beta": ("a", "b"),
}
SUPPORT = {
    "log-uniform": (0.0, np.inf),
    "log-normal": (0.0, np.inf),
    "gamma": (0.0, np.inf),
    "logit-normal": (0.0, 1.0),
    "beta": (0.0, 1.0),
}
_BY_MOMENTS = ("log-normal", "gamma", "beta")


@dataclass(frozen=True)
class Prior:
    """One parameter's prior, before it is cut to the range. `numbers` follow the family's KEYS."""

    family: str
    numbers: tuple[float, ...] = ()

    def table(self) -> dict[str, Any]:
        return {"family": self.family, **dict(zip(KEYS[self.family], self.numbers, strict=True))}

    def __str__(self) -> str:
        pairs = zip(KEYS[self.family], self.numbers, strict=True)
        listed = ", ".join(f"{key} {number:.3g}" for key, number in pairs)
        return f"{self.family} ({listed})" if listed else self.family


def forms(family: str) -> list[tuple[str, ...]]:
    """Each set of keys that picks a member."""
    if not KEYS[family]:
        return [()]
    others = [("shape", "scale")] * (family == "gamma") + [("mean", "sd")] * (family in _BY_MOMENTS)
    return [KEYS[family], *others, ("interval",)]


def from_numbers(family: str, given: Mapping[str, float]) -> Prior:
    """`given` has the keys of one of the family's forms."""
    for key, number in given.items():
        if number <= 0 and key != "mu" and (family, key) != ("normal", "mean"):
            raise ValueError(f"{key} is {number:.15g}, but it must be above 0")
    if set(given) == set(KEYS[family]):
        return Prior(family, tuple(given[key] for key in KEYS[family]))
    if "scale" in given:
        return Prior(family, (given["shape"], 1 / given["scale"]))
    mean, variance = given["mean"], given["sd"] ** 2
    if family == "gamma":
        return Prior(family, (mean**2 / variance, mean / variance))
    if family == "log-normal":
        spread = float(np.log1p(variance / mean**2))
        return Prior(family, (float(np.log(mean)) - spread / 2, spread**0.5))
    size = mean * (1 - mean) / variance - 1
    if size <= 0:
        raise ValueError("a beta prior needs a mean below 1, and sd squared below mean (1 - mean)")
    return Prior(family, (mean * size, (1 - mean) * size))


def from_interval(family: str, low: float, high: float, level: float) -> Prior:
    """The member that leaves an equal tail on each side of the interval."""
    from scipy import optimize, special

    least, most = SUPPORT.get(family, (-np.inf, np.inf))
    if not least < low < high < most:
        inside = f", strictly between {least:g} and {most:g}" if family in SUPPORT else ""
        raise ValueError(f"the interval must be two numbers in rising order{inside}")
    tails = np.array([1 - level, 1 + level]) / 2
    if family.endswith("normal"):
        scale = {"log-normal": np.log, "logit-normal": special.logit}.get(family, np.asarray)
        first, last = scale(np.array([low, high])).tolist()
        half = float(special.ndtri(tails[1]))
        return Prior(family, ((first + last) / 2, (last - first) / (2 * half)))

    def solve(excess: Any, logs: tuple[int, int] = (-4, 18)) -> float:
        return float(np.exp(optimize.brentq(lambda log: excess(np.exp(log)), *logs)))

    def rate(shape: float) -> float:
        return float(special.gammaincinv(shape, tails[1]) / high)

    def b(a: float) -> float:
        return solve(lambda b: special.betainc(a, b, high) - tails[1], (-40, 60))

    try:
        if family == "gamma":
            shape = solve(lambda shape: special.gammainc(shape, rate(shape) * low) - tails[0])
            return Prior(family, (shape, rate(shape)))
        a = solve(lambda a: special.betainc(a, b(a), low) - tails[0])
        return Prior(family, (a, b(a)))
    except ValueError:
        raise ValueError(f"no {family} prior has that interval. Use a normal one") from None
