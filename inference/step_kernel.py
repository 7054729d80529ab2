"""The two halves of a Metropolis step, compiled. Arrays are by team, chain and parameter."""

from contextlib import suppress

import numpy as np
from numba import njit

from ..emulators.arrays import Bools, Floats

# Along the first axis of `place`, and of `height`.
WHITENED, POINT = 0, 1
LIKELIHOOD, PRIOR, VOLUME, PULL = 0, 1, 2, 3


@njit
def propose(
    place: Floats,
    keep: Floats,
    noise: Floats,
    offsets: Floats,
    factor: Floats,
    new_place: Floats,
    new_height: Floats,
) -> None:
    """Move to ``keep * whitened + noise``. `offsets` holds a frame's below, above and centre.

    A proposal outside the cube has no volume, and the present point stands in for it.
    """
    _, teams, chains, size = place.shape
    for g in range(teams):
        for c in range(chains):
            pull = volume = 0.0
            for i in range(size):
                old = place[WHITENED, g, c, i]
                new = new_place[WHITENED, g, c, i] = keep[g, c] * old + noise[g, c, i]
                pull += (new * new - old * old) / 2
                z = offsets[2, g, i]
                for j in range(i + 1):
                    z += factor[g, i, j] * new_place[WHITENED, g, c, j]
                below, above, small = offsets[0, g, i], offsets[1, g, i], np.exp(-abs(z))
                reach = (1 + below + above) * small / (1 + small)
                x = new_place[POINT, g, c, i] = reach - below if z < 0 else 1 + above - reach
                volume += -abs(z) - 2 * np.log1p(small) if 0 < x < 1 else -np.inf
            if not volume > -np.inf:
                volume = -np.inf
                for i in range(size):
                    new_place[POINT, g, c, i] = place[POINT, g, c, i]
            new_height[VOLUME, g, c] = volume
            new_height[PULL, g, c] = pull if keep[g, c] < 1 else 0.0


@njit
def accept(
    place: Floats,
    height: Floats,
    new_place: Floats,
    new_height: Floats,
    power: Floats,
    threshold: Floats,
    accepted: Bools,
) -> None:
    """Take the proposals whose log ratio beats `threshold`. `power` tempers each likelihood."""
    _, teams, chains, size = place.shape
    for g in range(teams):
        for c in range(chains):
            gain = new_height[PULL, g, c]
            gain += power[g] * (new_height[LIKELIHOOD, g, c] - height[LIKELIHOOD, g, c])
            gain += new_height[PRIOR, g, c] - height[PRIOR, g, c]
            gain += new_height[VOLUME, g, c] - height[VOLUME, g, c]
            accepted[g, c] = gain > threshold[g, c]
            if accepted[g, c]:
                for i in range(size):
                    place[WHITENED, g, c, i] = new_place[WHITENED, g, c, i]
                    place[POINT, g, c, i] = new_place[POINT, g, c, i]
                for k in range(PULL):
                    height[k, g, c] = new_height[k, g, c]


with suppress(RuntimeError):  # no folder is writable, so each process compiles for itself
    propose.enable_caching()
    accept.enable_caching()
