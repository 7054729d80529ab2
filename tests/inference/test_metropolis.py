"""The sampler against posteriors that are known exactly."""

from dataclasses import dataclass

import numpy as np
import pytest
from scipy import stats

from wavematch.emulators.box import Box
from wavematch.inference.convergence import Convergence, nested_rhat
from wavematch.inference.families import Prior
from wavematch.inference.priors import Priors
from wavematch.inference.problem import Confinement, NoData, Problem


@dataclass
class Given:
    function: object

    def log_likelihood(self, x, data, rows):
        return self.function(x, data[rows])


def cube(size, *members):
    box = Box(np.zeros(size), np.ones(size), np.zeros(size, dtype=bool))
    return Priors(box, members or (None,) * size)


def chains(problem, data=((0.0,),), steps=3_000, seed=1):
    rng, data = np.random.default_rng(seed), np.array(data)
    return problem.run(data, problem.scout(data, 300, rng), 4, steps, 1_000, rng).x


def z_score(x, law):
    """The largest error of a quantile, in Monte Carlo standard errors."""
    shares = np.array([0.05, 0.25, 0.5, 0.75, 0.95])
    size = Convergence.of(x[..., None]).size[0]
    found = (x.ravel()[:, None] < law.ppf(shares)).mean(axis=0)
    return np.abs((found - shares) / np.sqrt(shares * (1 - shares) / size)).max()


@pytest.mark.parametrize("subset", [None, 2])
def test_a_correlated_gaussian(subset):
    covariance = 0.02**2 * (0.2 * np.eye(4) + 0.8)
    law = stats.multivariate_normal([0.3, 0.4, 0.5, 0.6], covariance)
    problem = Problem(cube(4), Given(lambda x, _: law.logpdf(x)), subset=subset)
    [x] = chains(problem, steps=40_000 if subset else 3_000)
    assert Convergence.of(x).converged
    assert z_score(x[..., 0], stats.norm(0.3, 0.02)) < 4
    assert z_score(x[..., 3] - x[..., 2], stats.norm(0.1, 0.02 * 0.4**0.5)) < 4
    assert z_score(x[..., 0], stats.norm(0.3, 0.03)) > 4


def test_a_subset_step_moves_that_many_parameters():
    [x] = chains(Problem(cube(5), NoData(), subset=2), steps=300)
    assert set((np.abs(np.diff(x, axis=1)) > 1e-9).sum(axis=2).ravel()) == {0, 2}


def test_each_team_finds_its_own_conjugate_posterior_even_at_the_edge():
    def binomial(x, data):
        return stats.binom.logpmf(data[:, 0], 40, x[:, 0])

    x = chains(Problem(cube(1, Prior("beta", (0.8, 2.0))), Given(binomial)), [[0], [31]], 1_500)
    assert z_score(x[0, ..., 0], stats.beta(0.8, 42)) < 4
    assert z_score(x[1, ..., 0], stats.beta(31.8, 11)) < 4
    assert nested_rhat(x)[0] < 1.02


def test_separate_modes_get_their_weights():
    def two(x, _):
        first, second = (-((x - centre) ** 2).sum(axis=1) / 2e-4 for centre in (0.2, 0.8))
        return np.logaddexp(first, second + np.log(3))

    [x] = chains(Problem(cube(2), Given(two)), steps=12_000)
    assert (x[..., 0] > 0.5).mean() == pytest.approx(0.75, abs=0.07)


def test_a_noisy_estimate_of_the_likelihood_gives_the_exact_posterior():
    rng = np.random.default_rng(0)

    def noisy(x, _):
        return -(((x[:, 0] + 0.04 * rng.standard_normal(len(x)) - 0.5) / 0.03) ** 2) / 2

    [x] = chains(Problem(cube(1), Given(noisy)))
    assert z_score(x[..., 0], stats.norm(0.5, 0.05)) < 4
    assert z_score(x[..., 0], stats.norm(0.5, 0.03)) > 4


def test_chains_keep_to_a_region_and_weigh_it_by_the_prior():
    class Band:
        def contains(self, x):
            return (x[:, 0] > 0.4) & (x[:, 0] < 0.7)

    uniform = np.random.default_rng(0).uniform([0.4, 0], [0.7, 1], (500, 2))
    priors = cube(2, Prior("normal", (0.4, 0.1)), None)
    [x] = chains(Problem(priors, NoData(), Confinement(Band(), uniform)))
    assert z_score(x[..., 0], stats.truncnorm(0, 3, 0.4, 0.1)) < 4
    assert z_score(x[..., 1], stats.uniform()) < 4


def test_chains_that_disagree_or_stick_are_not_converged():
    x = np.random.default_rng(0).standard_normal((4, 500, 1))
    assert Convergence.of(x).converged
    assert not Convergence.of(x + np.array([0, 0, 0, 1.5])[:, None, None]).converged
    assert not Convergence.of(np.repeat(x[:, :10], 50, axis=1)).converged
    assert not Convergence.of(0 * x).converged
