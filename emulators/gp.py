"""A trained Gaussian process as plain arrays.

gpytorch learns the hyperparameters (:mod:`.gp_training`). Prediction is exact dense algebra in
numpy, so scoring points needs neither torch nor gpytorch's process-wide settings.
"""

from collections.abc import Iterator
from dataclasses import dataclass, fields
from functools import cached_property
from typing import Any

import numpy as np
from scipy.linalg import blas, cholesky, eigh, lapack, qr

from .arrays import Floats, Ints
from .kernel import Kernel

BASIS = 400  # the most points that a prediction visits
JITTER = 1e-10  # share of the prior variance added to every point's noise
NEGLIGIBLE = 5e-3  # share of its noise that the basis may leave unexplained at a point
BLOCK = 40_000  # covariances computed at a time: few enough to stay in the processor's cache


def choose_basis(kernel: Kernel, x: Floats, noise: Floats) -> Ints:
    """At most BASIS rows that carry all that the noise lets one learn, by pivoted Cholesky."""
    x, scale = x[: 2 * BASIS], noise[: 2 * BASIS] ** -0.5
    covariance = kernel(x, x) * scale * scale[:, None]
    tolerance = max(NEGLIGIBLE, 100 * JITTER * np.median(np.diag(covariance)))
    _, pivots, rank, _ = lapack.dpstrf(covariance, tol=tolerance, lower=1, overwrite_a=1)
    if len(noise) <= BASIS and rank > 0.8 * len(noise):
        return np.arange(len(noise))
    return pivots[: np.clip(rank, 1, BASIS)].astype(np.int64) - 1


@dataclass(frozen=True)
class GaussianProcess:
    """A kernel conditioned on values `y` at points `x`, each with its own noise variance.

    If `basis` lists every row this is the exact process. Otherwise those rows are the inducing
    points of the sparse form of Snelson and Ghahramani (2006): every value still counts, and a
    prediction visits the basis alone.
    """

    kernel: Kernel
    offset: float
    x: Floats
    y: Floats
    noise: Floats
    basis: Ints

    def __getstate__(self) -> dict[str, Any]:
        # The cached factors are a hundred times the size of the data, and quick to remake.
        return {field.name: getattr(self, field.name) for field in fields(self)}

    def _inverse_factor(self, noise: Floats | float) -> Floats:
        covariance = self.kernel(self.x[self.basis], self.x[self.basis])
        diagonal = np.einsum("ii->i", covariance)
        diagonal += noise + JITTER * diagonal
        return lapack.dtrtri(cholesky(covariance, lower=True, check_finite=False), lower=1)[0]

    @cached_property
    def _solution(self) -> tuple[Floats, Floats, Floats, Floats]:
        """The basis's weights and whitener; each value's residual and precision given the rest."""
        y = self.y - self.offset
        if len(y) == len(self.basis):
            whitener = self._inverse_factor(self.noise)
            weights = whitener.T @ (whitener @ y)
            precision = np.einsum("ij,ij->j", whitener, whitener)
            return weights, np.ascontiguousarray(whitener), weights / precision, precision
        inverse = self._inverse_factor(0.0)
        features = inverse @ self.kernel(self.x[self.basis], self.x)
        prior = self.kernel.prior_variance(self.kernel.features(self.x))
        noise = self.noise + np.maximum(prior - (features**2).sum(axis=0), JITTER * prior)
        features /= np.sqrt(noise)
        gains, directions = eigh(features @ features.T, driver="evd", check_finite=False)
        gains = np.maximum(gains, 0)
        rotated = directions.T @ features / np.sqrt(1 + gains)[:, None]
        projected = rotated @ (y / np.sqrt(noise))
        weights = inverse.T @ (directions @ (projected / np.sqrt(1 + gains)))
        whitener = (directions * np.sqrt(gains / (1 + gains))).T @ inverse
        whitener = qr(whitener[:, ::-1], mode="r", check_finite=False)[0][
            ::-1, ::-1
        ]  # lower triangular
        unexplained = np.maximum(1 - (rotated**2).sum(axis=0), 1e-12)
        residual = (y - np.sqrt(noise) * (rotated.T @ projected)) / unexplained
        return weights, np.ascontiguousarray(whitener), residual, unexplained / noise

    @cached_property
    def _duals(self) -> tuple[Floats, Floats]:
        return self.kernel.duals(self.kernel.features(self.x[self.basis]))

    @cached_property
    def _whitened_trend(self) -> Floats:
        return np.asfortranarray((self._solution[1] @ self._duals[1]).T)

    def _correlations(self, features: Floats) -> Iterator[tuple[slice, Floats]]:
        step = max(64, BLOCK // len(self.basis))
        for start in range(0, features.shape[1], step):
            block = slice(start, start + step)
            yield block, self.kernel.correlation(self._duals[0] @ features[:, block])

    def mean(self, x: Floats) -> Floats:
        features, weights = self.kernel.features(x), self._solution[0]
        mean = self.offset + (weights @ self._duals[1]) @ features
        for block, correlation in self._correlations(features):
            mean[block] += self.kernel.amplitude * (weights @ correlation)
        return mean

    def variance(self, x: Floats) -> Floats:
        """Posterior variance of the noise-free function."""
        features = self.kernel.features(x)
        variance = self.kernel.prior_variance(features)
        smooth, trend = self._solution[1].T, self._whitened_trend
        for block, correlation in self._correlations(features):
            # As BLAS sees it: in place, triangular, and transposed to Fortran's order.
            whitened = blas.dtrmm(
                self.kernel.amplitude, smooth, correlation.T, side=1, overwrite_b=1
            )
            whitened = blas.dgemm(1.0, features[:, block].T, trend, 1.0, whitened, overwrite_c=1).T
            variance[block] -= np.einsum("ij,ij->j", whitened, whitened)
        return np.maximum(variance, 0)

    def covariance(self, x: Floats) -> Floats:
        whitened = self.kernel(x, self.x[self.basis]) @ self._solution[1].T
        return self.kernel(x, x) - whitened @ whitened.T

    def precision(self) -> Floats:
        """The inverse covariance of the basis's noisy values."""
        whitener = self._inverse_factor(self.noise[self.basis])
        return whitener.T @ whitener

    def fitted(self) -> Floats:
        """The posterior mean at the training points."""
        *_, residual, precision = self._solution
        return self.y - self.noise * residual * precision

    def leave_one_out(self) -> tuple[Floats, Floats]:
        """Each training point's noise-free mean and variance, predicted from all the others."""
        *_, residual, precision = self._solution
        return self.y - residual, np.maximum(1 / precision - self.noise, 0)
