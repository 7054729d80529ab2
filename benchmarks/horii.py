"""Horii et al. 2024 at the paper's sizes: ABC and the empirical likelihood, judged by SBC.

python benchmarks/horii.py FOLDER

FOLDER gets the stores and their reports. Times mean something only if it starts empty.
"""

import argparse
import sys
import time
from pathlib import Path

import numpy as np
from timed_study import measured, two_workers
from timed_wave import verdict

import wavematch
from wavematch.workflow.analysis import open_analysis
from wavematch.workflow.posterior import prepare

ABC = {"method": "abc", "runs": 85_000, "summaries": "cumulative", "scaled": False}
ABC |= {"adjust": False, "weight": "epanechnikov", "centroid": 0.001, "bandwidth": 0.1}
CHAIN = {"method": "empirical", "chains": 1, "steps": 75_000}
CHECKS = {"predictive_sets": 100, "predictive_runs": 500, "predictive_summaries": "cumulative"}


def study(example: str, outputs: list[str], length: int, sets: int) -> wavematch.Study:
    """SBC makes its own data, so the targets only name the outputs. They are counted exactly."""
    return wavematch.load_study(example).replace(
        targets={name: {"value": [0] * length, "sd": 1} for name in outputs},
        posterior={"exact": True},
        verify={"sets": sets, "ranks": 50},
    )


def tell(title: str, found: wavematch.Verification, uniform: bool) -> list[bool]:
    print(f"\n{title}\n{found}\n", flush=True)
    met = []
    for name, p_value in found.p_values.items():
        if uniform:
            met.append(verdict(f"  {name}: p", f"{p_value:.3f}", "above 0.01", p_value > 0.01))
            continue
        low, high = (51 * (found.ranks[name] == end).mean() for end in (0, 50))
        shaped = p_value < 0.01 and min(low, high) > 1.5
        ends = f"{low:.1f} and {high:.1f} times uniform"
        met.append(verdict(f"  {name}: end ranks", ends, "U-shaped", shaped))
    return met


def time_chain(intervals: wavematch.Study, store: Path, where: dict) -> float:
    """One chain in this process, on the mean data of the two-parameter case."""
    with open_analysis(intervals, store, None, False, False, client=where["client"]) as analysis:
        problem = prepare(analysis, "empirical", 0).solver
    data, rng = problem.likelihood.facts[..., 0].mean(axis=0)[None], np.random.default_rng(1)
    problem.solve(data, 50, 1, 300, rng)  # loads the compiled code
    start = time.perf_counter()
    problem.solve(data, 50, 1, 75_000, rng)
    return time.perf_counter() - start


def reproduce(folder: Path, where: dict) -> list[bool]:
    one = study("seir-one", ["new_infections_1"], 3_000, 1_000)
    two = study("seir", ["new_infections_1", "new_infections_2"], 3_000, 1_666)
    intervals = study("seir", ["interval_infections_1", "interval_infections_2"], 5, 1_666)
    intervals = intervals.replace(posterior={"grid": [17, 10], "runs": 170 * 5_000})
    met = []
    for name, own in (("one", one), ("two", two)):
        store = folder / f"{name}.zarr"
        wavematch.verify(own, store, **ABC, sets=20, **where)  # runs the bank
        with measured() as timing:
            found = wavematch.verify(own, store, **ABC, **where)
        met += tell(f"ABC, {name}-parameter case", found, uniform=True)
        each = 1_000 * timing["whole"] / own.verify.sets
        met.append(verdict("  a posterior, all told", f"{each:.0f} ms", "under 50", each < 50))
    usual = wavematch.verify(two, store, method="abc", runs=85_000, summaries="binned", **where)
    print(f"\nABC with binned summaries and default settings, two-parameter case\n{usual}\n")
    print(wavematch.verify(one, folder / "one.zarr", **ABC, sweep=True, **where).to_dict()["best"])

    grid = {"summaries": "binned", "grid": 17, "runs": 17 * 5_000}
    found = wavematch.verify(one, folder / "one.zarr", **CHAIN, **grid, **CHECKS, **where)
    met += tell("Empirical likelihood, one-parameter case", found, uniform=False)
    passed = found.to_dict()["predictive"]["passed"]
    met.append(verdict("  predictive checks that pass", str(passed), "most of 100", passed > 50))
    found = wavematch.verify(intervals, folder / "intervals.zarr", **CHAIN, **where)
    met += tell("Empirical likelihood, two-parameter case", found, uniform=False)
    seconds = time_chain(intervals, folder / "intervals.zarr", where)
    return [*met, verdict("A chain of 75,000 steps", f"{seconds:.2f} s", "under 2", seconds < 2)]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("folder", type=Path)
    folder = parser.parse_args().folder
    with measured() as timing, two_workers() as where:
        met = reproduce(folder, where)
    minutes, memory = timing["whole"] / 60, timing["gigabytes"]
    met.append(verdict("Time", f"{minutes:.1f} min", "under 45", minutes < 45))
    met.append(verdict("Memory", f"{memory:.1f} GB", "under 4", memory < 4))
    for store in folder.glob("*.zarr"):
        wavematch.report(store, store.with_suffix(".html"))
    sys.exit(not all(met))


if __name__ == "__main__":
    main()
