import math

import numba
import numpy as np

from wavematch.emulators import exponential
from wavematch.emulators.compiler import FEWEST, compiled
from wavematch.emulators.exponential import exp_in_place

ULP = np.finfo(float).eps


def exponents():
    """Every magnitude, and the joins between the series' pieces."""
    joins = (np.arange(-1000, 1000) + 0.5) * math.log(2)
    return np.concatenate([-np.geomspace(1e-18, 700, 2 * FEWEST), joins, [0.0, 1e-15]])


def error(found, x):
    return np.abs(found / np.array([math.exp(each) for each in x]) - 1).max()


def test_the_series_is_as_exact_as_the_c_library(without_avx512):
    x = exponents()
    table = x.reshape(2, -1).copy()
    assert exp_in_place(table) is table
    assert compiled(exponential._by_series).signatures
    assert error(table.ravel(), x) <= 2 * ULP


def test_a_shorter_series_is_not(without_avx512, monkeypatch):
    monkeypatch.setattr(exponential, "TAYLOR", exponential.TAYLOR[:-2])
    assert error(exp_in_place(exponents()), exponents()) > 10 * ULP


def test_far_points_have_no_correlation_and_nan_stays_nan(without_avx512):
    found = exp_in_place(np.tile([-710, -1e6, -1e300, -np.inf, np.nan], (FEWEST, 1)))
    assert ((found[:, :4] >= 0) & (found[:, :4] < 1e-300)).all()
    assert np.isnan(found[:, 4]).all()


def test_a_transposed_array_is_changed_in_place_too(without_avx512):
    x = exponents()
    table = x.reshape(2, -1).copy()
    exp_in_place(table.T)
    assert error(table.ravel(), x) <= 2 * ULP


def test_numpy_does_the_work_if_the_compiler_is_switched_off(without_avx512, monkeypatch):
    monkeypatch.setattr(numba.config, "DISABLE_JIT", True)
    assert compiled(exponential._by_series) is None
    assert np.array_equal(exp_in_place(exponents()), np.exp(exponents()))
