"""The emulators' likelihood of a skewed series, against the exact one."""

from dataclasses import replace

import numpy as np
import pytest
from scipy import stats
from scipy.special import log_softmax

from wavematch.emulators.evidence import Evidence
from wavematch.emulators.matching import Runs
from wavematch.emulators.prediction import emulate_all
from wavematch.inference.emulated import fit_emulated, is_gaussian
from wavematch.inference.power import fit_powers
from wavematch.inference.scatter import Scatter
from wavematch.workflow.records import pack, unpack

from ..serial import in_turn

DAYS, SHAPE, POINTS = np.linspace(0, 1, 16), 5, 80
VARIANCE = np.full(len(DAYS), 0.1**2)
GRID = np.linspace(0, 1, 101)[:, None]


def cases(x):
    return stats.gamma(SHAPE, scale=20 * np.exp(x * (0.5 + DAYS)) / SHAPE)


@pytest.fixture(scope="module")
def fitted():
    rng = np.random.default_rng(0)
    x, point = rng.random((POINTS, 1)), np.arange(POINTS).repeat(8)
    runs, near = Runs(x, point, cases(x[point]).rvs(random_state=rng)), np.ones(POINTS, bool)
    evidence = Evidence(x, np.zeros(POINTS, int), np.arange(POINTS) >= 60)

    found = emulate_all(runs, evidence, near, cases(0.5).mean(), VARIANCE, rng, in_turn)
    errors = np.array([diagnosis.standardised for diagnosis in found.diagnoses]).T
    return fit_emulated(found.cut, runs, near, errors, VARIANCE, GRID, rng), runs, near


def divergence(model):
    """Kullback and Leibler's, of its posterior from the exact one, over many data sets."""
    rng = np.random.default_rng(1)
    data = cases(rng.random((150, 1))).rvs(random_state=rng)
    exact = log_softmax(cases(GRID).logpdf(data[:, None]).sum(axis=2), axis=1)
    rows = np.arange(len(data)).repeat(len(GRID))
    own = model.log_likelihood(np.tile(GRID, (len(data), 1)), data, rows).reshape(exact.shape)
    return (np.exp(exact) * (exact - log_softmax(own, axis=1))).sum(axis=1).mean()


def test_the_skew_is_found_and_brings_the_posterior_near_the_exact_one(fitted):
    model, runs, near = fitted
    assert np.median(model.scatter.skewness) == pytest.approx(2 / SHAPE**0.5, abs=0.15)
    assert is_gaussian(model, runs, near, np.random.default_rng(0))
    unskewed = replace(model, scatter=replace(model.scatter, skewness=None))
    assert divergence(model) < 0.05 < divergence(unskewed) / 2


def test_denoising_brings_means_and_variances_nearer_the_truth(fitted):
    def errors(model):
        found, truth = model.predict(GRID), cases(GRID)
        ratios = np.array([found.mean / truth.mean(), found.variance / truth.var()])
        return np.log(ratios).var(axis=1).mean(axis=1)

    model = fitted[0]
    plain = replace(model, denoiser=None)
    assert (errors(model) < errors(plain)).all()
    assert divergence(model) < 0.75 * divergence(plain)


@pytest.mark.parametrize("components", [1, 3])
def test_crossing_points_with_data_gives_the_likelihood_of_each_pair(fitted, components):
    model, data, x = fitted[0], fitted[1].outputs[:4], GRID[::20]
    if components > 1:
        rng = np.random.default_rng(0)
        scatter = Scatter.fit(rng.random((300, 1)), rng.normal(size=(300, len(DAYS))), 3, 0)
        model = replace(model, scatter=scatter)
    pairs = model.log_likelihood(np.tile(x, (4, 1)), data, np.arange(4).repeat(len(x)))
    np.testing.assert_allclose(model.crossed(x, data), pairs.reshape(1, 4, -1))


def test_a_power_mends_a_likelihood_that_is_too_narrow_and_spares_a_sound_one(fitted):
    model, runs, near = fitted
    scatter = replace(model.scatter, covariance=model.scatter.covariance / 3, skewness=None)
    narrow = replace(model, scatter=scatter)
    rng = np.random.default_rng(0)
    sound, low = (fit_powers(each.crossed, runs, VARIANCE, near, rng) for each in (model, narrow))
    assert low.values.max() < 0.4 < 0.9 < sound.values.min()
    assert divergence(unpack(*pack(replace(narrow, powers=low)))) < divergence(narrow) / 3


def test_the_stored_model_gives_the_same_likelihood(fitted):
    model, data, rows = fitted[0], fitted[1].outputs, np.arange(len(GRID))
    stored = unpack(*pack(model)).log_likelihood(GRID, data, rows)
    np.testing.assert_array_equal(stored, model.log_likelihood(GRID, data, rows))
