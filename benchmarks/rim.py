"""The share of all Mukwano's matches that a region keeps, those outside every region included.

python benchmarks/rim.py FOLDER [--seeds 1 2 3]

FOLDER holds the studies of mukwano.py. A closing wave's points cover a region over ten times the
final one. Fresh runs confirm the matches among a stratified sample of them, and each seed is judged
on the other seeds' points, which its networks have not seen.
"""

import argparse
from pathlib import Path

import numpy as np
import pandas as pd
from mukwano import REPLICATES, closing_variances, matches_among, write_study

import wavematch
from wavematch.emulators.mixture import DISTINCT
from wavematch.emulators.modes import separation

STRATA = [-np.inf, 3, 3.4, 4, 5, np.inf]  # of implausibility
EACH = 200


def survey(study: Path) -> tuple[pd.DataFrame, pd.DataFrame]:
    """Fresh runs at some of the closing wave's points, and those points with their weights."""
    result = wavematch.open_store(study.with_name("store.zarr"))
    (wave,) = closing_variances(study)
    names, runs = list(result.study.parameters), result.runs()
    points = runs.loc[runs["wave"] == wave, names].drop_duplicates(ignore_index=True)
    points["stratum"] = pd.cut(result.score(points)["implausibility"], STRATA, labels=False)
    points["weight"] = points.groupby("stratum")["stratum"].transform("size") / EACH
    points = points.groupby("stratum").sample(EACH, random_state=0).reset_index(drop=True)
    file = study.with_name("rim.csv")
    if not file.exists():
        spec = wavematch.load_study(study)
        fresh = wavematch.simulate(spec, points[names], replicates=REPLICATES, progress=False)
        fresh.to_csv(file, index=False)
    return pd.read_csv(file), points


def judge(study: Path, runs: pd.DataFrame, points: pd.DataFrame) -> pd.DataFrame:
    """The points that match by equation 10 with this study's discrepancy, and its verdicts."""
    result = wavematch.open_store(study.with_name("store.zarr"))
    (variance,) = closing_variances(study).values()
    point = runs.groupby("point").ngroup().to_numpy()
    kept = ~result.score(points[list(result.study.parameters)])["ruled_out"]
    apart = [
        separation(point, runs[name].to_numpy(), len(points), target.sd)
        for name, target in result.study.targets.items()
    ]
    points = points.assign(kept=kept.to_numpy(), one_mode=np.max(apart, axis=0) <= DISTINCT)
    return points[matches_among(runs, result.study, variance).to_numpy()]


def share(table: pd.DataFrame, column: str) -> str:
    mean = np.average(table[column], weights=table["weight"])
    error = np.linalg.norm(table["weight"] * (table[column] - mean)) / table["weight"].sum()
    return f"{mean:.0%} (standard error {error:.0%})"


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("folder", type=Path)
    parser.add_argument("--seeds", type=int, nargs="+", default=[1, 2, 3])
    asked = parser.parse_args()
    if len(set(asked.seeds)) < 2:
        parser.error("each seed is judged on another's points, so give at least two")
    studies = {seed: write_study(asked.folder, seed) for seed in asked.seeds}
    surveys = {seed: survey(study) for seed, study in studies.items()}
    for seed, study in studies.items():
        found = pd.concat(judge(study, *surveys[other]) for other in studies if other != seed)
        print(f"Seed {seed} keeps, of {len(found)} matches: {share(found, 'kept')}")
        print(f"  matches with one mode: {share(found, 'one_mode')}")
        print(f"  it keeps, of those: {share(found[found['one_mode']], 'kept')}")


if __name__ == "__main__":
    main()
