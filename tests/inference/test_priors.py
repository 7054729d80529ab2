import numpy as np
import pytest
from scipy import special, stats

from wavematch.emulators.box import Box
from wavematch.inference.families import Prior, from_interval, from_numbers
from wavematch.inference.priors import Priors, distribution
from wavematch.inference.sensitivity import strengthened

LOW, HIGH = 0.05, 0.8
CDFS = {
    Prior("uniform"): stats.uniform(0, 1).cdf,
    Prior("log-uniform"): stats.loguniform(0.01, 1).cdf,
    Prior("normal", (0.2, 0.3)): stats.norm(0.2, 0.3).cdf,
    Prior("log-normal", (-1.0, 0.7)): lambda v: stats.norm(-1, 0.7).cdf(np.log(v)),
    Prior("logit-normal", (0.5, 0.8)): lambda v: stats.norm(0.5, 0.8).cdf(special.logit(v)),
    Prior("gamma", (2.0, 6.0)): stats.gamma(2, scale=1 / 6).cdf,
    Prior("beta", (0.7, 3.0)): stats.beta(0.7, 3).cdf,
}


def one(prior, log=False):
    return Priors(Box(np.array([LOW]), np.array([HIGH]), np.array([log])), (prior,))


@pytest.mark.parametrize("log", [False, True])
@pytest.mark.parametrize("prior", CDFS, ids=lambda prior: prior.family)
def test_density_and_quantiles_are_scipys_cut_to_the_range(prior, log):
    priors, cdf = one(prior, log), CDFS[prior]
    edges = np.linspace(0, 1, 4001)[:, None]
    expected = (cdf(priors.box.from_unit(edges)[:, 0]) - cdf(LOW)) / (cdf(HIGH) - cdf(LOW))
    density = np.exp(priors.log_density((edges[1:] + edges[:-1]) / 2))
    np.testing.assert_allclose(density.cumsum() / density.sum(), expected[1:], atol=1e-5)
    np.testing.assert_allclose(priors.quantiles(expected[:, None]), edges, atol=1e-8)


def test_no_prior_is_flat_on_the_parameters_own_scale():
    priors = one(None, log=True)
    assert priors.box.from_unit(priors.quantiles(np.array([[0.5]]))) == pytest.approx(0.2)


@pytest.mark.parametrize("family", ["normal", "log-normal", "logit-normal", "gamma", "beta"])
@pytest.mark.parametrize(("ends", "level"), [((0.04, 0.08), 0.95), ((0.001, 0.9), 0.8)])
def test_a_prior_fitted_to_an_interval_has_it(family, ends, level):
    law = distribution(from_interval(family, *ends, level), 0, 1)
    np.testing.assert_allclose(law.cdf(np.array(ends)), [(1 - level) / 2, (1 + level) / 2], 1e-6)


@pytest.mark.parametrize("family", ["log-normal", "gamma", "beta"])
def test_a_prior_given_by_moments_has_them(family):
    law = distribution(from_numbers(family, {"mean": 0.3, "sd": 0.1}), 0, 1)
    assert (law.mean(), law.std()) == pytest.approx((0.3, 0.1))


@pytest.mark.parametrize("prior", list(CDFS)[2:], ids=lambda prior: prior.family)
def test_a_stronger_prior_is_narrower(prior):
    sds = [strengthened(one(prior), strength).ladder().std() for strength in (0.1, 1, 10)]
    assert sds[0] > sds[1] > sds[2]
    assert strengthened(one(prior), 0).flat
