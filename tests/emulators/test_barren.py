"""Where every run fails."""

import numpy as np
import pytest

from wavematch.emulators.barren import find_barren

X, FRESH = np.random.default_rng(0).random((2, 400, 5))


def fails(x):
    return x[:, 0] + x[:, 3] > 1.2


def test_a_slanting_edge_is_learned():
    inside = find_barren(X, fails(X)).holds(FRESH)
    assert fails(FRESH)[inside].mean() > 0.97
    assert inside[fails(FRESH)].mean() > 0.8


@pytest.mark.parametrize("rate", [0.01, 0.3, 0.6])
def test_failures_at_random_mark_no_place(rate):
    assert find_barren(X, np.random.default_rng(1).random(len(X)) < rate) is None


def test_a_mended_fault_is_forgotten():
    assert find_barren(X, fails(X) & (np.arange(len(X)) < 350)) is None
