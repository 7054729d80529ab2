"""How often emulator posteriors cover the truth, with the likelihood's power and without.

python benchmarks/power.py [MODEL ...] [--seed N]

No wave is run: the runs lie all over the ranges, and a posterior weighs a cloud of points.
"""

import argparse
from collections.abc import Callable
from typing import Any

import numpy as np
from scipy.special import logsumexp, softmax
from threadpoolctl import threadpool_limits

from wavematch.emulators.arrays import Floats
from wavematch.emulators.evidence import Evidence
from wavematch.emulators.matching import Runs
from wavematch.emulators.prediction import emulate_all
from wavematch.inference.density_fit import fit_density, with_density
from wavematch.inference.emulated import fit_emulated
from wavematch.inference.power import fit_powers
from wavematch.inference.predictive import with_error

POINTS, HELD_OUT, SETS, CLOUD = 320, 20, 1_000, 4_000


def sir(x: Floats, rng: np.random.Generator) -> Floats:
    """Daily reported cases of an epidemic that starts from 10 to 30."""
    infected, susceptible, cases = (10 + 20 * x[:, 3]).astype(int), np.full(len(x), 5_000), []
    for _ in range(60):
        new = rng.binomial(susceptible, -np.expm1(-(0.3 + 0.15 * x[:, 0]) * infected / 5_000))
        susceptible = susceptible - new
        infected = infected + new - rng.binomial(infected, -np.expm1(-0.12 - 0.1 * x[:, 1]))
        cases.append(rng.binomial(new, 0.3 + 0.2 * x[:, 2]))
    return np.transpose(cases)


def sis(x: Floats, rng: np.random.Generator) -> Floats:
    """Every fourth day's prevalence near the threshold, with rare imports."""
    infected, counts = np.full(len(x), 20), []
    for _ in range(120):
        force = ((0.25 + 0.2 * x[:, 0]) * infected + x[:, 2]) / 500
        new = rng.binomial(500 - infected, -np.expm1(-force))
        infected = infected + new - rng.binomial(infected, -np.expm1(-0.15 - 0.15 * x[:, 1]))
        counts.append(infected)
    return np.transpose(counts[3::4])


def ricker(x: Floats, rng: np.random.Generator) -> Floats:
    """Poisson counts of a population that overshoots."""
    size, counts = np.ones(len(x)), []
    for _ in range(20):
        size = size * np.exp(rng.normal(1.2 + 1.4 * x[:, 0] - size, 0.1 + 0.4 * x[:, 1]))
        counts.append(rng.poisson((5 + 10 * x[:, 2]) * size))
    return np.transpose(counts)


def drift(x: Floats, rng: np.random.Generator) -> Floats:
    """A trend under autoregressive noise with heavy tails."""
    noise, values = np.zeros(len(x)), []
    for step in range(40):
        noise = (0.2 + 0.6 * x[:, 0]) * noise + np.exp(x[:, 1]) * rng.standard_t(4, len(x))
        values.append(noise + 2 * x[:, 2] + x[:, 3] * step / 10)
    return np.transpose(values)


# The simulator, its parameters, the targets' sd, and the replicates
MODELS = {
    "sir": (sir, 4, 1.5, 12),
    "sis": (sis, 3, 2.0, 12),
    "sis-few": (sis, 3, 2.0, 2),
    "ricker": (ricker, 3, 1.0, 12),
    "drift": (drift, 4, 0.3, 12),
}


def in_turn(function: Callable[..., Any], items: list[Any], *shared: Any) -> list[Any]:
    return [function(item, *shared) for item in items]


def measure(name: str, rng: np.random.Generator) -> None:
    simulate, size, sd, replicates = MODELS[name]
    x, truth, cloud = (rng.random((count, size)) for count in (POINTS, SETS, CLOUD))
    point = np.arange(POINTS).repeat(replicates)
    runs = Runs(x, point, simulate(x[point], rng).astype(float))
    variance, middle = np.full(runs.outputs.shape[1], sd**2), np.median(runs.outputs, axis=0)
    age, every = np.zeros(POINTS, dtype=np.int64), np.ones(POINTS, dtype=bool)
    evidence = Evidence(x, age, np.arange(POINTS) < HELD_OUT)
    found = emulate_all(runs, evidence, every, middle, variance, rng, in_turn)
    errors = np.array([d.standardised for d in found.diagnoses if d.verdict != "left out"]).T
    model = fit_emulated(found.cut, runs, every, errors, variance, cloud, rng)
    suits, density = fit_density(model, runs, age, rng, in_turn)
    model = with_density(model, density)
    print(f"{name}: by {'the density' if density else 'emulators'}{', warned' * (not suits)}")
    data = with_error(simulate(truth, rng), variance, rng)
    members = model.crossed(cloud, data)
    logs = logsumexp(members, axis=0, b=1 / len(members))
    inside = logs > model.log_likelihood(truth, data, np.arange(SETS))[:, None]
    powers = fit_powers(model.crossed, runs, variance, every, rng)
    for power in (np.ones(SETS), powers(data)):
        weights = softmax(power[:, None] * logs, axis=1)
        ranks = np.einsum("sc,scp->sp", weights, cloud < truth[:, None])
        joint, each = ((weights * inside).sum(axis=1) < 0.95).mean(), np.abs(ranks - 0.5) < 0.475
        shares = "".join(f"{share:>7.1%}" for share in each.mean(axis=0))
        print(f"{power.min():>7.2f} to {power.max():.2f}{joint:>8.1%}{shares}", flush=True)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("models", nargs="*", default=list(MODELS), help=", ".join(MODELS))
    parser.add_argument("--seed", type=int, default=1)
    asked = parser.parse_args()
    print("  power           joint  each parameter's 95% interval")
    with threadpool_limits(1):
        for name in asked.models:
            measure(name, np.random.default_rng(asked.seed))


if __name__ == "__main__":
    main()
