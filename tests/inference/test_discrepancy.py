"""The discrepancy against dense algebra, and the tail probability against chi-squared."""

import numpy as np
import pytest
from scipy import integrate, stats

from wavematch.inference.discrepancy import correlation, fit_prior
from wavematch.inference.peaks import has_several_peaks
from wavematch.inference.tail import batch_means_covariance, tail_probability, uninformative

INPUTS = np.array([[0.0], [0.3], [0.4], [1.0]])
RESIDUALS = np.array([0.5, 0.1, -0.2, 0.4])
NOISE, EXTRA = np.array([0.01, 0.04, 0.02, 0.09]), np.array([0.01, 0, 0.02, 0])


def test_with_a_fixed_sd_it_is_the_gaussian_closed_form():
    prior = fit_prior(RESIDUALS, NOISE, EXTRA, INPUTS, None, 0.3)
    rows = [np.repeat(own[None], 40_000, axis=0) for own in (RESIDUALS, EXTRA, INPUTS)]
    draws = prior.draw(*rows, np.random.default_rng(0))[0]
    process = 0.09 * correlation(INPUTS, prior.lengths)
    gain = process @ np.linalg.inv(process + np.diag(NOISE + EXTRA))
    mean, covariance = gain @ RESIDUALS, process - gain @ process
    np.testing.assert_allclose(draws.mean(axis=0), mean, atol=0.005)
    np.testing.assert_allclose(np.cov(draws.T), covariance, atol=0.0015)
    exact = stats.chi2(4).sf(mean @ np.linalg.solve(covariance, mean))
    assert tail_probability(draws) == pytest.approx(exact, abs=0.003)


@pytest.mark.parametrize("freedom", [None, 6.0])
def test_the_precisions_are_summed_out_under_their_priors(freedom):
    prior = fit_prior(RESIDUALS, NOISE, EXTRA, INPUTS, freedom, None)
    five_estimates = 1e-4 / prior.variances[0]
    logs, factors = np.linspace(-8, 16, 400), np.linspace(0.01, 8, 60)
    weights = stats.invgamma(1, scale=five_estimates).pdf(np.exp(logs)) * np.exp(logs)
    by_factor = stats.gamma(3, scale=1 / 3).pdf(factors) * (factors[1] - factors[0])
    if freedom is None:
        factors, by_factor = np.ones(1), np.ones(1)
    process = correlation(INPUTS, prior.lengths) / np.exp(logs)[:, None, None, None]
    covariance = process + np.array([np.diag(NOISE / own + EXTRA) for own in factors])
    misfit = np.linalg.inv(covariance) @ RESIDUALS @ RESIDUALS + np.linalg.slogdet(covariance)[1]
    exact = np.log(integrate.trapezoid(weights * (np.exp(-misfit / 2) @ by_factor), logs))
    found = prior.log_likelihood(RESIDUALS[None], EXTRA[None], INPUTS[None])
    assert found[0] == pytest.approx(exact, abs=0.01)


def test_a_bias_common_to_all_communities_is_not_taken_for_no_discrepancy():
    bias, noise = np.full(4, 0.5), np.full(4, 0.01)
    prior = fit_prior(bias, noise, 0 * noise, INPUTS, None, None)
    rows = [np.repeat(own[None], 2_000, axis=0) for own in (bias, 0 * noise, INPUTS)]
    assert tail_probability(prior.draw(*rows, np.random.default_rng(0))[0]) < 0.01


def test_batch_means_see_autocorrelation_and_give_the_same_tail_probability():
    draws = np.repeat(np.random.default_rng(0).normal([1, 0], 1, (20_000, 2)), 5, axis=0)
    assert np.trace(batch_means_covariance(draws)) / 2 == pytest.approx(5, rel=0.4)
    assert tail_probability(draws, True) == pytest.approx(stats.chi2(2).sf(1), abs=0.1)


def test_modes_and_silent_communities_are_noticed():
    rng = np.random.default_rng(0)
    assert has_several_peaks(rng.normal(rng.choice([-2, 2], 4_000, p=[0.3, 0.7])), 0.6)
    for draws in (rng.random(4_000), rng.standard_t(2, 4_000), rng.gamma(0.5, size=4_000)):
        assert not has_several_peaks(draws, 0.6)
    assert uninformative(np.array([0.01, 0.02, 0.005, 0.28]), False).tolist() == [0, 0, 0, 1]
