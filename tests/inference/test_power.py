"""The power of a likelihood, where means that are linear in one parameter give it exactly."""

import numpy as np
import pytest

from wavematch.emulators.matching import Runs
from wavematch.inference.power import best_power, fit_powers

MEMBERS, OUTPUTS = 4, 6
X = np.linspace(-1, 1, 100)


def unit(output):
    return np.eye(OUTPUTS)[output]


def power_of(slopes, true_slope, sd=1.0, replicates=30, strays=0):
    """Each member takes the mean to be its row of `slopes` times the point, and the sd `sd`."""
    point = np.repeat(np.arange(len(X)), replicates)
    data = np.random.default_rng(0).normal(np.outer(X[point], true_slope))
    data[:strays] += 1_000 * true_slope
    logs = (slopes @ data.T)[..., None] * X - (slopes**2).sum(axis=1)[:, None, None] * X**2 / 2
    return best_power(logs / sd**2, np.full(len(X), -np.log(len(X))), point, point % MEMBERS)


def alike(slope):
    return np.tile(slope, (MEMBERS, 1))


@pytest.mark.parametrize(("sd", "exact"), [(1, 1), (0.5**0.5, 0.5), (0.5, 0.25), (2, 1)])
def test_it_undoes_a_variance_that_is_too_small_and_never_sharpens(sd, exact):
    """3,000 runs give it a standard error of about 3%."""
    assert power_of(alike(4 * unit(0)), 4 * unit(0), sd) == pytest.approx(exact, rel=0.1)


def test_an_ensemble_gets_about_the_power_of_its_mean_and_not_of_a_member():
    true = 2 * unit(0)
    slopes = true + 0.7 * unit(-1) + np.eye(OUTPUTS)[1 : 1 + MEMBERS]
    of_mean = pytest.approx(power_of(alike(slopes.mean(axis=0)), true), rel=0.07)
    assert power_of(slopes, true) == of_mean
    assert power_of(alike(slopes[0]), true) != of_mean


def test_it_is_one_where_any_power_finds_every_point():
    assert power_of(alike(5_000 * unit(0)), 5_000 * unit(0)) == pytest.approx(1, abs=0.01)


def test_a_few_wild_runs_do_not_flatten_the_likelihood():
    assert power_of(alike(4 * unit(0)), 4 * unit(0), strays=5) > 0.9


def test_runs_that_died_out_and_tell_nothing_do_not_widen_those_that_took_off():
    """The likelihood is exact for the one kind. It takes the other to be informative too."""
    rng, point = np.random.default_rng(0), np.arange(len(X)).repeat(30)
    alive = rng.random((len(point), 1)) < 0.6
    runs = Runs(X[:, None], point, alive * (100 + 4 * X[point, None]) * np.ones(1))

    def crossed(x, data):
        return -((data - 100 * (data > 50) - 4 * x.T) ** 2)[None] / 2

    powers = fit_powers(crossed, runs, np.ones(1), np.ones(len(X), bool), rng)
    died, took_off = powers(np.array([[0.0], [100.0]]))
    assert died < 0.2 < 0.85 < took_off
