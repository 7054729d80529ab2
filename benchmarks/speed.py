"""How fast the command line answers, points are scored, and cost grows with the runs.

python benchmarks/speed.py
"""

import subprocess
import sys
import tempfile
import time
from pathlib import Path

import numpy as np
import pandas as pd
from problems import PROBLEMS, write_study
from threadpoolctl import threadpool_limits
from timed_study import time_study
from timed_wave import verdict

import wavematch
from wavematch.workflow.history import History
from wavematch.workflow.store import Store


def timed(*command: str) -> float:
    start = time.perf_counter()
    subprocess.run([sys.executable, "-m", "wavematch", *command], check=True, capture_output=True)
    return time.perf_counter() - start


def scoring(store: Path) -> list[bool]:
    x = np.random.default_rng(0).random((1_000_000, 8))
    result, points = wavematch.open_store(store), pd.DataFrame(x, columns=PROBLEMS["ridge8"].names)
    rates = []
    # The first call also loads the emulators and compiles.
    for method in (result.score, result.score, result.ruled_out):
        with threadpool_limits(1):
            start = time.perf_counter()
            method(points)
            rates.append(len(x) / (time.perf_counter() - start))
    first, again, rate = rates
    print(f"Exact implausibilities: {first:,.0f} points a second at first, then {again:,.0f}")
    # Few uniform points reach the later waves, so points around the region are compared too.
    near = result.sample(20_000).to_numpy() + np.random.default_rng(1).normal(0, 0.02, (20_000, 8))
    x = np.vstack([x[:80_000], near.clip(0, 1)])
    history = History(Store.open(store))
    cuts = [history.cut(wave) for wave in result.waves["wave"]]
    plain = np.any([cut.by_target(x).max(axis=1) > cut.cutoff for cut in cuts], axis=0)
    points = pd.DataFrame(x, columns=points.columns)
    differ = (
        (result.score(points)["ruled_out"] != plain) | (result.ruled_out(points) != plain)
    ).sum()
    return [
        verdict("Verdicts on one core", f"{rate:,.0f} points a second", "200,000", rate >= 200_000),
        verdict("Verdicts unlike the plain ones", f"{differ} of {len(x):,}", "none", differ == 0),
    ]


def main() -> None:
    seconds = float(np.median([timed("--help") for _ in range(5)]))
    met = [verdict("wavematch --help", f"{seconds:.2f} s", "under 0.5 s", seconds < 0.5)]
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        seconds = timed("run", "seir", "--store", f"{folder}/seir", "--workers", "2")
        seconds += timed("report", f"{folder}/seir", "--out", f"{folder}/seir.html")
        met.append(verdict("The demo", f"{seconds:.0f} s", "under 120 s", seconds < 120))
        small = time_study(write_study("ridge8", folder / "small"), "--workers", "2")
        met += scoring(folder / "small" / "store.zarr")
        study = write_study("ridge8", folder / "large", points=800, validation_points=200)
        large = time_study(study, "--workers", "2")
    outside = [timing["whole"] - timing["simulate"] for timing in (small, large)]
    for what, growth in (
        ("Time outside the simulator", outside[1] / outside[0]),
        ("Memory", large["gigabytes"] / small["gigabytes"]),
    ):
        met.append(
            verdict(f"{what}, ten times the runs", f"{growth:.1f} times", "10", growth <= 10)
        )
    sys.exit(not all(met))


if __name__ == "__main__":
    main()
