"""The shared network's part in a wave: its lessons, and what is done with its predictions.

torch is imported inside the tasks, so only the workers that train pay for it.
"""

from collections.abc import Callable
from dataclasses import replace
from typing import Any

import numpy as np

from .arrays import Floats
from .diagnostics import WIDENINGS
from .emulator import Emulator
from .evidence import Evidence
from .job import Job
from .matching import Goal
from .network import Lessons, Network, folds, join
from .region import Cut
from .summaries import nth_largest
from .transform import Transform
from .trend import Trend

Map = Callable[..., list[Any]]
"""``spread(function, items, *shared)`` calls ``function(item, *shared)`` for each item."""

MEMBERS, CLOSING_MEMBERS = 4, 12
TEAM = 2  # members that one task trains
WITNESSES = 100
PRECISION = 0.8  # the share of a closed region that should lie in the true set


def _train(team: tuple[list[int], int, int], evidence: Evidence, lessons: Lessons) -> Network:
    from .network_training import train

    return train(evidence, lessons, *team)


def _transform(job: Job, evidence: Evidence) -> Transform:
    return job.scales(evidence, job.modes[0])[0][-1]


def _lessons(jobs: list[Job], evidence: Evidence) -> Lessons:
    columns = []
    for job in jobs:
        summary, transform = job.modes[0], _transform(job, evidence)
        floor = summary.variance_floor(job.observation_variance)
        variance = np.nan_to_num(summary.variance) + floor
        mean = np.where(summary.count > 0, summary.mean, job.criterion.value)
        typical = np.median(variance[evidence.age == evidence.age.min()])
        parts = (summary.count, transform.forward(mean), transform.slope(mean), variance, typical)
        columns.append(parts)
    return Lessons(*(np.stack(part, axis=-1) for part in zip(*columns, strict=True)))


def with_trends(
    jobs: list[Job], evidence: Evidence, closing: bool, rng: np.random.Generator, spread: Map
) -> tuple[list[Job], Network | None]:
    """Train the network on the outputs that have one mode, and give each its two columns."""
    learners = [job for job in jobs if len(job.modes) == 1]
    if not learners:
        return jobs, None
    size = CLOSING_MEMBERS if closing else MEMBERS
    teams = np.arange(size).reshape(-1, TEAM).tolist()
    tasks = [(team, size, int(rng.integers(2**63))) for team in teams]
    network = join(spread(_train, tasks, evidence, _lessons(learners, evidence)))
    members = network.members(evidence.x)
    honest = members[folds(len(evidence.x), size), np.arange(len(evidence.x))]
    disagreement = members.var(axis=0, ddof=1)

    def trend(column: int) -> Trend:
        return Trend(column, honest[:, column].copy(), disagreement[:, column].copy(), size)

    trends = {job.target: (trend(i), trend(len(learners) + i)) for i, job in enumerate(learners)}
    return [replace(job, trends=trends.get(job.target)) for job in jobs], network


def _typical_variance(means: Floats, rng: np.random.Generator) -> Floats:
    """The median over small samples, so that a handful of extreme points does not move the edge."""
    return np.median(rng.choice(means, size=(400, 50)).var(axis=1, ddof=1), axis=0)


def settled_variance(
    jobs: list[Job],
    network: Network,
    evidence: Evidence,
    x: Floats,
    goal: Goal,
    variance: Floats,
    rng: np.random.Generator,
) -> Floats:
    """Each target's `variance`, with a discrepancy share taken over what the cut leaves of `x`.

    The share of a smaller region is smaller, which shrinks the region again. Further waves would
    approach this fixed point, each losing a few matches to errors of its own.
    """
    learners = [job for job in jobs if job.trends]
    targets = [job.target for job in learners]
    trends, log_variances = np.hsplit(network.predict(x)[0], 2)
    pairs = zip(learners, trends.T, strict=True)
    means = np.column_stack([_transform(job, evidence).inverse(trend) for job, trend in pairs])
    simulator = np.exp(log_variances.clip(-600, 600))
    if goal.fixed_variance:
        simulator = np.array([job.criterion.fixed_variance for job in learners])
    stated = (goal.observation_variance + goal.discrepancy_variance)[targets]
    variance = variance.copy()
    for _ in range(30):
        distance = np.abs(means - goal.value[targets]) / np.sqrt(variance[targets] + simulator)
        kept = means[nth_largest(distance, goal.nth) <= goal.cutoff]
        if len(kept) < WITNESSES:
            break
        wanted = stated + goal.discrepancy_share[targets] * _typical_variance(kept, rng)
        # Half steps: a tighter cut can leave mostly noisy points, whose means spread more.
        variance[targets] = np.sqrt(variance[targets] * wanted)
    return variance


def hedged(cut: Cut, x: Floats, caution: float) -> Cut:
    """A closing cut with as much of `caution` as leaves its region precise enough.

    Single members of the network stand in for the truth, since each errs about as far from their
    mean as the truth does. Precision is the share of the cut's points `x` that they keep too.
    """
    assert cut.network
    means, log_variances = np.split(cut.network.members(x), 2, axis=2)
    failures = np.zeros(means.shape[:2], dtype=np.int64)
    for emulator in cut.emulators:
        mode, rule = emulator.modes[0], emulator.criterion
        if (column := mode.mean.column) is not None:
            emulated = np.exp(log_variances[..., column].clip(-600, 600))
            simulator = emulated if rule.fixed_variance is None else rule.fixed_variance
            distance = np.abs(mode.transform.inverse(means[..., column]) - rule.value)
            failures += distance > cut.cutoff * np.sqrt(rule.variance + simulator)

    def careful(emulator: Emulator, level: float) -> Emulator:
        if emulator.modes[0].mean.column is None or level <= emulator.criterion.caution:
            return emulator
        rule = replace(emulator.criterion, caution=level, widest_margin=0.1)
        return replace(emulator, criterion=rule)

    for level in (caution * np.linspace(1, 0.1, 10)).tolist():
        wider = replace(cut, emulators=tuple(careful(each, level) for each in cut.emulators))
        kept = wider.passes(x, cut.cutoff)
        if kept.any() and (failures[:, kept] < cut.nth).mean() >= PRECISION:
            return wider
    return cut


def restrained(cut: Cut, x: Floats) -> Cut:
    """Widen the network's emulators until the cut spares enough of the points `x`.

    Unlike a Gaussian process, the network can be sure and wrong in a corner that it has not seen.
    """

    def widened(emulator: Emulator, factor: float) -> Emulator:
        mode = emulator.modes[0]
        if mode.mean.column is None:
            return emulator
        both = factor * mode.widening, factor**0.5 * mode.variance_widening
        return replace(
            emulator, modes=(replace(mode, widening=both[0], variance_widening=both[1]),)
        )

    for factor in WIDENINGS.tolist():
        wider = replace(cut, emulators=tuple(widened(each, factor) for each in cut.emulators))
        if wider.passes(x, cut.cutoff).sum() >= min(WITNESSES, len(x) / 10):
            break
    return wider
