"""A bent funnel, whose straightening map is known."""

import numpy as np
import pytest

from wavematch.emulators import transport as module
from wavematch.emulators.transport import Transport


def funnel(count, seed, size=6):
    """Points, and the Gaussian ones that they were made from."""
    straight = np.random.default_rng(seed).standard_normal((count, size))
    x, bounded = straight.copy(), 2 * np.tanh(straight / 2)
    noise = 0.05 * np.exp(0.3 * x[:, 1]) * x[:, -1]
    x[:, -1] = 3 * x[:, 0] + 0.3 * bounded[:, 0] * bounded[:, 1] + noise
    return x, straight


def test_it_finds_the_noise_behind_a_bend_that_no_straight_fit_does():
    x, straight = funnel(2_000, 1)
    found = Transport.fit(funnel(2_000, 0)[0]).forward(x)[0]
    assert abs(np.corrcoef(found[:, -1], straight[:, -1])[0, 1]) > 0.9
    errors = x[:, -1] - x[:, :-1] @ np.linalg.lstsq(x[:, :-1], x[:, -1], rcond=None)[0]
    assert abs(np.corrcoef(errors, straight[:, -1])[0, 1]) < 0.4


@pytest.mark.parametrize("size", [3, 30])
def test_the_inverse_and_the_jacobian_are_exact_even_far_from_the_points(size):
    transport = Transport.fit(funnel(500, 0, size)[0])
    x = funnel(8, 1, size)[0] * np.arange(1, 9)[:, None] ** 0.5
    straight, log_jacobian = transport.forward(x)
    back, again = transport.inverse(straight)
    np.testing.assert_allclose(back, x, atol=1e-8)
    np.testing.assert_allclose(again, log_jacobian, atol=1e-8)
    moved = [transport.forward(x + step)[0] - straight for step in 1e-7 * np.eye(size)]
    numeric = np.linalg.slogdet(np.stack(moved, axis=2) / 1e-7)[1]
    np.testing.assert_allclose(numeric + np.log(transport.spread).sum(), log_jacobian, atol=1e-3)
    assert np.ptp(log_jacobian) > 0.1


def test_the_map_is_the_same_without_the_compiler(monkeypatch):
    transport, x = Transport.fit(funnel(500, 0, 5)[0]), funnel(50, 1, 5)[0]
    expected = np.column_stack(transport.forward(x))
    monkeypatch.setattr(module, "compiled", lambda loop: None)
    np.testing.assert_allclose(np.column_stack(transport.forward(x)), expected, atol=1e-10)
