"""The discrepancy between a model and reality across communities (Dasgupta et al. 2021).

On the link's scale, field value = model + discrepancy + error. The discrepancy has a Gaussian
process prior over the communities' inputs, with mean zero. It, its variance and any unknown field
precision are summed out exactly, so a sampler has only the model's own parameters to move.
"""

from dataclasses import dataclass

import numpy as np
from scipy import optimize, special

from ..emulators.arrays import Floats
from .emulated import log_gaussian

_NUGGET = 1e-4
_LENGTHS = (0.05, 3.0)  # in spans of an input over the communities


def correlation(inputs: Floats, lengths: Floats) -> Floats:
    """Equation 3, for inputs by community and input. Without inputs, communities are unrelated."""
    same = np.eye(inputs.shape[-2])
    if not inputs.shape[-1]:
        return np.broadcast_to(same, (*inputs.shape[:-1], len(same)))
    gaps = (inputs[..., :, None, :] - inputs[..., None, :, :]) / lengths
    return (1 - _NUGGET) * np.exp(-(gaps**2).sum(axis=-1)) + _NUGGET * same


@dataclass(frozen=True)
class Discrepancy:
    """The prior: lengthscales, and weighted values of its variance and of the error's factor."""

    lengths: Floats
    variances: Floats
    factors: Floats  # on the field variance
    log_weights: Floats  # by factor and variance
    field_variance: Floats

    def _decomposed(
        self, residuals: Floats, extra: Floats, inputs: Floats
    ) -> tuple[Floats, Floats, Floats, Floats]:
        """By point and factor: log weights over the variances, and the axes of the process."""
        noise = self.factors[:, None] * self.field_variance + extra[:, None]
        sd = np.sqrt(noise)
        white = correlation(inputs, self.lengths)[:, None] / sd[..., None] / sd[..., None, :]
        values, vectors = np.linalg.eigh(white)
        rotated = np.einsum("nfki,nfk->nfi", vectors, residuals[:, None] / sd)
        gains = self.variances[:, None] * values.clip(0)[:, :, None]
        misfit = (np.log1p(gains) + rotated[:, :, None] ** 2 / (1 + gains)).sum(axis=3)
        logs = self.log_weights - (misfit + np.log(noise).sum(axis=2, keepdims=True)) / 2
        return logs, gains, rotated, sd[..., None] * vectors

    def log_likelihood(self, residuals: Floats, extra: Floats, inputs: Floats) -> Floats:
        """Of field less model, by point and community. `extra` is the model's own variance."""
        return special.logsumexp(self._decomposed(residuals, extra, inputs)[0], axis=(1, 2))

    def draw(
        self, residuals: Floats, extra: Floats, inputs: Floats, rng: np.random.Generator
    ) -> tuple[Floats, Floats, Floats]:
        """For each point: a discrepancy, its process's sd, and the factor on the field's sd."""
        logs, gains, rotated, axes = self._decomposed(residuals, extra, inputs)
        best = (logs + rng.gumbel(size=logs.shape)).reshape(len(logs), -1).argmax(axis=1)
        point, (factor, variance) = np.arange(len(logs)), np.divmod(best, len(self.variances))
        share = 1 - 1 / (1 + gains[point, factor, variance])
        scores = share * rotated[point, factor] + np.sqrt(share) * rng.standard_normal(share.shape)
        discrepancy = np.einsum("nki,ni->nk", axes[point, factor], scores)
        return discrepancy, np.sqrt(self.variances[variance]), np.sqrt(self.factors[factor])


def _estimate(residuals: Floats, noise: Floats, inputs: Floats) -> tuple[Floats, float]:
    """Lengthscales and variance by maximum likelihood, with the mean at zero as in the prior.

    The paper fits a free mean here. That would take up a bias common to all communities, and so
    leave the prior no room for the very fault that it is there to find.
    """
    span = np.where(np.ptp(inputs, axis=0) > 0, np.ptp(inputs, axis=0), 1)
    least = 0.05 / (1 / noise).mean()
    most = max(100 * float((residuals**2).max()), 10 * least)

    def misfit(logs: Floats) -> float:
        covariance = np.exp(logs[0]) * correlation(inputs, span * np.exp(logs[1:]))
        return -float(log_gaussian(residuals, covariance + np.diag(noise)))

    bounds = np.log([(least, most), *[_LENGTHS] * len(span)])
    first = np.log(np.clip((residuals**2).mean(), least, most))
    starts = [np.append(first, np.full(len(span), np.log(length))) for length in (1, 0.1, 2.9)]
    best = min((optimize.minimize(misfit, x, bounds=bounds) for x in starts), key=lambda r: r.fun)
    return span * np.exp(best.x[1:]), float(np.exp(best.x[0]))


def fit_prior(
    residuals: Floats,
    field_variance: Floats,
    extra: Floats,
    inputs: Floats,
    freedom: float | None,
    sd: float | None,
) -> Discrepancy:
    """The paper's data-driven prior, from the residuals at the priors' centre.

    The precision is inverse gamma with shape 1 and five times its estimate for scale, unless `sd`
    fixes it. The field variance is known, or has so many degrees of `freedom`.
    """
    lengths, estimate = _estimate(residuals, field_variance + extra, inputs)
    ratios = np.geomspace(1e-4, 300, 90)  # to the mean of the variance, which is exponential
    variances, by_variance = ratios * estimate / 5, np.log(ratios) - ratios
    if sd is not None:
        variances, by_variance = np.array([sd**2]), np.zeros(1)
    precisions, by_factor = np.ones(1), np.zeros(1)
    if freedom is not None:
        shape = freedom / 2
        least, most = special.gammaincinv(shape, [1e-5, 1 - 1e-4]) / shape
        precisions = np.geomspace(least, most, 25)
        by_factor = shape * (np.log(precisions) - precisions)
    weights = special.log_softmax(by_factor[:, None] + by_variance)
    return Discrepancy(lengths, variances, 1 / precisions, weights, field_variance)
