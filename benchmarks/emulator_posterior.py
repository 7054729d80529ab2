"""The emulator posterior: on SEIR against ABC with as many runs, and on Mukwano.

python benchmarks/emulator_posterior.py seir STORE
python benchmarks/emulator_posterior.py mukwano STORE

The waves are run unless STORE has them; `mukwano.py` leaves such a store for seed 1.
"""

import argparse
import sys
from pathlib import Path

from timed_study import measured, two_workers
from timed_wave import verdict

import wavematch


def seir(store: Path, where: dict) -> list[bool]:
    """Both methods get the same test sets, and the prior within the region."""
    keys = {"sets": 200, "ranks": 39, **where}
    emulated = wavematch.verify("seir", store, method="emulator", **keys)
    runs = wavematch.open_store(store).status()["runs"]
    abc = wavematch.verify("seir", store, method="abc", bank="region", runs=runs, **keys)
    print(f"{emulated}\n\nABC with {runs:,} runs, all of them within the region\n{abc}\n")
    return [
        verdict("SBC of the emulator posterior", str(emulated.p_values), "passes", emulated.passed)
    ]


def mukwano(store: Path, where: dict) -> list[bool]:
    wavematch.run("mukwano", store, **where)
    with measured() as timing:
        found = wavematch.posterior(
            "mukwano", store, method="emulator", predictive_runs=1_000, **where
        )
    print(f"{found}\n\n{timing['whole'] / 60:.1f} min and {timing['gigabytes']:.1f} GB")
    outside = len(found.to_dict()["predictive"]["outside"])
    return [
        verdict("Converged", str(found.converged), "True", found.converged),
        verdict("Targets outside the 95% band", str(outside), "at most 3 of 18", outside <= 3),
    ]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("model", choices=["seir", "mukwano"])
    parser.add_argument("store", type=Path)
    asked = parser.parse_args()
    with two_workers() as where:
        met = {"seir": seir, "mukwano": mukwano}[asked.model](asked.store, where)
    sys.exit(not all(met))


if __name__ == "__main__":
    main()
