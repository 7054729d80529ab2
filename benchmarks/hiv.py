"""Table 1 of Dasgupta et al. 2021: mean tail probabilities over simulated surveys.

python benchmarks/hiv.py [--sets 20]
"""

import argparse
import sys

import numpy as np
import pandas as pd
from timed_study import two_workers
from timed_wave import verdict

import wavematch

TRUTH = {"eps_A": 0.7, "eps_C": 0.6, "mu1": 1 / 35, "growth": 0.03, "sigma1": 0.2, "mu2": 0.2}
TRUTH |= {"mu3": 0.05, "beta": 0.6, "initial_prevalence": 0.005, "c": 0.25}
# Each example's factor on the true prevalence, and the paper's figures without and with updating.
CASES = {
    "hiv-null": (1.0, 0.837, 0.886),
    "hiv-flat-prior": (1.0, 0.631, 0.810),
    "hiv-narrow-prior": (1.0, 0.000533, 0.088),
    "hiv-biased": (1.25, 0.148, 0.212),
}


def tails(example: str, factor: float, sets: int, where: dict) -> np.ndarray:
    """By data set: the tail probability without and with updating, and whether chains converged."""
    study = wavematch.load_study(example)
    table = pd.DataFrame(study.validate.data)
    runs = wavematch.simulate(study, table[["prevalence_2013"]].assign(**TRUTH), **where)
    found = []
    for seed in range(1, sets + 1):
        counts = np.random.default_rng(seed).binomial(2_000, factor * runs["prevalence_2020"])
        keys = {"data": table.assign(count=counts), "draws": 500, "seed": seed, **where}
        before, after = (wavematch.validate(study, update=names, **keys) for names in ([], "all"))
        found.append((before.tail_probability, after.tail_probability, after.converged))
    return np.array(found)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--sets", type=int, default=20)
    sets, means = parser.parse_args().sets, []
    with two_workers() as where:
        for example, (factor, *paper) in CASES.items():
            found = tails(example, factor, sets, where)
            means.append(found[:, :2].mean(axis=0))
            errors = found[:, :2].std(axis=0, ddof=1) / np.sqrt(sets)
            cells = zip(means[-1], errors, paper, strict=True)
            told = "; ".join(f"{mean:.4f} +/- {se:.4f} (paper {own})" for mean, se, own in cells)
            print(f"{example}: {told}; {found[:, 2].sum():.0f} of {sets} converged", flush=True)
    null, flat, narrow, biased = means
    pattern = {
        "The sound model scores high": null.min() > 0.7,
        "Updating mends the flat prior": 0.3 < flat[0] < flat[1] and flat[1] > 0.7,
        "The narrow prior is rejected, updated or not": narrow.max() < 0.1,
        "The biased model scores far below the sound one": (biased < null - 0.3).all(),
    }
    met = [verdict(what, str(holds), "True", holds) for what, holds in pattern.items()]
    sys.exit(not all(met))


if __name__ == "__main__":
    main()
