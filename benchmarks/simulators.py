"""Milliseconds of CPU time for one run of each bundled model, after compilation.

python benchmarks/simulators.py [--runs N]
"""

import argparse
import pkgutil
import time
import tomllib
from importlib.resources import files

import numpy as np

from wavematch.simulators.builtin import BUILTINS

MUKWANO_MATCH = {
    **{"mhag": 0.364, "whag": 0.357, "mag": 0.03, "atp": 0.0603, "rtp": 2.88},
    **{"lmhc": 0.03, "lwhc": 0.218, "dlp": 12.1, "sy2": 1990.2, "sy3": 2001.8},
    **{"hacr1": 3.44, "lacr1": 0.452, "mhc1": 0.279, "fhc1": 0.291},
    **{"hacr2": 2.16, "lacr2": 0.0728, "mhc2": 0.154, "fhc2": 0.346},
    **{"hacr3": 2.32, "lacr3": 0.199, "mhc3": 0.376, "fhc3": 0.0628},
}
CASES: list[tuple[str, str, dict[str, float] | None]] = [
    ("mukwano", "at a matching point", MUKWANO_MATCH),
    ("mukwano", "across the box", None),
    ("seir-one", "mobility 0.015", {"mobility": 0.015}),
    ("seir-one", "across the box", None),
    ("seir", "mobility 0.015, jumps 0.0005", {"mobility": 0.015, "jump_probability": 0.0005}),
    ("seir", "across the box", None),
]


def draw_points(model: str, count: int, rng: np.random.Generator) -> list[dict[str, float]]:
    study = files("wavematch") / "examples" / model / "study.toml"
    box = tomllib.loads(study.read_text(encoding="utf-8"))["parameters"]
    return [{n: rng.uniform(r["min"], r["max"]) for n, r in box.items()} for _ in range(count)]


def time_runs(model: str, points: list[dict[str, float]], rng: np.random.Generator) -> list[float]:
    simulate = pkgutil.resolve_name(BUILTINS[model])
    simulate(points[0], rng)
    milliseconds = []
    for point in points:
        start = time.thread_time()
        simulate(point, rng)
        milliseconds.append(1000 * (time.thread_time() - start))
    return milliseconds


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--runs", type=int, default=200, help="runs for each row")
    runs = parser.parse_args().runs
    rng = np.random.default_rng(1)
    print(f"{'model':<10}{'where':<30}{'mean ms':>9}{'median':>9}{'max':>9}")
    for model, where, point in CASES:
        ms = time_runs(model, [point] * runs if point else draw_points(model, runs, rng), rng)
        print(f"{model:<10}{where:<30}{np.mean(ms):9.2f}{np.median(ms):9.2f}{max(ms):9.2f}")


if __name__ == "__main__":
    main()
