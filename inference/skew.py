"""Runs that are skewed like a gamma variable, as counts and other positive amounts are.

Where the variance grows with the mean, a Gaussian likelihood reads the long upper tail as evidence
of a higher mean, and its posterior is too narrow. A cube root makes such errors Gaussian (the
Wilson-Hilferty transform).
"""

import numpy as np

from ..emulators.arrays import Floats

STEEPEST = 1.5  # skewness, beyond which the cube root serves poorly
_LOWEST = 0.2  # share of the gamma's mean, below which the root goes on as its tangent
_FARTHEST = 8  # sds at which one run counts
_POOLING = 1.5  # standard errors by which an output's skewness moves towards that of the others


def straightened(errors: Floats, skewness: Floats) -> tuple[Floats, Floats]:
    """Standard `errors` of this `skewness` as normal scores, and the log of that map's slope."""
    skewness = skewness.clip(-STEEPEST, STEEPEST)
    skewness = np.where(np.abs(skewness) < 1e-6, 1e-6, skewness)
    ratio = 1 + skewness * errors / 2
    held = np.maximum(ratio, _LOWEST)
    root = np.cbrt(held)
    slope = root / held
    return (6 * (root - 1) + 2 * slope * (ratio - held)) / skewness + skewness / 6, np.log(slope)


def diluted(skewness: Floats, shares: Floats) -> Floats:
    """That of data in which a run of this `skewness` makes these `shares` of the variance."""
    return skewness * shares**1.5


def skewness_of(residuals: Floats, shares: Floats) -> Floats:
    """Of each column, taken to be alike at all points.

    A run counts as far as its skew shows in data, given the `shares` of their variance it makes.
    """
    weights = shares**3 + 1e-30
    weights /= weights.sum(axis=0)
    size = np.sqrt((weights * residuals**2).sum(axis=0))
    standard = (residuals / np.maximum(size, 1e-150)).clip(-_FARTHEST, _FARTHEST)
    cubes = standard**3 - 3 * standard  # which an error in the mean hardly sways
    own = (weights * cubes).sum(axis=0)
    reach = _POOLING * np.linalg.norm(weights * (cubes - own), axis=0)
    return np.clip(np.median(own), own - reach, own + reach)
