"""Skewed errors, against the gamma distribution."""

import numpy as np
import pytest
from scipy import stats

from wavematch.inference.skew import skewness_of, straightened

GRID = np.linspace(-12, 60, 72_001)


@pytest.mark.parametrize("skewness", [-0.8, 0.0, 0.3, 1.0])
def test_errors_become_the_normal_scores_of_a_gamma_variable(skewness):
    shares = np.linspace(0.02, 0.98, 49)
    errors = stats.pearson3.ppf(shares, skewness)
    scores, _ = straightened(errors, np.full_like(errors, skewness))
    assert stats.norm.cdf(scores) == pytest.approx(shares, abs=0.003)
    assert not skewness or np.abs(stats.norm.cdf(errors) - shares).max() > 0.015


@pytest.mark.parametrize("skewness", [0.0, 0.7, 5.0])
def test_the_density_integrates_to_one_and_rules_nothing_out(skewness):
    scores, log_slope = straightened(GRID, np.full_like(GRID, skewness))
    assert (np.diff(scores) > 0).all()
    assert np.trapezoid(stats.norm.pdf(scores) * np.exp(log_slope), GRID) == pytest.approx(1, 1e-3)


def test_like_outputs_share_their_skewness_and_an_unlike_one_keeps_its_own():
    """Alone, 2,000 runs give a skewness near 0.8 with a standard error of 0.1."""
    truth = np.append(np.full(30, 0.8), -0.8)
    residuals = stats.pearson3.rvs(truth, size=(2_000, 31), random_state=0)
    found = skewness_of(1.3 * residuals, np.ones_like(residuals))
    assert np.sqrt(np.mean((found - truth)[:-1] ** 2)) < 0.05
    assert found[-1] == pytest.approx(-0.8, abs=0.35)


def test_runs_that_the_data_s_error_hides_do_not_count():
    rng = np.random.default_rng(0)
    plain, rare = rng.normal(size=(2_000, 1)), (rng.poisson(0.04, (2_000, 1)) - 0.04) / 0.2
    residuals, shares = np.vstack([plain, rare]), np.repeat([1.0, 0.04], 2_000)[:, None]
    assert skewness_of(residuals, shares) == pytest.approx(0, abs=0.17)
    assert skewness_of(residuals, np.ones_like(shares)) > 1


def test_a_constant_output_has_none():
    assert skewness_of(np.zeros((50, 1)), np.zeros((50, 1))) == 0
