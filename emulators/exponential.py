"""A quick exponential, on which Gaussian processes spend most of their time.

numpy vectorises it in double precision only with AVX-512. With AVX2, a compiled series is four
times as fast and as exact. Single precision will not do: a process's terms can cancel six digits.
"""

import math
from collections.abc import Callable

import numpy as np

from .arrays import Floats, Singles
from .compiler import FEWEST, compiled, numpy_exp_is_quick

TAYLOR = tuple(1 / math.factorial(power) for power in range(14))
LOG_2 = (0.6931471803691238, 1.9082149292705877e-10)  # whole multiples of the first are exact
ROUNDER = 1.5 * 2**52  # adding it leaves the nearest integer in a number's last bits


def _by_series(values: Floats) -> None:
    """exp(x) = 2^k exp(r), with |r| at most half of log 2. It has no branch, so it vectorises."""
    for at in range(len(values)):
        x = np.maximum(values[at], -700.0)
        rounded = x * (1 / math.log(2)) + ROUNDER
        k = rounded - ROUNDER
        r = x - k * LOG_2[0] - k * LOG_2[1]
        square, series = r * r, 0.0
        for power in range(len(TAYLOR) - 2, -1, -2):
            series = series * square + (TAYLOR[power] + TAYLOR[power + 1] * r)
        bits = (np.float64(rounded).view(np.int64) + 1023) << 52
        values[at] = series * np.int64(bits).view(np.float64)


def loop_for(values: Floats | Singles, loop: Callable[..., None]) -> Callable[..., None] | None:
    """The compiled `loop` over an exponential's series, unless numpy would do as well.

    The array and the processor alone choose the way, so a resumed study rounds alike.
    """
    worthwhile = values.size >= FEWEST and values.flags.c_contiguous and not numpy_exp_is_quick()
    return compiled(loop) if worthwhile else None


def exp_in_place(values: Floats) -> Floats:
    """For values under 700. A result below 1e-304 may be raised to that."""
    if loop := loop_for(values, _by_series):
        loop(values.reshape(-1))
        return values
    return np.exp(values, out=values)
