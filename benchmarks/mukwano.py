"""The Mukwano study: its yield on fresh runs, and whether it keeps other seeds' matches.

python benchmarks/mukwano.py FOLDER [--seeds 1 2 3] [--draws 200]

Studies and runs stay in FOLDER, and are not made again.
"""

import argparse
import re
import sys
from itertools import permutations
from pathlib import Path

import numpy as np
import pandas as pd
import zarr
from timed_study import time_study
from timed_wave import verdict

import wavematch

DRAWS, REPLICATES = 200, 100


def write_study(folder: Path, seed: int, variance: str = "emulated") -> Path:
    study = folder / f"{variance}-{seed}" / "study.toml"
    if not study.exists():
        text = wavematch.init(study.parent, "mukwano").read_text()
        text = re.sub(r"(?m)^seed = \d+", f"seed = {seed}", text)
        study.write_text(text.replace("[waves]", f'[waves]\nvariance = "{variance}"'))
    return study


def closing_variances(study: Path) -> dict[int, np.ndarray]:
    """By closing wave, the observation error and discrepancy with which it cut."""
    store = study.with_name("store.zarr")
    group = zarr.open_group(store, mode="r")
    waves = [w["wave"] for w in wavematch.open_store(store).status()["waves"] if w["closing"]]
    return {wave: group[f"wave_{wave:03}/emulators/target_variance"][:] for wave in waves}


def matches_among(
    runs: pd.DataFrame, spec: wavematch.Study, variance: np.ndarray | None
) -> pd.Series:
    """Which points of `runs` match by equation 10.

    Their own means set the discrepancy, unless a `variance` gives it with the observation error.
    """
    outputs = runs.groupby("point")[list(spec.targets)]
    means = outputs.mean()
    value, sd = np.array([(target.value, target.sd) for target in spec.targets.values()]).T
    stated = sd**2 + 0.1 * means.var() if variance is None else variance
    implausibility = (means - value).abs() / np.sqrt(stated + outputs.var())
    return implausibility.max(axis=1) <= 3


def confirm(
    study: Path, count: int, variance: np.ndarray | None = None
) -> tuple[pd.DataFrame, pd.Series]:
    """Uniform draws from the final region, and which of them match on fresh runs."""
    file, spec = study.with_name(f"fresh-{count}.csv"), wavematch.load_study(study)
    if not file.exists():
        draws = wavematch.open_store(study.with_name("store.zarr")).sample(count)
        runs = wavematch.simulate(spec, draws, replicates=REPLICATES, progress=False)
        runs.to_csv(file, index=False)
    runs = pd.read_csv(file)
    return runs.groupby("point")[list(spec.parameters)].first(), matches_among(runs, spec, variance)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("folder", type=Path)
    parser.add_argument("--seeds", type=int, nargs="+", default=[1, 2, 3])
    parser.add_argument("--draws", type=int, default=DRAWS)
    asked = parser.parse_args()
    results, matches, met = {}, {}, []
    for seed in asked.seeds:
        study = write_study(asked.folder, seed)
        timing = time_study(study, "--workers", "2")
        results[seed] = wavematch.open_store(study.with_name("store.zarr"))
        points, matching = confirm(study, asked.draws)
        matches[seed], waves = points[matching], results[seed].waves
        runs, volume = waves["runs"].sum(), waves["log10_volume"].iloc[-1]
        each = (timing["emulate"] + timing["sample"] + timing["design"]) / len(waves)
        minutes, memory = timing["whole"] / 60, timing["gigabytes"]
        print(f"Seed {seed}, {len(waves)} waves")
        met += [
            verdict("  yield", f"{matching.mean():.1%}", "70%", matching.mean() >= 0.7),
            verdict("  runs", f"{runs:,}", "at most 60,000", runs <= 60_000),
            verdict("  log10 volume", f"{volume:.2f}", "at most -6", volume <= -6),
            verdict("  time", f"{minutes:.1f} min", "at most 30", minutes <= 30),
            verdict("  memory", f"{memory:.1f} GB", "at most 4", memory <= 4),
            verdict("  emulating and sampling", f"{each:.0f} s a wave", "under 60", each < 60),
        ]
        for variance in closing_variances(study).values():
            steady = confirm(study, asked.draws, variance)[1]
            print(f"  yield with the closing wave's discrepancy: {steady.mean():.1%}")
        for wave in results[seed].status()["waves"]:
            if wave["expected_loss"] is not None:
                print(f"  expected loss: {wave['expected_loss']:.1%}")
    for own, other in permutations(asked.seeds, 2):
        kept = 1 - results[own].score(matches[other])["ruled_out"].mean()
        what = f"Seed {own} keeps, of seed {other}'s {len(matches[other])} matches"
        met.append(verdict(what, f"{kept:.1%}", "90%", kept >= 0.9))
    sys.exit(not all(met))


if __name__ == "__main__":
    main()
