import numpy as np
from scipy.special import expit

from wavematch.emulators import activation
from wavematch.emulators.activation import activate
from wavematch.emulators.compiler import FEWEST, compiled

ULP = np.finfo(np.float32).eps
SIZES = np.geomspace(1e-20, 80, FEWEST, dtype=np.float32)
X = np.stack([-SIZES, SIZES])


def error(x):
    activate(found := x.copy())
    return np.abs(found / (x * expit(-x.astype(float))) - 1).max()


def test_the_series_and_numpy_are_both_exact_to_single_precision(without_avx512):
    assert error(X[:, ::10]) <= 4 * ULP
    assert not compiled(activation._by_series).signatures
    assert error(X) <= 4 * ULP
    assert compiled(activation._by_series).signatures


def test_a_shorter_series_is_not(without_avx512, monkeypatch):
    monkeypatch.setattr(activation, "TAYLOR", activation.TAYLOR[1:])
    assert error(X) > 10 * ULP


def test_huge_values_pass_or_vanish_and_nan_stays_nan(without_avx512):
    x = np.tile(np.float32([-1e30, -90, 90, 1e20, np.nan]), (FEWEST, 1))
    activate(found := x.copy())
    assert (found[:, :2] == x[:, :2]).all()
    assert (np.abs(found[:, 2:4]) < 1e-14).all()
    assert np.isnan(found[:, 4]).all()
