import math

import numpy as np

from wavematch.emulators import logarithm
from wavematch.emulators.compiler import FEWEST, compiled
from wavematch.emulators.logarithm import log1p_in_place

ULP = np.finfo(float).eps


def arguments():
    """Every magnitude of either sign, and the joins between the series' pieces."""
    joins = 2.0 ** (np.arange(-40, 40) + 0.5) - 1
    near = [np.nextafter(joins, side) for side in (-np.inf, np.inf)]
    sizes = np.geomspace(1e-60, 1e60, FEWEST), -np.geomspace(1e-60, 1 - 1e-12, FEWEST)
    return np.concatenate([*sizes, joins, *near, np.linspace(-0.9, 9, 1000)])


def error(found, x):
    return np.abs(found / np.array([math.log1p(each) for each in x]) - 1).max()


def test_the_series_is_as_exact_as_the_c_library(without_avx512):
    table = arguments().reshape(2, -1)
    assert log1p_in_place(table) is table
    assert compiled(logarithm._by_series).signatures
    assert error(table.ravel(), arguments()) <= 4 * ULP


def test_a_shorter_series_is_not(without_avx512, monkeypatch):
    monkeypatch.setattr(logarithm, "SERIES", logarithm.SERIES[3:])
    assert error(log1p_in_place(arguments()), arguments()) > 10 * ULP


def test_zero_stays_zero_and_what_has_no_logarithm_is_nan(without_avx512):
    found = log1p_in_place(np.tile([0, -2, np.nan], (FEWEST, 1)))
    assert (found[:, 0] == 0).all()
    assert np.isnan(found[:, 1:]).all()
