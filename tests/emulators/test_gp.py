import pickle
from dataclasses import replace

import gpytorch
import numpy as np
import pytest
import torch

from wavematch.emulators.gp import BASIS, GaussianProcess, choose_basis
from wavematch.emulators.gp_training import Model, Observations, export, train
from wavematch.emulators.kernel import Kernel, warp


def observations(count, seed=0):
    rng = np.random.default_rng(seed)
    x = rng.random((count, 3))
    noise = (0.05 + 0.1 * x[:, 0]) ** 2
    y = truth(x) + np.sqrt(noise) * rng.standard_normal(count)
    return Observations(x, y, noise, np.zeros(count, dtype=bool))


def truth(x):
    return np.sin(5 * x[:, 0]) + 2 * x[:, 1]


def kernel(rough):
    bend, lengthscale = np.array([2.0, 0, -1]), np.array([0.7, 2, 4])
    slopes = np.array([0.1, 0.5, 0.01])
    return Kernel(bend, np.full(3, 0.5), np.full(3, 0.3), lengthscale, 1.3, slopes, 4.0, rough)


def by_hand(k, a, b):
    def inputs(x):
        low, high = np.expm1(2.0), np.expm1(1.0)
        columns = [np.log(1 + low * x[:, 0]) / 2, x[:, 1], 1 - np.log(1 + high * (1 - x[:, 2]))]
        return (np.array(columns).T - 0.5) / 0.3

    a, b = inputs(a), inputs(b)
    r = np.linalg.norm((a[:, None] - b) / k.lengthscale, axis=2)
    matern = (1 + 5**0.5 * r + 5 * r**2 / 3) * np.exp(-(5**0.5) * r)
    return 1.3 * (matern if k.rough else np.exp(-(r**2) / 2)) + (a * k.slope_variance) @ b.T + 4


def dense(k, data, x):
    total, cross = by_hand(k, data.x, data.x) + np.diag(data.noise), by_hand(k, x, data.x)
    mean = 0.4 + cross @ np.linalg.solve(total, data.y - 0.4)
    return mean, by_hand(k, x, x) - cross @ np.linalg.solve(total, cross.T)


@pytest.mark.parametrize("rough", [False, True])
@pytest.mark.parametrize("count", [30, 900])
def test_exact_predictions_equal_dense_algebra(count, rough):
    data, k = observations(count), kernel(rough)
    process = GaussianProcess(k, 0.4, data.x, data.y, data.noise, np.arange(count))
    x = observations(count, seed=1).x  # as many as the training points, which gpytorch mistakes
    mean, covariance = dense(k, data, x)
    np.testing.assert_allclose(process.mean(x), mean, atol=1e-6)
    np.testing.assert_allclose(process.covariance(x), covariance, atol=1e-7)
    np.testing.assert_allclose(process.variance(x), np.diag(covariance), atol=1e-7)
    assert process.mean(x[:1]) == pytest.approx(mean[0], abs=1e-6)
    without_noise = replace(process, noise=np.full(count, data.noise.mean()))
    assert np.abs(without_noise.mean(x) - mean).max() > 1e-3


@pytest.mark.parametrize("rough", [False, True])
def test_the_sparse_form_is_close_to_dense_algebra_on_many_points(rough):
    data, k = observations(1500), kernel(rough)
    basis = choose_basis(k, data.x, data.noise)
    assert len(basis) <= BASIS
    process = GaussianProcess(k, 0.4, data.x, data.y, data.noise, basis)
    x = observations(200, seed=1).x
    mean, covariance = dense(k, data, x)
    sd = np.sqrt(np.diag(covariance))
    assert np.mean(((process.mean(x) - mean) / sd) ** 2) < 0.05
    ratio = np.sqrt(process.variance(x)) / sd
    assert ratio.min() > 0.9  # where a full basis loses information, it says so
    assert np.median(ratio) < 1.15


@pytest.mark.parametrize("basis", [np.arange(60), np.arange(0, 60, 3)])
def test_leave_one_out_equals_refitting(basis):
    data = observations(60)
    process = GaussianProcess(kernel(False), 0.4, data.x, data.y, data.noise, basis)
    means, variances = process.leave_one_out()
    for row in (1, 17, 59):
        ignored = replace(process, noise=np.where(np.arange(60) == row, 1e12, data.noise))
        assert ignored.mean(data.x[[row]])[0] == pytest.approx(means[row], abs=1e-5)
        assert ignored.variance(data.x[[row]])[0] == pytest.approx(variances[row], abs=1e-5)


@pytest.mark.parametrize("rough", [False, True])
def test_likelihood_gradient_and_predictions_equal_gpytorchs_own(rough):
    data = observations(850)
    model = Model(data, rough)
    with torch.no_grad():
        model.bend.copy_(torch.tensor([1.0, -0.5, 0.2]))
        model.log_nuggets.fill_(-40)
    learned = [model.bend, model.log_amplitude, model.smooth.raw_lengthscale]
    x = observations(20, seed=1).x
    with gpytorch.settings.max_cholesky_size(10_000):
        exact = gpytorch.mlls.ExactMarginalLogLikelihood(model.likelihood, model)
        theirs = -850 * exact(model(*model.train_inputs), model.train_targets)
        ours = model.negative_log_likelihood() + 425 * np.log(2 * np.pi)
        assert ours.item() == pytest.approx(theirs.item(), abs=1e-3)
        pairs = zip(*(torch.autograd.grad(loss, learned) for loss in (ours, theirs)), strict=True)
        for own, other in pairs:
            np.testing.assert_allclose(own, other, rtol=1e-3, atol=1e-3)
        with torch.no_grad():
            predicted = model.eval()(torch.tensor(x))
            mean, variance = predicted.mean, predicted.variance
    k = export(model, 0.0, 1.0).kernel
    process = GaussianProcess(k, 0.0, data.x, data.y, data.noise, np.arange(850))
    np.testing.assert_allclose(process.mean(x), mean, atol=1e-5)
    np.testing.assert_allclose(process.variance(x), variance, atol=1e-7)


@pytest.mark.parametrize("units", [1e-9, 1.0, 1e9])
def test_training_is_calibrated_in_any_units_and_finds_the_inert_input(units):
    data = observations(150)
    data = replace(data, y=units * data.y, noise=units**2 * data.noise)
    learned = train(data, steps=50)
    process, x = learned.condition(data), observations(300, seed=1).x
    errors = process.mean(x) / units - truth(x)
    assert errors.std() < 0.04
    assert 0.2 < np.mean(errors**2 / (process.variance(x) / units**2)) < 2.5
    assert learned.kernel.lengthscale[2] > 5 * learned.kernel.lengthscale[0]


def test_a_process_travels_without_its_factors():
    data = observations(300)
    process = GaussianProcess(kernel(False), 0.4, data.x, data.y, data.noise, np.arange(300))
    before = process.variance(data.x)
    sent = pickle.dumps(process)
    assert len(sent) < 30_000
    np.testing.assert_array_equal(pickle.loads(sent).variance(data.x), before)


@pytest.mark.parametrize("bend", [1e-12, 9e-4, 2e-3, 7.0])
def test_warping_is_exact_however_slight_the_bend(bend):
    x = np.linspace(0, 1, 1001)
    exact = np.log1p(np.expm1(bend) * x) / bend
    warped = warp(np.array([x, 1 - x]).T, np.array([bend, -bend]))
    assert np.abs(warped - np.array([exact, 1 - exact]).T).max() < 1e-12


def test_a_straight_axis_beside_a_bent_one_is_left_as_it_is():
    x = np.random.default_rng(0).random((100, 2))
    warped = warp(x, np.array([0.0, 2.0]))
    np.testing.assert_array_equal(warped[:, 0], x[:, 0])
    assert (warped[:, 1] > x[:, 1]).all()
