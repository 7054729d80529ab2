"""Emulated against fixed variance, the comparison in section 4.1 of Andrianakis et al. 2017.

python benchmarks/variance.py FOLDER [mukwano] [ridge8] [--seeds 1 2 3] [--waves N]

Studies stay in FOLDER, and are not made again. It may be the folder given to mukwano.py.
"""

import argparse
from pathlib import Path

import mukwano
import pandas as pd
import problems
from timed_study import time_study

import wavematch

METHODS = ("emulated", "fixed")
YIELDS = (0.1, 0.25, 0.5, 0.65)


def waves_of(name: str, folder: Path, seed: int, variance: str, most: int | None) -> pd.DataFrame:
    if name == "mukwano":
        study = mukwano.write_study(folder, seed, variance)
    else:
        place = folder / f"{name}-{variance}-{seed}"
        study = problems.write_study(name, place, seed, variance=variance)
    time_study(study, "--workers", "2", *(["--waves", str(most)] if most else []))
    waves = wavematch.open_store(study.with_name("store.zarr")).waves.set_index("wave")
    return waves.assign(runs=waves["runs"].cumsum())[["runs", "log10_volume", "yield"]]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("folder", type=Path)
    parser.add_argument("problems", nargs="*", default=["ridge8", "mukwano"])
    parser.add_argument("--seeds", type=int, nargs="+", default=[1, 2, 3])
    parser.add_argument("--waves", type=int, help="stop the studies that are yet to be made early")
    asked = parser.parse_args()
    for name in asked.problems:
        tables = {}
        for method in METHODS:
            each = [waves_of(name, asked.folder, seed, method, asked.waves) for seed in asked.seeds]
            tables[method] = pd.concat(each, join="inner").groupby("wave").mean()
        print(f"\n{name}, the mean of {len(asked.seeds)} seeds")
        print(pd.concat(tables, axis=1).round(2).to_string())
        for level in YIELDS:
            runs = [table["runs"][table["yield"] >= level].min() for table in tables.values()]
            said = ["never" if pd.isna(count) else f"{count:,.0f}" for count in runs]
            saving = "" if "never" in said else f", a saving of {1 - runs[0] / runs[1]:.0%}"
            print(f"Runs to a yield of {level:.0%}: {said[0]} against {said[1]}{saving}")


if __name__ == "__main__":
    main()
