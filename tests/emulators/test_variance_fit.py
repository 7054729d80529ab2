"""The variance emulator against a known variance."""

import numpy as np
import pytest

from wavematch.emulators.criterion import Criterion
from wavematch.emulators.emulator import Points
from wavematch.emulators.evidence import Evidence
from wavematch.emulators.job import Job
from wavematch.emulators.summaries import summarise
from wavematch.emulators.variance_fit import fit_log_variance, log_variances


def errors_under_heavy_tails(seed):
    """Of the emulated log variance, and of the best constant for Gaussian runs. The truth is 3."""
    rng = np.random.default_rng(seed)
    point = np.repeat(np.arange(80), 20)
    summary = summarise(point, rng.standard_t(3, len(point)), 80)
    evidence = Evidence(rng.random((80, 3)), np.zeros(80, dtype=int), np.zeros(80, dtype=bool))
    job = Job(0, Criterion(0.0, 0.1, 3.0, 0.0), 0.1, (summary,), 0)
    surface = fit_log_variance(job, evidence, summary, rng).tested
    errors = surface.mean(Points.at(rng.random((500, 3)))) - np.log(3)
    return np.sqrt(np.mean(errors**2)), abs(log_variances(summary, 1e-3)[0].mean() - np.log(3))


def test_heavy_tails_are_not_mistaken_for_an_uneven_variance():
    emulated, gaussian = np.mean([errors_under_heavy_tails(seed) for seed in range(20)], axis=0)
    assert emulated < 0.27  # 0.21, with a standard error of 0.02
    assert gaussian > emulated  # though it is told that the variance is constant


def floor(runs, target, sd):
    summary = summarise(np.arange(len(runs)) // 2, runs.astype(float), len(runs) // 2)
    return Job(0, Criterion(target, sd**2, 3.0, 0.0), sd**2, (summary,), 0).variance_floor(summary)


@pytest.mark.parametrize("unit", [1.0, 0.001])
def test_a_count_that_is_mostly_zero_has_the_floor_of_a_rare_case(unit):
    runs = 7 + unit * np.random.default_rng(0).poisson(0.2, 400)
    assert floor(runs, 7 + unit, 0.1 * unit) == pytest.approx(0.015 * unit**2)
    near, sd = 0.1 * unit, 0.01 * unit
    assert near / np.sqrt(sd**2 + floor(runs, 7 + near, sd)) > 3  # no cases still do not match


def test_other_outputs_without_variance_in_places_keep_a_floor_that_sways_nothing():
    rng = np.random.default_rng(0)
    x = rng.random(200).repeat(2)
    clipped, glitches = np.maximum(rng.normal(size=400), 0), x + 100 * (rng.random(400) < 0.05)
    assert floor(clipped, 5, 1.0) == 0.01
    assert floor(glitches, 50, 10.0) == 1
