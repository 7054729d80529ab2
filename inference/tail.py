"""The posterior tail probability of Dasgupta et al. 2021 (section 2.3.4)."""

import numpy as np

from ..emulators.arrays import Bools, Floats

BATCHES = 50


def batch_means_covariance(draws: Floats) -> Floats:
    batches = max(BATCHES, 5 * draws.shape[1])
    length = len(draws) // batches
    means = draws[: batches * length].reshape(batches, length, -1).mean(axis=1)
    return length * np.atleast_2d(np.cov(means.T))


def tail_probability(draws: Floats, batch_means: bool = False) -> float:
    """The share of the draws that lie farther from their mean than zero does, by Mahalanobis."""
    covariance = batch_means_covariance(draws) if batch_means else np.atleast_2d(np.cov(draws.T))
    offsets = np.vstack([draws, np.zeros(draws.shape[1])]) - draws.mean(axis=0)
    distances = np.einsum("nk,kn->n", offsets, np.linalg.solve(covariance, offsets.T))
    return float((distances[:-1] >= distances[-1]).mean())


def uninformative(variance: Floats, relative: bool) -> Bools:
    """Communities whose error hides any discrepancy that the others could show.

    On a `relative` scale, log or logit, so does an error that allows a factor of three either way.
    """
    precision = 1 / variance
    return (precision < 0.05 * np.median(precision)) | (relative & (variance > 0.55**2))
