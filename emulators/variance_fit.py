"""Fit the emulator of an output's log variance."""

from dataclasses import dataclass, replace

import numpy as np
from scipy.special import digamma, polygamma

from .arrays import Floats, Ints
from .emulator import Surface
from .evidence import Evidence
from .gp import BASIS, GaussianProcess
from .gp_training import Hyperparameters, Observations, train
from .job import Job
from .shortfall import Shortfall
from .summaries import Summary

LARGEST_DISPERSION = 10.0
SLIGHT = 0.2  # a variance, as a share of the observation's


def log_variances(summary: Summary, floor: float) -> tuple[Floats, Floats]:
    """Unbiased log variances of Gaussian replicates, and their noise."""
    shape = (summary.count - 1) / 2
    return np.log(summary.variance + floor) - digamma(shape) + np.log(shape), polygamma(1, shape)


@dataclass(frozen=True)
class VarianceFit:
    """Hyperparameters, and how to condition them on any set of rows."""

    hyperparameters: Hyperparameters
    evidence: Evidence
    summary: Summary
    floor: float
    observation_variance: float

    def surface(self, rows: Ints, heavy: bool) -> Surface:
        """Raised by its shortfall, if the runs' tails may be `heavy`."""
        process, outside = self.condition(rows), self.evidence.age[rows] > 0
        if not heavy:
            return Surface(process)
        own = outside == outside.all()
        summary, honest = self.summary.take(rows[own]), process.leave_one_out()[0][own]
        short = Shortfall.of(summary, self.floor, honest, self.observation_variance, heavy)
        if short.rise:
            process = replace(process, offset=process.offset + short.rise, y=process.y + short.rise)
        return Surface(process, short.doubt)

    def condition(self, rows: Ints) -> GaussianProcess:
        """Solve for the variance itself, by gamma quasi-likelihood (McCullagh and Nelder 1989).

        The mean of a log sample variance depends on the shape of the noise, and is far too low
        for heavy tails and for counts that are mostly zero. The mean of a sample variance is not.
        """
        summary, outside = self.summary.take(rows), self.evidence.age[rows] > 0
        shape, observed = (summary.count - 1) / 2, np.log(summary.variance + self.floor)
        data = Observations(self.evidence.x[rows], *log_variances(summary, self.floor), outside)
        process = self.hyperparameters.condition(data)
        least = 1 / shape + self.hyperparameters.nugget
        beyond = self.hyperparameters.outside_nugget * outside
        fitted, own = process.fitted(), outside == outside.all()
        for turn in range(8):
            ratio = np.exp(np.clip(observed - fitted, -30, 4))
            # Where the floor is all of the variance nothing scatters, however heavy the tails.
            live = np.maximum(1 - self.floor * np.exp(-fitted.clip(-600)), 0.1) ** 2
            pearson = (shape * (ratio - 1) ** 2)[own].sum() / live[own].sum()
            noise = np.maximum(least, min(pearson, LARGEST_DISPERSION) / shape) + beyond
            damping = np.maximum(ratio, 1)  # a full step up overshoots
            process = replace(process, y=fitted + (ratio - 1) / damping, noise=noise / damping)
            before, fitted = fitted, process.fitted()
            if turn and np.abs(fitted - before).mean() < 0.03:
                break
        # The same mean, with the uncertainty that the undamped weights give it.
        return replace(process, y=fitted + (process.y - fitted) * damping, noise=noise)


def _deviance(summary: Summary, floor: float, predicted: Floats) -> Floats:
    excess = np.log(summary.variance + floor) - predicted
    capped = np.minimum(excess, 3)
    return (summary.count - 1) * (np.exp(capped) * (1 + excess - capped) - excess)


def fit_log_variance(
    job: Job, evidence: Evidence, summary: Summary, rng: np.random.Generator
) -> tuple[Surface, Surface] | None:
    """The surface without the held-out points and with them, or none if replicates never differ.

    The network's trend is used unless a process clearly predicts the region's variances better,
    and they are more than slight: a process costs far more to evaluate.
    """
    rows = evidence.nearest(summary.count > 1, BASIS, rng)
    held_out = np.flatnonzero(evidence.held_out & (summary.count > 1))[:BASIS]
    if not (summary.variance[np.concatenate([rows, held_out])] > 0).any():
        return None
    if len(rows) < 3:
        rows, held_out = np.concatenate([rows, held_out]), held_out[:0]
    floor, trend = job.variance_floor(summary), job.trends[1] if job.trends else None
    y, noise = log_variances(summary.take(rows), floor)
    data = Observations(evidence.x[rows], y, noise, evidence.age[rows] > 0)
    own = data.outside == data.outside.all()
    if trend and summary.variance[rows[own]].mean() < SLIGHT * job.observation_variance:
        return trend.surface(rows[own]), trend.surface(rows[own])
    if trend:
        quick = train(data.take(slice(BASIS // 2)), steps=15)
        rival = quick.condition(data).leave_one_out()[0]
        judged = summary.take(rows[own])
        gain = _deviance(judged, floor, trend.honest[rows[own]]) - _deviance(
            judged, floor, rival[own]
        )
        if gain.sum() < 2 * np.sqrt((gain**2).sum()):
            surface = trend.surface(rows[own])
            return surface, surface
    # With heavy tails, log variances scatter far more than `noise` says.
    learned = train(data, steps=30, nugget=float(np.median(noise)))
    fit = VarianceFit(learned, evidence, summary, floor, job.observation_variance)
    return fit.surface(rows, job.heavy), fit.surface(np.concatenate([rows, held_out]), job.heavy)
