"""Models on the unit cube, with the exact mean and variance of each output."""

import numpy as np
from scipy.special import expit, lambertw

SURVEYED = 1_000


def ridge8(x: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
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


def islands(x: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Eight separate pieces of unequal size."""
    x1, x2, x3, x4 = x.T
    means = np.array([np.sin(7 * x1**1.5), np.abs(x2 - 0.45), 4 * (x3 - 0.55) ** 2 + 0.1 * x4]).T
    return means, np.broadcast_to((0.01 + 0.02 * x4[:, None]) ** 2, means.shape)


def counts(x: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Poisson counts from hundreds down to mostly zero."""
    x1, x2, x3, x4, x5 = x.T
    logs = [1 + 5 * x1 + x2, 6 * x2 * x3 + 1, 7 * x4 - 3 * x1, 9 * x5 + 2 * x3 - 6, 3 * x4 + 4 * x2]
    rates = np.exp(np.array(logs).T)
    return rates, rates


def banana(x: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """A thin curved ridge, without noise."""
    x1, x2, x3, x4 = x.T
    means = np.array([x2 - 3 * (x1 - 0.5) ** 2, np.sqrt(x3 + 0.01) * np.exp(x1) / (0.3 + x4)]).T
    return means, np.zeros_like(means)


def tails(x: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Student's t noise on three degrees of freedom; the second output has none in half the box."""
    x1, x2, x3 = x.T
    means = np.array([x1 + x2**2, np.sin(2 * x2) + x3]).T
    return means, np.array([0.03 + 0 * x1, 0.15 * np.maximum(x3 - 0.5, 0)]).T ** 2


def series(x: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """An epidemic curve on 200 days."""
    height, peak, width, floor = x.T[:, :, None]
    days = np.linspace(0, 1, 200)
    means = (0.5 + height) / np.cosh((days - 0.2 - 0.6 * peak) / (0.05 + 0.2 * width)) ** 2
    means = means + 0.3 * floor
    return means, (0.01 + 0.02 * means) ** 2


def wide(x: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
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


def outbreak(x: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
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


def takeoff(x: np.ndarray) -> np.ndarray:
    """For `outbreak`, as a branching process with one to two founders gives it."""
    reproduction = (0.2 + 0.8 * x[:, 0]) / (0.08 + 0.3 * x[:, 1])
    return np.maximum(1 - reproduction ** -(1 + x[:, 2]), 0)


def _shifted(x: np.ndarray, shift: np.ndarray | float) -> np.ndarray:
    """Seven counts from a logistic epidemic that comes `shift` sds late."""
    rate, attack, reported, start, skew = x.T[:, :, None]
    size = 2e4 * (0.3 + 0.6 * attack) * (0.1 + 0.4 * reported)
    risen = expit((0.08 + 0.17 * rate) * 12 * np.arange(1, 9) - 5 - 2 * start - 0.5 * shift)
    return 1 + np.diff(size * risen ** (0.7 + 0.6 * skew), axis=1)


def timing(x: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """By quadrature. Runs vary most on the epidemic's flanks, and little at its peak."""
    nodes, weights = np.polynomial.hermite_e.hermegauss(9)
    curves = np.array([_shifted(x, node) for node in nodes])
    means, squares = (np.average(curves**power, axis=0, weights=weights) for power in (1, 2))
    return means, means + squares - means**2


def timing_runs(x: np.ndarray, rng: np.random.Generator) -> np.ndarray:
    return rng.poisson(_shifted(x, rng.standard_normal((len(x), 1))))


def cycles(x: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Poisson counts of eight generations of a Ricker population, which may settle or swing."""
    growth, capacity, start, seen = x.T
    sizes = [0.05 + 0.5 * start]
    for _ in range(8):
        sizes.append(sizes[-1] * np.exp((0.5 + 2.3 * growth) * (1 - sizes[-1] / (0.5 + capacity))))
    means = 1 + (200 * (0.5 + seen) * np.array(sizes[1:])).T
    return means, means


def sparse(x: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The outbreak, whose six parameters are every fifth of thirty."""
    return outbreak(x[:, ::5])


def growth(x: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Cases over five orders of magnitude. With enough overdispersion, any high mean matches."""
    x1, x2, x3, x4, x5, x6 = x.T[:6, :, None]
    grown = 100**x3 * np.exp((0.02 + 0.3 * x1 * (0.3 + x2)) * np.array([5, 10, 20, 30, 40]))
    means = 0.5 + (0.05 + 0.5 * x5) * grown / (1 + grown / 10 ** (3 + 3 * x4))
    return means, means + means**2 / (5 + 50 * x6)


def spike(x: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Smooth means, whose noise rises steeply in one corner."""
    x1, x2, x3, x4 = x.T
    means = np.array([x1 + x2 * x3, np.exp(x2) - x1 * x4, x3 + 0.3 * x4]).T
    return means, (0.01 + 0.12 * expit(14 * (x1 * x4 - 0.45))[:, None] + 0.02 * x[:, :3]) ** 2


def rounded(x: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Poisson counts that grow from a whole number of seeds, and are curbed on a whole day."""
    x1, x2, x3, x4, x5 = x.T[:5, :, None]
    seeds, day, days = np.floor(1 + 10 * x1), np.floor(14 + 14 * x2), 7 * np.arange(1, 7)
    logs = (0.1 + 0.2 * x3) * np.minimum(days, day) - 0.15 * x4 * np.maximum(days - day, 0)
    means = 1 + 30 * seeds * (0.5 + x5) * np.exp(logs)
    return means, means


def seeded(x: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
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


def switch(x: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Two outputs jump along a curve that runs through the matching set."""
    x1, x2, x3, x4 = x.T
    on = x1 + 0.5 * x2**2 > 0.6
    means = np.array([x1 + x3 - 0.15 * on, x2 * (1 + x4) + 0.1 * on, x3 * x4 + 0.3 * x1]).T
    return means, (0.01 + 0.015 * x[:, :3]) ** 2


def peak(x: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """One output is a whole number without noise, such as the week of a peak."""
    x1, x2, x3, x4 = x.T
    means = np.array([np.floor(3 + 10 / (0.5 + x1 + x2 * x3)), x1 * (1 + x4), x2 + x3**2]).T
    return means, (np.array([0, 1, 1]) * (0.01 + 0.015 * x[:, :3])) ** 2


def triggered(x: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Weekly cases, which a policy curbs from the first week in which they pass 100."""
    x1, x2, x3, x4 = x.T
    cases, curbed, means = 10 + 30 * x1, np.zeros(len(x), dtype=bool), []
    for _ in range(7):
        curbed |= cases > 100
        cases = cases * (1.2 + 0.6 * x2) * np.where(curbed, 0.55 + 0.35 * x3, 1)
        means.append(cases * (2 + 4 * x4))
    return np.array(means[::2]).T, np.array(means[::2]).T


def bistable(x: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    x1, x2, x3, x4 = x.T
    means = [2 * x1 + np.sin(3 * x2) / 2, 1.5 * x2 + x3 * x4 + x1 / 3, np.exp(x3) + 0.7 * x1 * x4]
    return np.array(means).T, np.tile(0.04 * (0.6 + x4), (3, 1)).T ** 2


def first_state(x: np.ndarray) -> np.ndarray:
    """The chance of the first of two states, which is the rarer one in most of the box."""
    return 0.1 + 0.6 * x[:, 1] ** 2


def second_state(x: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Of `bistable`. The first output shows both states, and in the second they change places."""
    means, variances = bistable(x)
    return means + np.array([0.6, -0.6, -0.2]) + np.outer(x[:, 2], [0, 1.2, 0]), 1.3 * variances


def shifted_ridge8(x: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    means, variances = ridge8(x)
    return means + np.array([0.7, -0.6, 0, 0.6, 0, 0.15]), variances


def _final_size(reproduction: np.ndarray) -> np.ndarray:
    above = np.maximum(reproduction, 1 + 1e-6)
    return 1 + lambertw(-above * np.exp(-above), tol=1e-6).real / above


def threshold(x: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Two final sizes, with targets just above the kink where an epidemic starts to spread."""
    x1, x2, x3, x4, x5 = x.T[:5]
    reproduction = 0.5 + 3 * x1 * (0.3 + x2)
    sizes = [_final_size(reproduction), _final_size(reproduction * (1.3 - 0.8 * x3))]
    means = np.array([*sizes, x4 * (0.2 + x2), x5 * x3 + x1]).T
    return means, (0.005 + 0.02 * np.sqrt(np.abs(means))) ** 2


def endemic(x: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Surveys of a treatment's coverage, and of prevalence in three places at equilibrium."""
    x1, x2, x3, x4, x5 = x.T
    reproduction = (0.5 + 4 * x1 * (0.2 + x2)) * np.array([1 + 0 * x1, 1 - 0.5 * x3 * x4, 1 + x5])
    means = 0.01 + 0.9 * np.array([*np.maximum(1 - 1 / reproduction, 0), 0.5 * x3]).T
    return means, means * (1 - means) / SURVEYED


def skewed(x: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Smooth means under lognormal noise, a fifth of whose variance lies in one run in 1,000."""
    x1, x2, x3, x4, x5, x6, x7 = x.T[:7]
    means = [x1 + x2 * x3, np.exp(x4 - x2) * (0.3 + x5), np.sin(2 * x3) + x6 * x1, x7 / (0.5 + x4)]
    return np.array(means).T, (0.015 + 0.04 * x[:, [4, 0, 1, 5]]) ** 2


def rare(x: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Poisson counts that match down to rates at which nearly every run is zero."""
    x1, x2, x3, x4, x5, x6, x7 = x.T[:7]
    logs = [6 * x1 + 3 * x2 * x3, 7 * x4 - 3 * x2 + x5 + 2]
    logs += [4 * np.sin(2 * x3) + 4 * x6 * x1, 8 * x7 * (0.5 + x4)]
    rates = np.exp(1.5 * np.array(logs).T - 6.5)
    return rates, rates
