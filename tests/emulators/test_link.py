"""A variance that is emulated from the mean, against its known value."""

import numpy as np
import pytest

from wavematch.emulators.emulator import Points
from wavematch.emulators.evidence import Evidence
from wavematch.emulators.matching import Runs
from wavematch.emulators.mean_fit import MeanFit
from wavematch.emulators.prediction import emulate_all
from wavematch.emulators.region import Region
from wavematch.emulators.transform import Transform

from ..serial import in_turn
from .one_wave import wave

X = np.random.default_rng(1).random((5_000, 4))
SIZES = {"size": 4, "points": 150, "replicates": 3}


def cases(x):
    return np.exp(4 + 2 * np.sin(5 * x[:, 0] + 3 * x[:, 1]) + 3 * x[:, 2] * x[:, 3])


def reported(x, rng):
    return rng.negative_binomial(100, 100 / (100 + cases(x)))


def error(emulation, variance):
    emulated = emulation.cut.emulators[0].modes[0].simulator_variance(Points.at(X))
    return np.sqrt(np.mean(np.log(emulated / variance) ** 2))


@pytest.fixture(scope="module")
def linked():
    return wave(reported, [100], 2.0, **SIZES)


def test_the_mean_halves_the_error_in_a_counts_variance(linked):
    variance = cases(X) + cases(X) ** 2 / 100
    plain = wave(reported, [100], 2.0, linking=False, **SIZES)
    assert error(linked, variance) < 0.5 * error(plain, variance)
    assert "variance from the mean" in linked.diagnoses[0].form
    assert "variance from the mean" not in plain.diagnoses[0].form


def leverages(emulation, mean):
    """At the points whose true mean is about this."""
    [terms] = emulation.cut.emulators[0].terms(Points.at(X[np.abs(cases(X) / mean - 1) < 0.1]))
    return terms.leverage


@pytest.mark.parametrize("mean", [68, 163])
def test_an_error_in_the_mean_moves_the_edge_by_the_slope_of_equation_6(linked, mean):
    """These are the two edges. Below the target the variance grows towards it."""
    slope = 3 * (1 + mean / 50) / (2 * np.sqrt(4 + mean + mean**2 / 100))
    expected = 1 + np.sign(100 - mean) * slope
    assert np.median(leverages(linked, mean)) == pytest.approx(expected, abs=0.1)
    assert abs(expected - 1) > 0.3


@pytest.mark.parametrize("keys", [{"linking": False}, {"caution": 0.0}])
def test_without_a_link_or_without_caution_the_edge_stays(keys):
    assert (leverages(wave(reported, [100], 2.0, **SIZES, **keys), 68) == 1).all()


def test_the_short_cuts_give_the_plain_computations_answers(linked):
    plain = linked.cut.by_target(X)[:, 0]
    score, ruled_out = Region((linked.cut,)).score(X)
    np.testing.assert_allclose(score, plain, rtol=1e-6)
    np.testing.assert_array_equal(linked.cut.passes(X, 3), plain <= 3)
    assert 0 < ruled_out.mean() < 1


def test_a_variance_that_ignores_the_mean_is_still_found():
    def model(x, rng):
        return rng.normal(cases(x), 2 * np.exp(2 * x[:, 3]))

    variance = 4 * np.exp(4 * X[:, 3])
    # Six coefficients from 165 sample variances on 2 degrees of freedom would err by 0.19.
    assert error(wave(model, [100], 2.0, **SIZES), variance) < 0.38
    assert np.log(variance).std() > 1


def test_processes_are_linked_in_a_wave_whose_network_goes_unused():
    def rippling(x, rng):
        """Too fast for the network."""
        return rng.poisson(np.exp(4 + 2 * np.sin(25 * x[:, 0] + 9 * x[:, 1])))

    found = wave(rippling, [100], 2.0, size=5, points=420, replicates=2)
    assert "Gaussian process" in found.diagnoses[0].form
    assert "variance from the mean" in found.diagnoses[0].form


def test_a_points_own_runs_do_not_move_the_mean_that_its_variance_learns_from():
    rng, rows = np.random.default_rng(0), np.arange(40)
    evidence = Evidence(rng.random((50, 1)), np.zeros(50, dtype=int), np.arange(50) >= 40)
    means = rng.normal(np.sin(9 * evidence.x[:, 0]), 0.1)
    fit = MeanFit(evidence, means, np.full(50, 0.01), rows, 0.1)
    found = fit.process(Transform("linear", 0.0, 1.0))
    unseen = fit.unseen(found, np.array([7, 45]))
    others = fit.observations(found.transform, np.delete(rows, 7))
    assert unseen[0] == pytest.approx(
        found.hyperparameters.condition(others).mean(evidence.x)[7], abs=1e-3
    )
    fitted = found.surface.process.mean(evidence.x)
    assert unseen[1] == pytest.approx(fitted[45])
    assert abs(unseen[0] - fitted[7]) > 2e-3


def test_emulators_for_a_likelihood_keep_the_two_apart():
    rng, every = np.random.default_rng(0), np.ones(165, dtype=bool)
    x, point = rng.random((165, 4)), np.arange(165).repeat(3)
    runs = Runs(x, point, reported(x[point], rng)[:, None].astype(float))
    evidence = Evidence(x, np.zeros(165, dtype=int), np.arange(165) >= 150)
    found = emulate_all(runs, evidence, every, np.array([100.0]), np.array([4.0]), rng, in_turn)
    assert found.cut.emulators[0].modes[0].link is None
