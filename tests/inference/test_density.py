"""When a density is learned, and its arithmetic against dense algebra and quadrature."""

import numpy as np
import pytest
import torch
from scipy.special import softmax
from scipy.stats import multivariate_normal

from wavematch.emulators.residual import tensor
from wavematch.inference.density import Scales, join
from wavematch.inference.density_training import COMPONENTS, _Members
from wavematch.inference.scatter import looks_gaussian


def members(outputs, seed=0):
    """Two members with random weights, in torch and frozen."""
    rng = np.random.default_rng(seed)
    model = _Members(3, rng.normal(0, 0.5, (2, COMPONENTS, 1 + 2 * outputs)), rng)
    with torch.no_grad():
        model.last += tensor(rng.normal(0, 0.1, model.last.shape))
        model.loadings *= 3
    data = rng.gamma(2, 5, (500, outputs))
    scales = Scales.of(np.random.default_rng(0).random((50, 3)), data, np.full(outputs, 0.25))
    return model, model.frozen(scales), rng.random((5, 3)), data[:5]


def test_factors_give_the_density_of_the_full_covariance():
    _, density, x, data = members(9)
    inputs, scaled = density.scales.points(x[0]), density.scales.data(data[0])
    hidden = np.tanh(inputs @ density.first[1] + density.first_bias[1, 0])
    columns = np.append(inputs, hidden) @ density.last[1] + density.last_bias[1, 0]
    odds, means, log_sds = np.split(columns.reshape(COMPONENTS, -1), [1, 10], axis=1)
    parts = [
        multivariate_normal.pdf(scaled, mean, np.outer(sd, sd) * (np.eye(9) + own @ own.T))
        for mean, sd, own in zip(means, np.exp(log_sds), density.loadings[1], strict=True)
    ]
    dense = np.log(softmax(odds[:, 0]) @ parts) + 9 / 2 * np.log(2 * np.pi)
    found = density.members(x, data)[1, 0] - density.scales.log_slope(data[0])
    assert found == pytest.approx(dense)


def test_training_and_use_see_one_density():
    model, density, x, data = members(9)
    given = (density.scales.points(x), density.scales.data(data))
    trained = model.log_density(*(tensor(part).expand(2, -1, -1) for part in given))
    used = density.members(x, data) - density.scales.log_slope(data)
    np.testing.assert_allclose(trained.detach().numpy(), used, atol=1e-4)


def test_crossing_points_with_data_gives_the_density_of_each_pair():
    _, density, x, data = members(9)
    pairs = [density.members(x, np.tile(row, (len(x), 1))) for row in data[:3]]
    np.testing.assert_allclose(density.crossed(x, data[:3]), np.stack(pairs, axis=1))


def test_an_ensemble_integrates_to_one_in_the_data_s_own_units():
    """So its score can be set against the emulators'."""
    _, density, x, _ = members(1)
    density = join([density, members(1, seed=1)[1]])
    grid = np.sinh(np.linspace(-300, 300, 60_001))
    values = np.exp(density.log_density(np.tile(x[0], (len(grid), 1)), grid[:, None]))
    assert np.trapezoid(values, grid) / np.sqrt(2 * np.pi) == pytest.approx(1, abs=0.005)


@pytest.mark.parametrize(("count", "size"), [(200, 1), (200, 3), (2_000, 60)])
def test_tails_and_clumps_are_told_from_a_correlated_gaussian(count, size):
    rng = np.random.default_rng(0)
    plain = rng.normal(size=(40, count, size)) + rng.normal(size=(40, count, 1))
    heavy = plain / np.sqrt(rng.chisquare(3, (40, count, 1)) / 3)
    clumped = plain + 12 * (rng.random((40, count, 1)) < 0.4)
    passes = [sum(map(looks_gaussian, samples)) for samples in (plain, heavy, clumped)]
    assert passes[0] >= 39
    assert max(passes[1:]) <= 4
