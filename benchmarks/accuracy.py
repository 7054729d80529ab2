"""Recall and precision with default settings, on problems whose answer is known.

python benchmarks/accuracy.py [PROBLEM ...] [--seeds 1 2 3] [--random-data]
"""

import argparse
import math
import sys
import tempfile
from pathlib import Path

import pandas as pd
from problems import PROBLEMS, write_study
from timed_study import time_study
from timed_wave import verdict

import wavematch
from wavematch.workflow.plan import make_goal

POINTS = 4000


def steps_found(waves: list[dict]) -> list[str]:
    names = [sorted([*wave["whole_numbers"], *wave["step_widths"]]) for wave in waves]
    return [
        f"steps from wave {wave['wave']}: {', '.join(now) or 'none'}"
        for wave, before, now in zip(waves, [[], *names], names, strict=False)
        if now != before
    ]


def measure(name: str, seeds: list[int], random_data: bool) -> pd.DataFrame:
    problem, rows, truth = PROBLEMS[name], [], None
    for seed in seeds:
        if random_data:
            problem, truth = PROBLEMS[name].with_random_data(seed), None
        with tempfile.TemporaryDirectory() as folder:
            study = write_study(name, Path(folder), seed, problem)
            timing = time_study(study, "--workers", "2")
            result = wavematch.open_store(study.with_name("store.zarr"))
            cutoff = make_goal(result.study).cutoff
            if truth is None:
                values = result.study.from_unit(problem.true_points(POINTS, cutoff))
                truth = pd.DataFrame(values, columns=problem.names)
            drawn = problem.to_unit(result.sample(POINTS).to_numpy())
            row = {
                "recall": 1 - result.score(truth)["ruled_out"].mean(),
                "precision": problem.matches(drawn, cutoff).mean(),
                "runs": result.waves["runs"].sum(),
                "seconds": timing["whole"],
            }
            status = result.status()
            losses = [wave["estimated_loss"] or 0 for wave in status["waves"]]
        rows.append(row)
        print(
            f"{name:<9}{seed:>4}{row['recall']:>8.3f}{row['precision']:>11.3f}{row['runs']:>7,}"
            f"{row['seconds']:>9.0f}",
            f"{1 - math.prod(1 - loss for loss in losses):>15.1%}",
            f"{status['waves'][-1]['estimated_precision'] or math.nan:>20.3f}",
            *(f"\n  {line}" for line in [*steps_found(status["waves"]), *status["warnings"]]),
            flush=True,
        )
    return pd.DataFrame(rows)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("problems", nargs="*", default=list(PROBLEMS), help=", ".join(PROBLEMS))
    parser.add_argument("--seeds", type=int, nargs="+", default=[1, 2, 3])
    parser.add_argument(
        "--random-data", action="store_true", help="give each seed its own truth and noisy targets"
    )
    asked = parser.parse_args()
    print("problem  seed  recall  precision   runs  seconds  estimated loss  estimated precision")
    found = {name: measure(name, asked.seeds, asked.random_data) for name in asked.problems}
    if "ridge8" in found and not asked.random_data:
        recall, precision = found["ridge8"][["recall", "precision"]].min()
        seconds = found["ridge8"]["seconds"].max()
        met = [
            verdict("ridge8's least recall", f"{recall:.3f}", "0.95", recall >= 0.95),
            verdict("ridge8's least precision", f"{precision:.3f}", "0.80", precision >= 0.8),
            verdict("ridge8's longest study", f"{seconds:.0f} s", "30 s", seconds <= 30),
        ]
        sys.exit(not all(met))


if __name__ == "__main__":
    main()
