"""The HPV calibration, beside plain Monte Carlo search, and with flat priors.

python benchmarks/hpv.py STORE

The time means something only if STORE is new.
"""

import argparse
import sys
from pathlib import Path

import arviz
import numpy as np
import pandas as pd
from timed_study import measured, two_workers
from timed_wave import verdict

import wavematch
from wavematch.inference.predictive import goodness_of_fit
from wavematch.inference.priors import Priors
from wavematch.workflow.study import box_of

KEPT = 133  # best points of the search, as in the paper


def fits(study: wavematch.Study, points: pd.DataFrame, seed: int, where: dict) -> np.ndarray:
    outputs = wavematch.simulate(study, points, seed=seed, **where)[list(study.targets)]
    data, sd = np.array([(target.value, target.sd) for target in study.targets.values()]).T
    return goodness_of_fit(outputs.to_numpy(), data, sd**2)


def search(study: wavematch.Study, runs: int, where: dict) -> np.ndarray:
    """Fresh runs at the best of so many draws from the priors."""
    priors = Priors(box_of(study), tuple(map(study.priors.get, study.parameters)))
    values = study.from_unit(priors.draw((runs,), np.random.default_rng(1)))
    points = pd.DataFrame(values, columns=list(study.parameters))
    return fits(study, points.iloc[fits(study, points, 1, where).argsort()[:KEPT]], 2, where)


def compare_priors(study: wavematch.Study, store: Path, where: dict) -> None:
    """Equally long chains on the waves' emulators, with the priors and with flat ones."""
    sds = []
    for name, own in (("Flat", study.replace(priors={})), ("Informative", study)):
        found = wavematch.posterior(own, store, rounds=0, steps=5_200, **where)
        rhat = float(arviz.rhat(found.to_arviz()).to_array().max())
        print(f"{name} priors: R-hat {rhat:.2f}, fit {found.to_dict()['fit']['median']:.1f}")
        sds.append(study.to_unit(found.draws).std(axis=0))
    ratios = sds[0] / sds[1]
    print(f"Sd, flat over informed: median {np.median(ratios):.2f}, top {ratios.max():.2f}")


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("store", type=Path)
    store, study = parser.parse_args().store, wavematch.load_study("hpv")
    with two_workers() as where:
        with measured() as timing:
            informed = wavematch.posterior(study, store, **where)
        notes, minutes = informed.to_dict(), timing["whole"] / 60
        print(f"{informed}\n\n{notes['fit']}", flush=True)
        met = [
            verdict("Converged", str(informed.converged), "True", informed.converged),
            verdict(
                "Fit", f"{notes['fit']['median']:.1f}", "at most 45", notes["fit"]["median"] <= 45
            ),
            verdict(
                "Time", f"{minutes:.1f} min, {timing['gigabytes']:.1f} GB", "under 30", minutes < 30
            ),
        ]
        found = search(study, notes["runs"], where)
        print(
            f"{notes['runs']:,}-run search: median {np.median(found):.0f}, best {found.min():.0f}"
        )
        compare_priors(study, store, where)
    sys.exit(not all(met))


if __name__ == "__main__":
    main()
