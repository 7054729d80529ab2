"""Spoil one target of a known-answer problem, and see what the study blames.

python benchmarks/no_match.py FOLDER [PROBLEM ...] [--seeds 1 2 3]

The seed draws the data, the target, and whether that is ten times too high or too low. A case that
some point can still match, or nearly, is drawn again.
"""

import argparse
import sys
from dataclasses import replace
from pathlib import Path

import numpy as np
from known_answer import Problem
from problems import PROBLEMS, write_study
from scipy.optimize import differential_evolution

import wavematch

PROBLEMS_TRIED = ["ridge8", "counts", "endemic", "series", "cycles", "outbreak"]
CLEARLY = 4.0  # above the default cut-off for every problem


def least(problem: Problem, targets: list[int]) -> float:
    """The least, over the box, of these targets' largest true implausibility."""

    def worst(columns: np.ndarray) -> np.ndarray:
        mean, variance = problem.moments(columns.T)
        values = np.abs(mean - problem.targets) / np.sqrt(problem.sds**2 + variance)
        return values[:, targets].max(axis=1)

    box, options = [(0, 1)] * problem.size, {"popsize": 30, "tol": 1e-3, "atol": 1e-3}
    return differential_evolution(
        worst, box, rng=0, polish=False, updating="deferred", vectorized=True, **options
    ).fun


def spoilt(problem: Problem, seed: int) -> tuple[Problem, int]:
    rng = np.random.default_rng(seed)
    while True:
        values = problem.with_random_data(int(rng.integers(2**32))).targets.copy()
        target = int(rng.integers(len(values)))
        values[target] *= rng.choice([0.1, 10])
        case = replace(problem, observed=tuple(values), waves={})
        if least(case, list(range(len(values)))) > CLEARLY:
            return case, target


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("folder", type=Path)
    parser.add_argument("problems", nargs="*", default=PROBLEMS_TRIED)
    parser.add_argument("--seeds", type=int, nargs="+", default=[1, 2, 3])
    asked, met = parser.parse_args(), []
    for name in asked.problems:
        for seed in asked.seeds:
            problem, target = spoilt(PROBLEMS[name], seed)
            study = write_study(name, asked.folder / f"{name}-{seed}", seed, problem)
            status = wavematch.run(study, study.with_name("store.zarr"), progress=False).status()
            found = status["no_match"] or {"out_of_reach": [], "in_conflict": []}
            beyond, conflict = (
                [int(each[2:-1]) for each in found[key]] for key in ("out_of_reach", "in_conflict")
            )
            claims = [[each] for each in beyond] + [conflict] * bool(conflict)
            sound = all(least(problem, claim) > 3 for claim in claims)
            first = [*beyond, *conflict][:1] == [target]
            met.append(status["state"] == "no match" and sound)
            print(
                f"{name}, seed {seed}: {status['state']} after {len(status['waves'])} waves and "
                f"{status['runs']:,} runs; out of reach {beyond}, in conflict {conflict}; "
                f"true: {sound}; spoilt {target}, named first: {first}",
                flush=True,
            )
    sys.exit(not all(met))


if __name__ == "__main__":
    main()
