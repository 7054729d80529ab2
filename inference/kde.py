"""Draws from a Gaussian kernel density estimate that keeps to the unit cube."""

import numpy as np
from scipy.special import ndtr, ndtri

from ..emulators.arrays import Floats
from .tempering import resample

_TRIES = 12
_SWEEPS = 8


def bounded_draws(
    x: Floats, weights: Floats, bandwidth: float, count: int, rng: np.random.Generator
) -> Floats:
    """A kernel's covariance is the points' own, times the square of `bandwidth`.

    Each kernel is normalised over the cube, so a point at the edge keeps its whole weight.
    """
    centres = x[resample(weights, count, rng)]
    spread = x - np.average(x, axis=0, weights=weights)
    covariance = bandwidth**2 * (weights * spread.T) @ spread / weights.sum()
    covariance += np.diag(1e-10 * np.diag(covariance) + 1e-30)
    factor = np.linalg.cholesky(covariance)
    draws, waiting = centres.copy(), np.arange(count)
    for _ in range(_TRIES):
        tried = centres[waiting] + rng.standard_normal((len(waiting), x.shape[1])) @ factor.T
        inside = ((tried >= 0) & (tried <= 1)).all(axis=1)
        draws[waiting[inside]], waiting = tried[inside], waiting[~inside]
        if not len(waiting):
            return draws
    draws[waiting] = _gibbs(centres[waiting], np.linalg.inv(covariance), rng)
    return draws


def _gibbs(centres: Floats, precision: Floats, rng: np.random.Generator) -> Floats:
    """For kernels that lie mostly outside, where rejection would take too long."""
    draws = centres.copy()
    for _ in range(_SWEEPS if len(precision) > 1 else 1):
        for column, row in enumerate(precision):
            mean, sd = draws[:, column] - (draws - centres) @ row / row[column], row[column] ** -0.5
            shares = rng.uniform(ndtr(-mean / sd), ndtr((1 - mean) / sd))
            draws[:, column] = (mean + sd * ndtri(shares)).clip(0, 1)
    return draws
