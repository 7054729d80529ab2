"""Loops that numba compiles on first use, where numpy would be several times slower."""

from collections.abc import Callable
from functools import cache

import numpy as np

FEWEST = 20_000  # numbers in an array; smaller ones are left to numpy, so small jobs never compile


@cache
def numpy_exp_is_quick() -> bool:
    """Whether the processor has AVX-512, with which numpy's own exponential is hard to beat."""
    extensions = np.show_config(mode="dicts").get("SIMD Extensions", {})
    used = {*extensions.get("baseline", ()), *extensions.get("found", ())}
    return bool(used & {"AVX512F", "X86_V4"})


@cache
def compiled(loop: Callable[..., None]) -> Callable[..., None] | None:
    """None if NUMBA_DISABLE_JIT is set, since the loop would crawl in Python."""
    import numba

    function = numba.njit(loop, fastmath={"contract"}, error_model="numpy", nogil=True)
    return None if function is loop else function
