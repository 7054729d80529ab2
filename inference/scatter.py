"""How a run scatters about the emulated mean, in emulated sds: its correlations and its shape.

Mostly this is one correlated Gaussian, which may be skewed. Other shapes get a mixture, whose
weights and means may change with the point: a Gaussian mixture of points and residuals together,
conditioned on the point.
"""

import warnings
from dataclasses import dataclass

import numpy as np
from scipy.special import log_softmax, ndtri

from ..emulators.arrays import Floats


def _scores(x: Floats) -> Floats:
    return ndtri(0.01 + 0.98 * x)


def shrunk_correlation(residuals: Floats) -> Floats:
    """About zero, and shrunk as Ledoit and Wolf (2004) advise."""
    from sklearn.covariance import ledoit_wolf

    sd = np.sqrt((residuals**2).mean(axis=0))
    correlation = ledoit_wolf(residuals / np.maximum(sd, 1e-150), assume_centered=True)[0]
    np.fill_diagonal(correlation, 1)
    return np.asarray(correlation)


def looks_gaussian(residuals: Floats) -> bool:
    """Whether the rows have neither heavy tails nor two clumps, by a margin beyond chance.

    Tails show in Mardia's kurtosis. Clumps show along the first principal axis, where kurtosis
    less squared skewness falls from a Gaussian's 3 towards 1.
    """
    count, size = residuals.shape
    white = np.sqrt(count) * np.linalg.svd(residuals - residuals.mean(axis=0), False)[0]
    tails = (white**2).sum(axis=1).var() / (2 * size) - 1
    clumps = 3 - (white[:, 0] ** 4).mean() + (white[:, 0] ** 3).mean() ** 2
    return bool(
        tails < max(0.3, 4 * np.sqrt((2 + 12 / size) / count))
        and clumps < np.clip(3 * np.sqrt(24 / count), 0.8, 1.5)
    )


@dataclass(frozen=True)
class Scatter:
    """Arrays by component. The first three weigh the components at a point."""

    log_weight: Floats
    centre: Floats
    whitener: Floats
    mean: Floats
    slope: Floats
    covariance: Floats
    skewness: Floats | None = None  # by output; only beside a single component

    def at(self, x: Floats) -> tuple[Floats, Floats]:
        """Log weights by component and point, and means by component, point and output."""
        if len(self.mean) == 1:
            return np.zeros((1, len(x))), self.mean[:, None]
        offsets = _scores(x) - self.centre[:, None]
        logs = self.log_weight[:, None] - ((offsets @ self.whitener) ** 2).sum(axis=2) / 2
        return log_softmax(logs, axis=0), self.mean[:, None] + offsets @ self.slope

    @classmethod
    def gaussian(cls, size: int, covariance: Floats) -> "Scatter":
        outputs = len(covariance)
        shapes = [(1,), (1, size), (1, size, size), (1, outputs), (1, size, outputs)]
        log_weight, centre, whitener, mean, slope = map(np.zeros, shapes)
        return cls(log_weight, centre, whitener, mean, slope, covariance[None])

    @classmethod
    def fit(cls, x: Floats, residuals: Floats, components: int, seed: int) -> "Scatter":
        size, outputs = x.shape[1], residuals.shape[1]
        if components == 1:
            sd = np.sqrt((residuals**2).mean(axis=0))
            return cls.gaussian(size, shrunk_correlation(residuals) * sd * sd[:, None])
        from sklearn.exceptions import ConvergenceWarning
        from sklearn.mixture import GaussianMixture

        scores = _scores(x)
        scale = np.append(3 * scores.std(axis=0) + 1e-12, np.ones(outputs))
        mixture = GaussianMixture(components, reg_covar=1e-4, max_iter=60, random_state=seed)
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", ConvergenceWarning)  # held-out runs are the judge
            mixture.fit(np.hstack([scores, residuals]) / scale)
        means, joint = mixture.means_ * scale, mixture.covariances_ * scale * scale[:, None]
        own, across = joint[:, :size, :size], joint[:, :size, size:]
        whitener = np.linalg.inv(np.linalg.cholesky(own)).swapaxes(1, 2)
        slope = np.linalg.solve(own, across)
        return cls(
            np.log(mixture.weights_) + np.linalg.slogdet(whitener)[1],
            means[:, :size],
            whitener,
            means[:, size:],
            slope,
            joint[:, size:, size:] - across.swapaxes(1, 2) @ slope,
        )
