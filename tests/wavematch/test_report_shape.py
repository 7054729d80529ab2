"""Statements about the region, checked on shapes whose answers are known."""

import numpy as np
import pytest

from wavematch.reporting import shape
from wavematch.reporting.projection import _Grid


def uniform_where(inside, size=4):
    x = np.random.default_rng(0).random((300_000, size))
    return x[inside(*x.T)][:3_000]


def test_an_untouched_box_yields_no_claim():
    x = np.random.default_rng(0).random((3_000, 22))
    assert (shape.effective_shares(x) > shape.LOOSE).all()
    assert shape.ties(x) == []
    assert shape.pressed_edges(x) == []
    assert (shape.windows(x) == (0, 1)).all()


def test_two_far_patches_count_as_constrained():
    x = uniform_where(lambda a, b, c, d: abs(c - 0.5) > 0.4)
    assert shape.effective_shares(x)[2] == pytest.approx(0.2, abs=0.03)
    assert shape.most_constrained(x)[0] == 2


def test_a_ridge_is_a_tie_with_a_direction():
    (tie,) = shape.ties(uniform_where(lambda a, b, c, d: abs(b + d - 1) < 0.05))
    assert tie.members == (1, 3)
    assert tie.correlation < -0.9


def test_a_ring_is_a_tie_without_correlation():
    (tie,) = shape.ties(
        uniform_where(lambda a, b, c, d: abs(np.hypot(a - 0.5, b - 0.5) - 0.4) < 0.02)
    )
    assert tie.members == (0, 1)
    assert abs(tie.correlation) < 0.1


def test_a_sum_of_three_is_one_tie():
    (tie,) = shape.ties(uniform_where(lambda a, b, c, d: abs(a + b + c - 1.5) < 0.02))
    assert set(tie.members) == {0, 1, 2}
    assert tie.left < 0.1


def test_only_a_region_that_reaches_an_end_presses_on_it():
    x = uniform_where(lambda a, b, c, d: (a > 0.7) & (abs(b - 0.3) < 0.2) & (c < 0.4))
    assert shape.pressed_edges(x) == [(0, "upper"), (2, "lower")]


def test_unvisited_cells_stay_unknown():
    grid = _Grid((0, 1), np.tile([0.0, 1.0], (3, 1)), 2)
    x = np.array([[0.1, 0.9, 0.3], [0.2, 0.8, 0.6], [0.9, 0.9, 0.5]])
    grid.record(x, np.array([2.0, 1.0, 7.0]))
    found = grid.projection(x[:2], volume=0.05)
    np.testing.assert_array_equal(found.implausibility, [[np.nan, 1], [np.nan, 7]])
    np.testing.assert_allclose(found.depth, [[np.nan, 0.2], [np.nan, np.nan]])
