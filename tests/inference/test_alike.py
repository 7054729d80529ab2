"""Runs like the data, from a density whose two clumps are known exactly."""

import numpy as np
import pytest
from scipy.stats import chi2

from wavematch.inference.alike import Alike
from wavematch.inference.density import Density, Scales, Standard

SLOPES = np.array([[3.0, 6.0, 0.0], [1.0, -2.0, 4.0]])  # of the means after take-off
ODDS = np.array([2.0, 0.0])  # slopes of the log odds of take-off
SD, LOADINGS = np.array([0.5, 1.0, 0.8]), np.array([[1.0], [0.5], [-1.0]])
COVARIANCE = np.outer(SD, SD) * (np.eye(3) + LOADINGS @ LOADINGS.T)
TOOK_OFF, DIED = np.array([41.0, 39.0, 40.5]), np.zeros(3)
X = np.array([[0.0, 0.0], [0.02, -0.03]])  # near the origin, where the points' scale is straight


def density():
    last, bias = np.zeros((1, 3, 14)), np.zeros((1, 1, 14))
    last[0, :2, 0], last[0, :2, 1:4] = ODDS, SLOPES
    bias[0, 0, 1:7] = [40, 40, 40, *np.log(SD)]
    scales = Scales(Standard(np.zeros(2), np.ones(2)), np.ones(3), Standard(DIED, np.ones(3)))
    loadings = np.array([[LOADINGS, 0 * LOADINGS]])
    return Density(scales, np.zeros((1, 2, 1)), np.zeros((1, 1, 1)), last, bias, loadings)


@pytest.mark.parametrize(
    ("data", "mean", "covariance"),
    [(TOOK_OFF, 40 + X @ SLOPES, COVARIANCE), (DIED, np.zeros((2, 3)), np.eye(3))],
)
def test_moments_are_those_of_the_data_s_clump(data, mean, covariance):
    found, shared, own = Alike(density(), data).moments(X)
    np.testing.assert_allclose(found, mean, atol=1e-5)
    np.testing.assert_allclose(shared + own, [covariance] * 2, atol=1e-9)


def test_data_midway_get_the_moments_of_both_clumps():
    model = density()
    model.last_bias[0, 0, 4:7], model.loadings[:] = 0, 0
    mean, shared, own = Alike(model, np.full(3, 20.0)).moments(X[:1])
    np.testing.assert_allclose(mean, 20)
    np.testing.assert_allclose((shared + own)[0], np.eye(3) + 400)


def test_information_is_the_clump_s_and_that_of_its_chance():
    """From 40 times 400 scores, an entry errs by about 1% of the diagonal."""
    x, rng = np.zeros((40, 2)), np.random.default_rng(0)
    of_chance = np.outer(ODDS, ODDS) / 4
    exact = SLOPES @ np.linalg.solve(COVARIANCE, SLOPES.T) + of_chance
    found = Alike(density(), TOOK_OFF).information(x, rng).mean(axis=0)
    scale = np.sqrt(np.outer(np.diag(exact), np.diag(exact)))
    np.testing.assert_allclose(found / scale, exact / scale, atol=0.04)
    np.testing.assert_allclose(Alike(density(), DIED).information(x, rng)[0], of_chance, atol=1e-6)


def test_a_rare_wide_component_does_not_excuse_stray_data():
    model, stray = density(), TOOK_OFF + np.array([6, -6, 0])
    errors = TOOK_OFF - 40
    exact = chi2.sf(errors @ np.linalg.solve(COVARIANCE, errors), 3) / 2
    np.testing.assert_allclose(Alike(model, TOOK_OFF).chance(X[:1]), exact)
    model.last_bias[0, 0, 7:] = [np.log(1e-4), 40, 40, 40, 3, 3, 3]
    np.testing.assert_allclose(Alike(model, stray).chance(X[:1]), 1e-4, rtol=0.05)


def test_a_scale_is_undone():
    data = np.random.default_rng(0).standard_cauchy((200, 3))
    scales = Scales.of(X, data, np.full(3, 0.01))
    np.testing.assert_allclose(scales.undo(scales.data(data)), data, atol=1e-9)
