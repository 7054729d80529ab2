"""Fit the emulator of an output's log variance."""

from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np
from scipy.special import digamma, expit, polygamma

from .arrays import Floats, Ints
from .emulator import Surface
from .evidence import Evidence
from .gp import BASIS, GaussianProcess
from .gp_training import Hyperparameters, Observations, train
from .job import Job
from .shortfall import Shortfall
from .summaries import Summary
from .transform import Transform

LARGEST_DISPERSION = 10.0
SLIGHT = 0.2  # a variance, as a share of the observation's
TELLING = 0.1  # an error in the log of a match's whole variance that is worth another fit


def log_variances(summary: Summary, floor: float) -> tuple[Floats, Floats]:
    """Unbiased log variances of Gaussian replicates, and their noise."""
    shape = (summary.count - 1) / 2
    return np.log(summary.variance + floor) - digamma(shape) + np.log(shape), polygamma(1, shape)


def _observed(evidence: Evidence, summary: Summary, floor: float, rows: Ints) -> Observations:
    y, noise = log_variances(summary.take(rows), floor)
    return Observations(evidence.x[rows], y, noise, evidence.age[rows] > 0)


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
        data = _observed(self.evidence, self.summary, self.floor, rows)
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


@dataclass(frozen=True)
class LogVariance:
    tested: Surface  # knows `rows` alone
    final: Surface  # knows `held_out` too
    rows: Ints
    held_out: Ints
    link: Transform | None = None  # the scale on which both take the mean as a last input


def _by_process(
    job: Job, evidence: Evidence, summary: Summary, rows: Ints, held_out: Ints
) -> LogVariance:
    floor = job.variance_floor(summary)
    data = _observed(evidence, summary, floor, rows)
    # With heavy tails, log variances scatter far more than their noise says.
    learned = train(data, steps=30, nugget=float(np.median(data.noise)))
    fit = VarianceFit(learned, evidence, summary, floor, job.observation_variance)
    final = fit.surface(np.concatenate([rows, held_out]), job.heavy)
    return LogVariance(fit.surface(rows, job.heavy), final, rows, held_out)


def fit_log_variance(
    job: Job, evidence: Evidence, summary: Summary, rng: np.random.Generator
) -> LogVariance | None:
    """None if replicates never differ.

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
    if trend:
        data = _observed(evidence, summary, floor, rows)
        own = data.outside == data.outside.all()
        judged, surface = summary.take(rows[own]), trend.surface(rows[own])
        if judged.variance.mean() < SLIGHT * job.observation_variance:
            return LogVariance(surface, surface, rows, held_out)
        quick = train(data.take(slice(BASIS // 2)), steps=15)
        rival = quick.condition(data).leave_one_out()[0]
        gain = _deviance(judged, floor, trend.honest[rows[own]]) - _deviance(
            judged, floor, rival[own]
        )
        if gain.sum() < 2 * np.sqrt((gain**2).sum()):
            return LogVariance(surface, surface, rows, held_out)
    return _by_process(job, evidence, summary, rows, held_out)


def linked_to_mean(
    plain: LogVariance,
    job: Job,
    evidence: Evidence,
    summary: Summary,
    expected: Callable[[Ints], Floats],
    link: Transform,
) -> LogVariance:
    """The process again with the mean as an input, unless that predicts left-out points worse.

    The variance of a count or a share is mostly a function of its mean, which the runs show far
    more sharply. `expected` must not have seen a row's own runs: skewed ones raise the sample mean
    and variance together, which would pass for such a function. Left-out points flatter the plain
    process, whose many lengthscales were fitted to them too, so it must win by a standard error.
    """
    assert plain.tested.process is not None
    outside = evidence.age[plain.rows] > 0
    own = outside == outside.all()
    honest, doubt = (part[own] for part in plain.tested.process.leave_one_out())
    share = expit(honest - np.log(job.observation_variance))
    if np.mean(share**2 * doubt) < TELLING**2:
        return plain
    used, means = np.concatenate([plain.rows, plain.held_out]), np.zeros(len(evidence.x))
    means[used] = link.forward(expected(used))
    evidence = replace(evidence, x=np.column_stack([evidence.x, means]))
    linked = _by_process(job, evidence, summary, plain.rows, plain.held_out)
    assert linked.tested.process is not None
    judged, floor = summary.take(plain.rows[own]), job.variance_floor(summary)
    rival = linked.tested.process.leave_one_out()[0][own]
    gain = _deviance(judged, floor, honest) - _deviance(judged, floor, rival)
    return replace(linked, link=link) if gain.sum() > -np.sqrt((gain**2).sum()) else plain
