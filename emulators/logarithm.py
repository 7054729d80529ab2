"""A quick log(1 + x) for warping inputs. Like the exponential, numpy's needs AVX-512 to be."""

import math

import numpy as np

from .arrays import Floats
from .exponential import loop_for

SERIES = tuple(2 / power for power in range(21, 0, -2))
ROOT_HALF = int(np.float64(math.sqrt(0.5)).view(np.int64))


def _by_series(values: Floats) -> None:
    """log(2^k m) = k log 2 + 2 atanh((m - 1) / (m + 1)), with m within a factor of root 2 of 1."""
    for at in range(len(values)):
        x = values[at]
        bits = np.float64(1 + x).view(np.int64)
        k = np.int32(np.uint64(bits - ROOT_HALF + (1023 << 52)) >> np.uint64(52)) - np.int32(1023)
        m = np.int64(bits - (np.int64(k) << 52)).view(np.float64)
        excess = x if k == 0 else m - 1  # 1 + x has lost a small x's last digits
        s, series = excess / (2 + excess), 0.0
        for factor in SERIES:
            series = series * (s * s) + factor
        values[at] = np.float64(np.int32(k)) * math.log(2) + s * series if x > -1 else np.nan


def log1p_in_place(values: Floats) -> Floats:
    """For finite values above -1."""
    if loop := loop_for(values, _by_series):
        loop(values.reshape(-1))
        return values
    return np.log1p(values, out=values)
