"""The variance emulator against a known variance."""

import numpy as np

from wavematch.emulators.emulator import Points
from wavematch.emulators.evidence import Evidence
from wavematch.emulators.summaries import summarise
from wavematch.emulators.variance_fit import fit_log_variance, log_variances


def errors_under_heavy_tails(seed):
    """Of the emulated log variance, and of the best constant for Gaussian runs. The truth is 3."""
    rng = np.random.default_rng(seed)
    point = np.repeat(np.arange(80), 20)
    summary = summarise(point, rng.standard_t(3, len(point)), 80)
    evidence = Evidence(rng.random((80, 3)), np.zeros(80, dtype=int), np.zeros(80, dtype=bool))
    surface = fit_log_variance(evidence, summary, 1e-3, None, rng)[0]
    errors = surface.mean(Points.at(rng.random((500, 3)))) - np.log(3)
    return np.sqrt(np.mean(errors**2)), abs(log_variances(summary, 1e-3)[0].mean() - np.log(3))


def test_heavy_tails_are_not_mistaken_for_an_uneven_variance():
    emulated, gaussian = np.mean([errors_under_heavy_tails(seed) for seed in range(20)], axis=0)
    assert emulated < 0.27  # 0.21, with a standard error of 0.02
    assert gaussian > emulated  # though it is told that the variance is constant
