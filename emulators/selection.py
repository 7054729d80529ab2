"""With many targets: which to emulate, and how strict to be."""

from collections.abc import Sequence

import numpy as np
from scipy import special

from .arrays import Floats, Ints

CHANCE_OF_LOSS = 0.05


def chance_of_loss(cutoff: float, targets: int, nth: int) -> float:
    """The chance that independent Gaussian errors alone rule out the true point."""
    return float(special.bdtrc(nth - 1, targets, 2 * special.ndtr(-cutoff)))


def safe_cutoff(targets: int, nth: int) -> float:
    """Three, or the least cut-off that keeps that chance to 5%. It is three up to 18 targets."""
    each = special.betaincinv(nth, targets - nth + 1, CHANCE_OF_LOSS)
    return max(3.0, float(np.ceil(-100 * special.ndtri(each / 2)) / 100))


def informative(
    distances: Floats, cutoff: float, nth: int, most: int, needed: Sequence[int] = ()
) -> Ints:
    """Targets that between them rule out the most points, given signed run implausibilities.

    After the `needed` ones, each pick rules out the most points that earlier picks left. Once none
    is left to rule out, each is the one that the earlier picks predict worst.
    """
    count = distances.shape[1]
    if count <= most:
        return np.arange(count)
    outside = np.abs(distances) > cutoff
    residual = np.arcsinh(distances / cutoff)
    failures = np.zeros(len(distances), dtype=np.int64)
    chosen: list[int] = []
    for turn in range(most):
        unexplained = (residual**2).sum(axis=0)
        merit = outside[failures < nth].sum(axis=0) + unexplained / (unexplained.max() + 1e-300)
        merit[chosen] = -1
        chosen.append(pick := needed[turn] if turn < len(needed) else int(merit.argmax()))
        failures += outside[:, pick]
        direction = residual[:, pick] / (np.sqrt(unexplained[pick]) + 1e-12)
        residual = residual - np.outer(direction, direction @ residual)
    return np.sort(chosen)
