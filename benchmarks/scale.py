"""One whole wave of a million trivial runs, against one of a tenth as many.

python benchmarks/scale.py [--runs N] [--replicates K ...]
"""

import argparse
import json
import subprocess
import sys
import tempfile
from pathlib import Path

from timed_wave import Timing, time_wave, verdict, write_study


def wave(runs: int, replicates: int) -> tuple[Timing, int]:
    """The wave's timing, and how many files and folders its store has."""
    with tempfile.TemporaryDirectory() as folder:
        study = write_study(Path(folder), runs // replicates, replicates)
        timing, store = time_wave(study, finish=True), study.with_name("store.zarr")
        command = [sys.executable, "-m", "wavematch", "status", str(store), "--json"]
        status = json.loads(subprocess.check_output(command))
        assert (status["state"], status["runs"], status["failed_runs"]) == ("finished", runs, 0)
        sizes = [path.stat().st_size for path in store.rglob("*")]
    print(
        f"{runs // replicates:>9,}{replicates:>11,}{1e6 * timing.stage / runs:>13.0f}"
        f"{1e6 * timing.stage_cpu / runs:>12.0f}{timing.whole:>9.0f}"
        f"{timing.peak_bytes / 1e6:>11,.0f}{len(sizes):>7,}{sum(sizes) / 1e6:>10.1f}",
        flush=True,
    )
    return timing, len(sizes)


def compare(runs: int, replicates: int) -> bool:
    print("   points replicates  simulate us  CPU us/run  whole s  driver MB  files  store MB")
    (small, _), (large, files) = wave(runs // 10, replicates), wave(runs, replicates)
    peak = large.peak_bytes / 1e9
    # Starting up and emulating cost a small wave more for each run, so the stage is the test.
    growth = large.stage / small.stage / 10
    measured = (
        f"{growth:.2f} times in the simulate stage, {large.stage_cpu / small.stage_cpu / 10:.2f} "
        f"by CPU time, {large.whole / small.whole / 10:.2f} for the whole command"
    )
    met = [
        verdict("  driver's memory", f"{peak:.2f} GB", "under 1.5 GB", peak < 1.5),
        verdict("  files and folders", f"{files:,}", "under 2,000", files < 2000),
        verdict("  cost of a run", measured, "at most 1.5", growth <= 1.5),
    ]
    return all(met)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--runs", type=int, default=1_000_000, help="in the larger wave")
    parser.add_argument("--replicates", type=int, nargs="+", default=[1, 1000])
    asked = parser.parse_args()
    if any(asked.runs % (10 * k) or asked.runs < 250 * k for k in asked.replicates):
        parser.error("a tenth of the runs must make a whole number of points, at least 25")
    met = [compare(asked.runs, replicates) for replicates in asked.replicates]
    sys.exit(not all(met))


if __name__ == "__main__":
    main()
