"""A Gaussian process's variance beside a jump, and on outputs that have none."""

from dataclasses import replace

import numpy as np
import pytest

from wavematch.emulators.emulator import Points
from wavematch.emulators.gp import GaussianProcess
from wavematch.emulators.kernel import Kernel
from wavematch.emulators.local_errors import LEAST_FACTOR, PRIOR_WEIGHT, local_errors

from .one_wave import wave

BOX = np.random.default_rng(0).random((20_000, 2))
SD = 0.01


def past_the_jump(x):
    return x[:, 1] - 0.3 - 0.4 * x[:, 0] ** 2


def jumping(x):
    return x[:, 0] + 0.15 * (past_the_jump(x) > 0)


def fitted(mean, seed=0, **options):
    def model(x, rng):
        return rng.normal(mean(x), SD)

    keys = {"size": 2, "points": 200, "replicates": 4, "seed": seed, "local": True}
    return wave(model, [0.6], SD, **keys | options).cut


@pytest.fixture(scope="module")
def cuts():
    return [fitted(jumping, seed) for seed in range(3)]


def test_errors_beside_a_jump_are_of_their_stated_size(cuts):
    points, gross = Points.at(BOX), []
    for cut in cuts:
        [mode], [terms] = cut.emulators[0].modes, cut.emulators[0].terms(points)
        errors = np.abs(mode.expected(points) - jumping(BOX)) / np.sqrt(terms.emulator)
        gross.append([np.mean(errors > 3), np.mean(errors / np.sqrt(terms.local) > 3)])
        distance = np.abs(past_the_jump(BOX))
        assert np.median(terms.local[distance < 0.02]) > 2
        assert np.median(terms.local[distance > 0.2]) < 1
    plain, local = np.mean(gross, axis=0)
    assert local < plain / 3


def test_the_shortcuts_give_the_plain_scores(cuts):
    cut = cuts[0]
    criterion = replace(cut.emulators[0].criterion, error_weight=3.0, least_margin=2.0)
    cut = replace(cut, emulators=(replace(cut.emulators[0], criterion=criterion),))
    plain = cut.by_target(BOX)[:, 0]
    np.testing.assert_allclose(cut.implausibility(BOX), plain, rtol=1e-6)
    np.testing.assert_array_equal(cut.passes(BOX, 3), plain <= 3)


def test_the_factor_is_a_weighted_mean_of_the_neighbours_excess(cuts):
    local, x = cuts[0].emulators[0].modes[0].local, BOX[:600]
    at, own = (local.kernel.features(each)[:-2].T for each in (x, local.x))
    squares = (((at[:, None] - own) / local.kernel.lengthscale) ** 2).sum(axis=2)
    weights = np.exp(-squares / 2) * local.weight
    expected = 1 + weights @ local.excess / (PRIOR_WEIGHT + weights.sum(axis=1))
    np.testing.assert_allclose(local.factor(x), expected.clip(LEAST_FACTOR), rtol=1e-6)


def test_they_are_used_only_if_asked_for():
    assert fitted(jumping, local=False).emulators[0].modes[0].local is None


def process_at(x, rng):
    """Its values are a draw from its own prior."""
    ones, noise = np.ones(2), np.full(len(x), 1e-3)
    kernel = Kernel(0 * ones, 0 * ones, ones, 0.1 * ones, 1.0, ones, 1.0, rough=True)
    y = np.linalg.cholesky(kernel(x, x) + np.diag(noise)) @ rng.standard_normal(len(x))
    return GaussianProcess(kernel, 0.0, x, y, noise, np.arange(len(x)))


def test_a_process_that_is_right_seldom_gets_them():
    rng = np.random.default_rng(1)
    found = [local_errors(process_at(rng.random((150, 2)), rng), 0.0) for _ in range(40)]
    assert sum(each is not None for each in found) <= 2


@pytest.mark.parametrize("x", [BOX[:3], np.repeat(BOX[:4], 10, axis=0)], ids=["few", "coinciding"])
def test_points_without_neighbours_to_measure_by_get_none(x):
    assert local_errors(process_at(x, np.random.default_rng(0)), 0.0) is None
