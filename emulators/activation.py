"""The networks' activation, which in numpy with AVX2 takes as long as their matrix products."""

import math

import numpy as np

from .arrays import Singles
from .exponential import loop_for

TAYLOR = tuple(np.float32(1 / math.factorial(power)) for power in range(6, -1, -1))
LOG_2 = (np.float32(0.693359375), np.float32(math.log(2) - 0.693359375))
PER_LOG_2 = np.float32(1 / math.log(2))
ROUNDER = np.float32(1.5 * 2**23)
LARGEST = np.float32(80)  # exponent; the next few overflow


def _by_series(negated: Singles) -> None:
    """The exponential is that of :mod:`.exponential`, in single precision."""
    for at in range(len(negated)):
        x = negated[at] if negated[at] > -LARGEST else -LARGEST
        x = x if x < LARGEST else LARGEST
        rounded = x * PER_LOG_2 + ROUNDER
        k = rounded - ROUNDER
        r, series = x - k * LOG_2[0] - k * LOG_2[1], np.float32(0)
        for factor in TAYLOR:
            series = series * r + factor
        bits = (np.float32(rounded).view(np.int32) + 127) << 23
        negated[at] /= np.float32(1) + series * np.int32(bits).view(np.float32)


def activate(negated: Singles) -> None:
    """z * sigmoid(z) in place, with both sides negated: n / (1 + exp n) saves a pass."""
    if loop := loop_for(negated, _by_series):
        loop(negated.reshape(-1))
    else:
        divisor = np.exp(negated)
        divisor += 1
        negated /= divisor
