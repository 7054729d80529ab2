"""The mean's emulator against a known mean."""

import numpy as np

from wavematch.emulators.emulator import Points
from wavematch.emulators.evidence import Evidence
from wavematch.emulators.mean_fit import MeanFit
from wavematch.emulators.transform import Transform

LOG = Transform("log", 0.0, 1.0)


def growth(x):
    return np.exp(3 + 4 * x[:, 0])


def relative_errors(seed):
    """From means of two runs with an sd of half their mean: as fitted, and by the noisy slopes."""
    rng, count = np.random.default_rng(seed), 200
    x, grid = rng.random((count, 1)), rng.random((200, 1))
    evidence = Evidence(x, np.zeros(count, dtype=int), np.zeros(count, dtype=bool))
    means, rows = rng.gamma(8, growth(x) / 8), np.arange(count)
    fit = MeanFit(evidence, means, growth(x) ** 2 / 8, rows[:150], 50.0)
    candidate = fit.process(LOG)
    fitted = fit.with_rows(candidate, rows[150:]).mean(Points.at(grid))
    naive = candidate.hyperparameters.condition(fit.observations(LOG, rows)).mean(grid)
    return [np.log(LOG.inverse(each) / growth(grid)).mean() for each in (fitted, naive)]


def test_a_curved_scale_does_not_bias_noisy_means():
    fitted, naive = np.mean([relative_errors(seed) for seed in range(20)], axis=0)
    allowed = 4 * (8 * 200 * 20) ** -0.5  # four standard errors
    assert abs(fitted) < allowed
    assert naive > 3 * allowed
