"""The emulator posterior: against ABC with as many runs on three epidemics, and on Mukwano.

python benchmarks/emulator_posterior.py seir STORE [--seed N]
python benchmarks/emulator_posterior.py daily STORE [--seed N]
python benchmarks/emulator_posterior.py counts STORE [--seed N]
python benchmarks/emulator_posterior.py mukwano STORE

The waves are run unless STORE has them; `mukwano.py` leaves such a store for seed 1.
"""

import argparse
import sys
from pathlib import Path

import numpy as np
from timed_study import measured, two_workers
from timed_wave import verdict

import wavematch


def daily_cases(parameters: dict[str, float], rng: np.random.Generator) -> dict:
    """Ten weeks of a chain-binomial SIR epidemic, which starts from two cases and often dies."""
    susceptible, infected, cases = 2_000, 2, []
    for _ in range(70):
        new = rng.binomial(susceptible, -np.expm1(-parameters["contact"] * infected / 2_000))
        susceptible -= new
        infected += new - rng.binomial(infected, -np.expm1(-parameters["recovery"]))
        cases.append(rng.binomial(new, parameters["reported"]))
    return {"cases": np.array(cases)}


def daily() -> wavematch.Study:
    truth = {"contact": 0.38, "recovery": 0.17, "reported": 0.5}
    data = daily_cases(truth, np.random.default_rng(3))["cases"]
    return wavematch.Study(
        simulator=daily_cases,
        parameters={"contact": (0.2, 0.6), "recovery": (0.1, 0.3), "reported": (0.2, 0.8)},
        targets={"cases": {"value": data.tolist(), "sd": 1.5}},
    )


def reported_cases(parameters: dict[str, float], rng: np.random.Generator) -> dict:
    """Sixty days of a deterministic SIR epidemic, reported with negative-binomial noise."""
    infected, cases = parameters["seeded"], []
    susceptible = 1e5 - infected
    for _ in range(60):
        new = -susceptible * np.expm1(-parameters["contact"] * infected / 1e5)
        susceptible -= new
        infected = infected * np.exp(-parameters["recovery"]) + new
        cases.append(0.2 + parameters["reported"] * new)
    return {"cases": rng.negative_binomial(20, 20 / (20 + np.array(cases)))}


def counts() -> wavematch.Study:
    truth = {"contact": 0.45, "recovery": 0.16, "seeded": 30, "reported": 0.2}
    data = reported_cases(truth, np.random.default_rng(3))["cases"]
    return wavematch.Study(
        simulator=reported_cases,
        parameters={
            "contact": (0.25, 0.75),
            "recovery": (0.08, 0.28),
            "seeded": {"min": 10, "max": 100, "scale": "log"},
            "reported": (0.05, 0.35),
        },
        targets={"cases": {"value": data.tolist(), "sd": 1.0}},
    )


def against_abc(study: wavematch.Study, store: Path, where: dict) -> list[bool]:
    """Both methods get the same test sets, and the prior within the region."""
    keys = {"sets": 200, "ranks": 39, **where}
    emulated = wavematch.verify(study, store, method="emulator", **keys)
    runs = wavematch.open_store(store).status()["runs"]
    abc = wavematch.verify(study, store, method="abc", bank="region", runs=runs, **keys)
    print(f"{emulated}\n\nABC with {runs:,} runs, all of them within the region\n{abc}\n")
    return [
        verdict("SBC of the emulator posterior", str(emulated.p_values), "passes", emulated.passed)
    ]


def mukwano(study: wavematch.Study, store: Path, where: dict) -> list[bool]:
    wavematch.run(study, store, **where)
    with measured() as timing:
        found = wavematch.posterior(study, store, method="emulator", predictive_runs=1_000, **where)
    print(f"{found}\n\n{timing['whole'] / 60:.1f} min and {timing['gigabytes']:.1f} GB")
    outside = len(found.to_dict()["predictive"]["outside"])
    return [
        verdict("Converged", str(found.converged), "True", found.converged),
        verdict("Targets outside the 95% band", str(outside), "at most 3 of 18", outside <= 3),
    ]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("model", choices=["seir", "daily", "counts", "mukwano"])
    parser.add_argument("store", type=Path)
    parser.add_argument("--seed", type=int, default=1)
    asked = parser.parse_args()
    own = {"daily": daily, "counts": counts}.get(asked.model)
    study = own() if own else wavematch.load_study(asked.model)
    measure = mukwano if asked.model == "mukwano" else against_abc
    with two_workers() as where:
        met = measure(study.replace(seed=asked.seed), asked.store, where)
    sys.exit(not all(met))


if __name__ == "__main__":
    main()
