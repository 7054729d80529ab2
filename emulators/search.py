"""Look for the least value of a function on the unit cube, from promising points."""

from collections.abc import Callable
from typing import Any

import numpy as np

from .arrays import Floats

STARTS = 100
OUTSIDE = 1e30  # the value of a point that does not count


def least(
    function: Callable[[Floats], Floats],
    starts: Floats,
    rng: np.random.Generator,
    enough: float = -np.inf,
) -> float:
    """By differential evolution, which needs no slopes. It ends at a value that is low `enough`."""
    from scipy.optimize import differential_evolution

    def done(intermediate_result: Any) -> bool:
        return bool(intermediate_result.fun <= enough)

    size = starts.shape[1]
    found = differential_evolution(
        lambda columns: function(np.ascontiguousarray(columns.T)),
        [(0, 1)] * size,
        maxiter=40 + 8 * size,
        tol=1e-3,
        recombination=0.9,  # regions are thin and slanted, so parameters must move together
        rng=rng,
        callback=done,
        polish=False,
        init=starts,
        updating="deferred",
        vectorized=True,
    )
    return float(found.fun)
