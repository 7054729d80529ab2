"""A quick exponential, on which Gaussian processes spend most of their time.

numpy vectorises it in double precision only with AVX-512. With AVX2, a compiled series is four
times as fast and as exact. Single precision will not do: a process's terms can cancel six digits.
"""

import math
from collections.abc import Callable
from functools import cache

import numpy as np

from .arrays import Floats

FEWEST = 20_000  # smaller arrays are left to numpy, so that small jobs need no compiler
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


def _numpy_is_quick() -> bool:
    extensions = np.show_config(mode="dicts").get("SIMD Extensions", {})
    used = {*extensions.get("baseline", ()), *extensions.get("found", ())}
    return bool(used & {"AVX512F", "X86_V4"})


@cache
def _compiled() -> Callable[[Floats], None] | None:
    if _numpy_is_quick():
        return None
    import numba

    function = numba.njit(_by_series, fastmath={"contract"}, nogil=True)
    # With NUMBA_DISABLE_JIT set, njit hands back the Python loop.
    return None if function is _by_series else function


def exp_in_place(values: Floats) -> Floats:
    """For values under 700. A result below 1e-304 may be raised to that.

    The array and the processor alone choose the way, so a resumed study rounds alike.
    """
    if values.size >= FEWEST and values.flags.c_contiguous and (compiled := _compiled()):
        compiled(values.reshape(-1))
        return values
    return np.exp(values, out=values)
