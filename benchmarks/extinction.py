"""Recall and precision on a stochastic SIR epidemic, which may die out or come late.

python benchmarks/extinction.py [--seeds 1 2 3] [--minor]

Each seed takes its data from one outbreak at a random point. A point truly matches if its runs
that take off, or those that die out, meet equation 6, as 500 runs at each of 16,000 points show.
"""

import argparse
import tempfile
from pathlib import Path

import numpy as np
import pandas as pd
from known_answer import RAREST

import wavematch

RANGES = {
    "contact": (0.25, 0.75),
    "recovery": (0.08, 0.25),
    "reported": (0.2, 0.8),
    "curb": (0, 0.4),
}
PEOPLE, SEEDED, CURBED_AFTER, REPORT_DAYS = 2_000, 2, 20, (10, 20, 30, 45)
POINTS, RUNS = 16_000, 500
MINOR, LARGE = 60, 300  # sizes of an outbreak
FEWEST_MATCHES = 100


def epidemics(x: np.ndarray, rng: np.random.Generator) -> tuple[np.ndarray, np.ndarray]:
    """For each row: the cases in four reports and all infections, and whether it took off."""
    contact, recovery, reported, curb = x.T
    ill, well, reports = np.full(len(x), SEEDED), np.full(len(x), PEOPLE - SEEDED), []
    before = well
    for day in range(1, REPORT_DAYS[-1] + 1):
        force = contact * (1 - curb * (day > CURBED_AFTER)) * ill / PEOPLE
        new = rng.binomial(well, -np.expm1(-force))
        ill, well = ill + new - rng.binomial(ill, -np.expm1(-recovery)), well - new
        if day in REPORT_DAYS:
            reports.append(rng.binomial(before - well, reported))
            before = well
    return np.column_stack([*reports, PEOPLE - well]), (ill > 0) | (PEOPLE - well > MINOR)


def simulate(parameters: dict[str, float], rng: np.random.Generator) -> dict:
    return {"y": epidemics(np.array([[parameters[name] for name in RANGES]]), rng)[0][0]}


def draw(count: int, rng: np.random.Generator) -> np.ndarray:
    return rng.uniform(*np.transpose(list(RANGES.values())), (count, len(RANGES)))


def survey() -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Points, and each mode's means and variances there: NaN where it is too rare to count."""
    rng, moments = np.random.default_rng(0), []
    x = draw(POINTS, rng)
    for part in np.split(x, 80):
        outputs, took_off = epidemics(np.repeat(part, RUNS, axis=0), rng)
        own = np.array([took_off, ~took_off]).reshape(2, len(part), RUNS, 1)
        outputs, count = outputs.reshape(len(part), RUNS, -1), own.sum(axis=2)
        count = np.where(count >= RAREST * RUNS, count, np.nan)
        means = (own * outputs).sum(axis=2) / count
        squares = (own * (outputs - means[:, :, None]) ** 2).sum(axis=2)
        moments.append([means, squares / (count - 1)])
    return x, *np.concatenate(moments, axis=2)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--seeds", type=int, nargs="+", default=[1, 2, 3])
    parser.add_argument("--minor", action="store_true", help="take data from a run that died out")
    asked, (x, means, variances) = parser.parse_args(), survey()
    print("seed  recall  precision   runs  set aside")
    for seed in asked.seeds:
        rng = np.random.default_rng(seed)
        while True:
            [data], [took_off] = epidemics(draw(1, rng), rng)
            sd = 2 + 0.04 * data
            true = (np.abs(means - data) <= 3 * np.sqrt(sd**2 + variances)).all(axis=2).any(axis=0)
            if (not took_off if asked.minor else data[-1] > LARGE) and true.sum() > FEWEST_MATCHES:
                break
        targets = {"y": {"value": data.tolist(), "sd": sd.tolist()}}
        study = wavematch.Study(simulator=simulate, parameters=RANGES, targets=targets, seed=seed)
        with tempfile.TemporaryDirectory() as folder:
            result = wavematch.run(study, Path(folder) / "store.zarr", progress=False)
            kept = ~result.ruled_out(pd.DataFrame(x, columns=list(RANGES)))
            status = result.status()
        print(
            f"{seed:>4}{kept[true].mean():>8.3f}{true[kept].mean():>11.3f}{status['runs']:>7,}"
            f"{status['waves'][-1]['set_aside']:>11.0%}",
            *(f"\n  {warning}" for warning in status["warnings"]),
            flush=True,
        )


if __name__ == "__main__":
    main()
