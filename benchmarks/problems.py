"""Problems whose true matching set is known exactly.

Each gives the exact mean and variance of every output, so equation 6 decides the true set.
Where runs may die out, either mode must meet all the targets.
"""

import json
from collections.abc import Callable
from dataclasses import dataclass, field, replace
from functools import cached_property
from pathlib import Path

import numpy as np
from scipy.special import expit, lambertw

Moments = Callable[[np.ndarray], tuple[np.ndarray, np.ndarray]]
SURVEYED = 1_000
DYING = 0.5  # the mean of each count, which is geometric, in a run that dies out
RAREST = 0.05  # a mode with a smaller share does not count


@dataclass(frozen=True)
class Problem:
    size: int
    moments: Moments  # points (n, size) in the unit cube -> means and variances (n, outputs)
    truth: tuple[float, ...]
    sd: float
    noise: str = "normal"
    waves: dict[str, int] = field(default_factory=dict)
    sd_share: float = 0.0  # of each target, added to `sd`
    ranges: dict[int, tuple[float, float]] = field(default_factory=dict)  # where not 0 to 1
    logs: tuple[int, ...] = ()  # the parameters on a log scale
    observed: tuple[float, ...] = ()  # the targets, if they are not the means at `truth`
    chance: Callable[[np.ndarray], np.ndarray] | None = None  # that a run does not die out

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
        dead = rng.negative_binomial(1, 1 / (1 + DYING), outputs.shape)
        return np.where((rng.random(len(x)) < self.chance(x))[:, None], outputs, dead)

    def _taking_off(self, x: np.ndarray, rng: np.random.Generator) -> np.ndarray:
        if self.noise == "timing":
            return rng.poisson(_shifted(x, rng.standard_normal((len(x), 1))))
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
        chance, dead = self.chance(x), met(DYING, DYING + DYING**2)
        return (met(*self.moments(x)) & (chance >= RAREST)) | (dead & (1 - chance >= RAREST))

    def true_points(self, count: int, cutoff: float = 3.0) -> np.ndarray:
        """Uniform points of the true set, by plain rejection."""
        rng, found = np.random.default_rng(0), []
        while sum(map(len, found)) < count:
            x = rng.random((self.size, 20_000)).T
            found.append(x[self.matches(x, cutoff)])
        return np.concatenate(found)[:count]


def _ridge8(x: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    x1, x2, x3, x4, x5, x6, x7, _ = x.T
    means = [
        np.sin(3 * x1) + 2 * x2 * x3,
        np.exp(1.5 * x2 - x4) + 0.5 * x1,
        3 / (1 + np.exp(-8 * (x3 + x5 - 1))),
        4 * (x4 - 0.5) ** 2 + x6 * x1,
        np.log(0.2 + x5 + 2 * x6 * x7),
        x7 + 0.5 * np.cos(4 * x2) * x4,
    ]
    return np.array(means).T, (0.02 * np.exp(2 * x[:, :6])) ** 2


def _islands(x: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Eight separate pieces of unequal size."""
    x1, x2, x3, x4 = x.T
    means = np.array([np.sin(7 * x1**1.5), np.abs(x2 - 0.45), 4 * (x3 - 0.55) ** 2 + 0.1 * x4]).T
    return means, np.broadcast_to((0.01 + 0.02 * x4[:, None]) ** 2, means.shape)


def _counts(x: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Poisson counts from hundreds down to mostly zero."""
    x1, x2, x3, x4, x5 = x.T
    logs = [1 + 5 * x1 + x2, 6 * x2 * x3 + 1, 7 * x4 - 3 * x1, 9 * x5 + 2 * x3 - 6, 3 * x4 + 4 * x2]
    rates = np.exp(np.array(logs).T)
    return rates, rates


def _banana(x: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """A thin curved ridge, without noise."""
    x1, x2, x3, x4 = x.T
    means = np.array([x2 - 3 * (x1 - 0.5) ** 2, np.sqrt(x3 + 0.01) * np.exp(x1) / (0.3 + x4)]).T
    return means, np.zeros_like(means)


def _tails(x: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Student's t noise on three degrees of freedom; the second output has none in half the box."""
    x1, x2, x3 = x.T
    means = np.array([x1 + x2**2, np.sin(2 * x2) + x3]).T
    return means, np.array([0.03 + 0 * x1, 0.15 * np.maximum(x3 - 0.5, 0)]).T ** 2


def _series(x: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """An epidemic curve on 200 days."""
    height, peak, width, floor = x.T[:, :, None]
    days = np.linspace(0, 1, 200)
    means = (0.5 + height) / np.cosh((days - 0.2 - 0.6 * peak) / (0.05 + 0.2 * width)) ** 2
    means = means + 0.3 * floor
    return means, (0.01 + 0.02 * means) ** 2


def _wide(x: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Final sizes and ratios of three linked groups, noisiest near their epidemic thresholds."""
    contacts, chances, durations, sizes = x[:, :12].reshape(-1, 4, 3).transpose(1, 0, 2)
    own = 12 * (0.1 + contacts) * (0.05 + chances) * (0.2 + durations)
    mixing = 0.5 * x[:, [12]]
    growth = (1 - mixing) * own + mixing * own.mean(axis=1, keepdims=True)
    attack = 1 / (1 + (2 / growth) ** 3)
    cases = attack * (0.5 + sizes)
    means = np.hstack([cases, attack * durations * (0.5 + x[:, [13]]), contacts * sizes])
    threshold = np.tile(4 * attack * (1 - attack), 3)
    return means, (0.01 + 0.03 * threshold) ** 2


def _outbreak(x: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Ten weeks of reported cases from an SIR epidemic that a lockdown curbs."""
    contact, recovery, seeded, reported, curb, start = x.T
    infected, step, weeks = 10 ** (1 + 1.5 * seeded), 1.75, np.zeros((10, len(x)))
    susceptible = 1e5 - infected
    for turn in range(40):
        lockdown = expit((step * turn - 20 - 25 * start) / 3)
        force = (0.2 + 0.8 * contact) * (1 - 0.6 * curb * lockdown) * infected / 1e5
        cases = -susceptible * np.expm1(-step * force)
        susceptible = susceptible - cases
        infected = infected * np.exp(-step * (0.08 + 0.3 * recovery)) + cases
        weeks[turn // 4] += cases
    means = 1 + (weeks * (0.05 + 0.3 * reported)).T
    return means, means + means**2 / 100


def _takeoff(x: np.ndarray) -> np.ndarray:
    """For `outbreak`, as a branching process with one to two founders gives it."""
    reproduction = (0.2 + 0.8 * x[:, 0]) / (0.08 + 0.3 * x[:, 1])
    return np.maximum(1 - reproduction ** -(1 + x[:, 2]), 0)


def _shifted(x: np.ndarray, shift: np.ndarray | float) -> np.ndarray:
    """Seven counts from a logistic epidemic that comes `shift` sds late."""
    rate, attack, reported, start, skew = x.T[:, :, None]
    size = 2e4 * (0.3 + 0.6 * attack) * (0.1 + 0.4 * reported)
    risen = expit((0.08 + 0.17 * rate) * 12 * np.arange(1, 9) - 5 - 2 * start - 0.5 * shift)
    return 1 + np.diff(size * risen ** (0.7 + 0.6 * skew), axis=1)


def _timing(x: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """By quadrature. Runs vary most on the epidemic's flanks, and little at its peak."""
    nodes, weights = np.polynomial.hermite_e.hermegauss(9)
    curves = np.array([_shifted(x, node) for node in nodes])
    means, squares = (np.average(curves**power, axis=0, weights=weights) for power in (1, 2))
    return means, means + squares - means**2


def _cycles(x: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Poisson counts of eight generations of a Ricker population, which may settle or swing."""
    growth, capacity, start, seen = x.T
    sizes = [0.05 + 0.5 * start]
    for _ in range(8):
        sizes.append(sizes[-1] * np.exp((0.5 + 2.3 * growth) * (1 - sizes[-1] / (0.5 + capacity))))
    means = 1 + (200 * (0.5 + seen) * np.array(sizes[1:])).T
    return means, means


def _sparse(x: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The outbreak, whose six parameters are every fifth of thirty."""
    return _outbreak(x[:, ::5])


def _growth(x: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Cases over five orders of magnitude. With enough overdispersion, any high mean matches."""
    x1, x2, x3, x4, x5, x6 = x.T[:6, :, None]
    grown = 100**x3 * np.exp((0.02 + 0.3 * x1 * (0.3 + x2)) * np.array([5, 10, 20, 30, 40]))
    means = 0.5 + (0.05 + 0.5 * x5) * grown / (1 + grown / 10 ** (3 + 3 * x4))
    return means, means + means**2 / (5 + 50 * x6)


def _spike(x: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Smooth means, whose noise rises steeply in one corner."""
    x1, x2, x3, x4 = x.T
    means = np.array([x1 + x2 * x3, np.exp(x2) - x1 * x4, x3 + 0.3 * x4]).T
    return means, (0.01 + 0.12 * expit(14 * (x1 * x4 - 0.45))[:, None] + 0.02 * x[:, :3]) ** 2


def _rounded(x: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Poisson counts that grow from a whole number of seeds, and are curbed on a whole day."""
    x1, x2, x3, x4, x5 = x.T[:5, :, None]
    seeds, day, days = np.floor(1 + 10 * x1), np.floor(14 + 14 * x2), 7 * np.arange(1, 7)
    logs = (0.1 + 0.2 * x3) * np.minimum(days, day) - 0.15 * x4 * np.maximum(days - day, 0)
    means = 1 + 30 * seeds * (0.5 + x5) * np.exp(logs)
    return means, means


def _seeded(x: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """An SIR epidemic seeded by a rounded share, and curbed on a coarse clock."""
    contact, recovery, share, reported, curb, start = x.T
    people, step, counts = 13_700, 2.5, np.zeros((8, len(x)))
    infected, day = np.floor(1e-4 * 40**share * people), 365 * (0.05 + 0.1 * start)
    susceptible = people - infected
    for turn in range(24):
        force = (
            (0.25 + 0.35 * contact) * (1 - 0.8 * curb * (step * turn >= day)) * infected / people
        )
        cases = -susceptible * np.expm1(-step * force)
        susceptible = susceptible - cases
        infected = infected * np.exp(-step * (0.1 + 0.15 * recovery)) + cases
        counts[turn // 3] += cases
    means = 1 + (counts * (0.3 + 0.6 * reported)).T
    return means, means


def _switch(x: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Two outputs jump along a curve that runs through the matching set."""
    x1, x2, x3, x4 = x.T
    on = x1 + 0.5 * x2**2 > 0.6
    means = np.array([x1 + x3 - 0.15 * on, x2 * (1 + x4) + 0.1 * on, x3 * x4 + 0.3 * x1]).T
    return means, (0.01 + 0.015 * x[:, :3]) ** 2


def _peak(x: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """One output is a whole number without noise, such as the week of a peak."""
    x1, x2, x3, x4 = x.T
    means = np.array([np.floor(3 + 10 / (0.5 + x1 + x2 * x3)), x1 * (1 + x4), x2 + x3**2]).T
    return means, (np.array([0, 1, 1]) * (0.01 + 0.015 * x[:, :3])) ** 2


def _triggered(x: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Weekly cases, which a policy curbs from the first week in which they pass 100."""
    x1, x2, x3, x4 = x.T
    cases, curbed, means = 10 + 30 * x1, np.zeros(len(x), dtype=bool), []
    for _ in range(7):
        curbed |= cases > 100
        cases = cases * (1.2 + 0.6 * x2) * np.where(curbed, 0.55 + 0.35 * x3, 1)
        means.append(cases * (2 + 4 * x4))
    return np.array(means[::2]).T, np.array(means[::2]).T


def _final_size(reproduction: np.ndarray) -> np.ndarray:
    above = np.maximum(reproduction, 1 + 1e-6)
    return 1 + lambertw(-above * np.exp(-above), tol=1e-6).real / above


def _threshold(x: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Two final sizes, with targets just above the kink where an epidemic starts to spread."""
    x1, x2, x3, x4, x5 = x.T[:5]
    reproduction = 0.5 + 3 * x1 * (0.3 + x2)
    sizes = [_final_size(reproduction), _final_size(reproduction * (1.3 - 0.8 * x3))]
    means = np.array([*sizes, x4 * (0.2 + x2), x5 * x3 + x1]).T
    return means, (0.005 + 0.02 * np.sqrt(np.abs(means))) ** 2


def _endemic(x: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Surveys of a treatment's coverage, and of prevalence in three places at equilibrium."""
    x1, x2, x3, x4, x5 = x.T
    reproduction = (0.5 + 4 * x1 * (0.2 + x2)) * np.array([1 + 0 * x1, 1 - 0.5 * x3 * x4, 1 + x5])
    means = 0.01 + 0.9 * np.array([*np.maximum(1 - 1 / reproduction, 0), 0.5 * x3]).T
    return means, means * (1 - means) / SURVEYED


def _skewed(x: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Smooth means under lognormal noise, a fifth of whose variance lies in one run in 1,000."""
    x1, x2, x3, x4, x5, x6, x7 = x.T[:7]
    means = [x1 + x2 * x3, np.exp(x4 - x2) * (0.3 + x5), np.sin(2 * x3) + x6 * x1, x7 / (0.5 + x4)]
    return np.array(means).T, (0.015 + 0.04 * x[:, [4, 0, 1, 5]]) ** 2


def _rare(x: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Poisson counts that match down to rates at which nearly every run is zero."""
    x1, x2, x3, x4, x5, x6, x7 = x.T[:7]
    logs = [6 * x1 + 3 * x2 * x3, 7 * x4 - 3 * x2 + x5 + 2]
    logs += [4 * np.sin(2 * x3) + 4 * x6 * x1, 8 * x7 * (0.5 + x4)]
    rates = np.exp(1.5 * np.array(logs).T - 6.5)
    return rates, rates


BUDGET = {"max": 4, "points": 80, "validation_points": 20, "replicates": 20}
PROBLEMS = {
    "ridge8": Problem(8, _ridge8, (0.3, 0.6, 0.45, 0.25, 0.5, 0.4, 0.7, 0.5), 0.02, waves=BUDGET),
    "islands": Problem(4, _islands, (0.2, 0.2, 0.25, 0.5), 0.01, waves=BUDGET),
    "counts": Problem(5, _counts, (0.6, 0.6, 0.7, 0.7, 0.3), 1.0, "poisson", BUDGET),
    "banana": Problem(4, _banana, (0.3, 0.4, 0.5, 0.5), 0.002, waves={**BUDGET, "replicates": 1}),
    "tails": Problem(3, _tails, (0.4, 0.5, 0.5), 0.01, "student", BUDGET),
    "series": Problem(4, _series, (0.5, 0.4, 0.3, 0.5), 0.02, waves=BUDGET),
    "wide": Problem(
        14, _wide, (0.5, 0.3, 0.6, 0.3, 0.6, 0.2, *[0.4, 0.5, 0.6] * 2, 0.4, 0.5), 0.02
    ),
    "outbreak": Problem(
        6, _outbreak, (0.35, 0.35, 0.4, 0.5, 0.6, 0.4), 2.0, "negative binomial", sd_share=0.05
    ),
    "growth": Problem(
        7, _growth, (0.5, 0.5, 0.4, 0.3, 0.4, 0.5, 0.5), 1.0, "negative binomial", sd_share=0.05
    ),
    "cycles": Problem(4, _cycles, (0.75, 0.5, 0.4, 0.5), 1.0, "poisson", sd_share=0.04),
    "timing": Problem(5, _timing, (0.4, 0.5, 0.5, 0.5, 0.5), 2.0, "timing", sd_share=0.05),
    "spike": Problem(4, _spike, (0.5,) * 4, 0.01),
    "rounded": Problem(
        5,
        _rounded,
        (0.35, 0.5, 0.5, 0.5, 0.5),
        1.0,
        "poisson",
        sd_share=0.04,
        ranges={0: (1, 11), 1: (14, 28)},
    ),
    "seeded": Problem(
        6,
        _seeded,
        (0.3, 0.5, 0.35, 0.5, 0.8, 0.35),
        1.0,
        "poisson",
        sd_share=0.04,
        ranges={2: (1e-4, 4e-3), 5: (2020.05, 2020.15)},
        logs=(2,),
    ),
    "switch": Problem(4, _switch, (0.5,) * 4, 0.01),
    "peak": Problem(4, _peak, (0.5,) * 4, 0.015),
    "triggered": Problem(4, _triggered, (0.5, 0.45, 0.5, 0.5), 1.0, "poisson", sd_share=0.03),
    "threshold": Problem(5, _threshold, (0.25, 0.6, 0.5, 0.4, 0.6), 0.01, waves=BUDGET),
    "endemic": Problem(5, _endemic, (0.3, 0.5, 0.5, 0.5, 0.4), 0.006, "binomial"),
    "padded": Problem(12, _threshold, (0.25, 0.6, 0.5, 0.4, 0.6, *[0.5] * 7), 0.01),
    "skewed": Problem(12, _skewed, (0.4, *[0.5] * 11), 0.01, "lognormal"),
    "rare": Problem(12, _rare, (0.4, *[0.5] * 11), 0.1, "poisson"),
}
PROBLEMS["shared"] = replace(PROBLEMS["wide"], noise="shared lognormal")
PROBLEMS["sparse"] = replace(
    PROBLEMS["outbreak"],
    size=30,
    moments=_sparse,
    truth=tuple(np.repeat(PROBLEMS["outbreak"].truth, 5)),
)
PROBLEMS["misfit"] = replace(  # data that err 2.2 times as much as they should
    PROBLEMS["outbreak"], observed=(44, 329, 2587, 6869, 3471, 2173, 618, 284, 47, 47)
)
PROBLEMS["takeoff"] = replace(PROBLEMS["outbreak"], chance=_takeoff)
PROBLEMS["single"] = replace(PROBLEMS["counts"], waves={"replicates": 1, "max": 6})
PROBLEMS["disguised"] = replace(PROBLEMS["rounded"], ranges={})  # steps of 1/10 and 1/14


def write_study(
    name: str, folder: Path, seed: int = 1, problem: Problem | None = None, **waves: object
) -> Path:
    """The problem as a study file. Only its budget is set, unless `waves` sets more.

    Give a `problem` that has the named one's simulator to use its targets.
    """
    problem = problem or PROBLEMS[name]
    folder.mkdir(parents=True, exist_ok=True)
    (folder / "problems.py").write_text(Path(__file__).read_text())
    (folder / "model.py").write_text(
        f"from problems import PROBLEMS\n\nsimulate = PROBLEMS[{name!r}].simulate\n"
    )
    lines = [
        f"seed = {seed}",
        'simulator.python = "model.py:simulate"',
        f"targets.y = {{ value = {problem.targets.tolist()}, sd = {problem.sds.tolist()} }}",
        *(
            f"parameters.{parameter}.min = {low}\nparameters.{parameter}.max = {high}"
            for parameter, low, high in zip(problem.names, *problem.ends, strict=True)
        ),
        *(f'parameters.{problem.names[index]}.scale = "log"' for index in problem.logs),
        *(f"waves.{key} = {json.dumps(value)}" for key, value in (problem.waves | waves).items()),
    ]
    (study := folder / "study.toml").write_text("\n".join(lines) + "\n")
    return study
