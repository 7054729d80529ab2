"""The shared network's part in a wave: its lessons, and its predictions of each target.

torch is imported inside the tasks, so only the workers that train pay for it.
"""

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from .arrays import Bools, Floats
from .evidence import Evidence
from .job import Job
from .matching import Goal
from .network import Lessons, Network, folds, join
from .shortfall import Shortfall
from .trend import Trend

Map = Callable[..., list[Any]]
"""``spread(function, items, *shared)`` calls ``function(item, *shared)`` for each item."""

MEMBERS, CLOSING_MEMBERS = 4, 12
MOST_STEPS, MOST_CHECKING_STEPS = 2_200, 800
TEAM = 2  # members that one task trains


def _train(
    team: tuple[list[int], int, bool, int, int], evidence: Evidence, lessons: Lessons
) -> Network:
    from .network_training import train

    return train(evidence, lessons, *team)


def _lessons(jobs: list[Job], evidence: Evidence) -> Lessons:
    columns = []
    for job in jobs:
        summary, transform = job.modes[0], job.network_scale(evidence)
        floor = job.variance_floor(summary)
        variance = np.nan_to_num(summary.variance) + floor
        mean = np.where(summary.count > 0, summary.mean, job.criterion.value)
        typical = np.median(variance[evidence.age == evidence.age.min()])
        parts = (summary.count, transform.forward(mean), transform.slope(mean), variance, typical)
        columns.append(parts)
    return Lessons(*(np.stack(part, axis=-1) for part in zip(*columns, strict=True)))


def _checked(log_variance: Trend, job: Job, evidence: Evidence, provisional: bool) -> Trend:
    """With its shortfall in and next to the region.

    A `provisional` cut's own margin covers all but the rise for heavy tails.
    """
    if provisional and not job.heavy:
        return log_variance
    rows = (evidence.age <= evidence.age.min() + 1) & ~evidence.held_out
    summary, known = job.modes[0], job.observation_variance
    floor, honest = job.variance_floor(summary), log_variance.honest[rows]
    shortfall = Shortfall.of(summary.take(rows), floor, honest, known, job.heavy)
    return replace(log_variance, shortfall=Shortfall(shortfall.rise) if provisional else shortfall)


def with_trends(
    jobs: list[Job], evidence: Evidence, goal: Goal, rng: np.random.Generator, spread: Map
) -> tuple[list[Job], Network | None]:
    """Train the network on the outputs that have one mode, and give each its two columns."""
    learners = [job for job in jobs if len(job.modes) == 1]
    if not learners:
        return jobs, None
    size = CLOSING_MEMBERS if goal.closing else MEMBERS
    steps = MOST_CHECKING_STEPS if goal.checking else MOST_STEPS
    teams = np.arange(size).reshape(-1, TEAM).tolist()
    tasks = [(team, size, goal.closing, steps, int(rng.integers(2**63))) for team in teams]
    network = join(spread(_train, tasks, evidence, _lessons(learners, evidence)))
    members = network.members(evidence.x)
    honest = members[folds(len(evidence.x), size), np.arange(len(evidence.x))]
    disagreement = members.var(axis=0, ddof=1)

    def trend(column: int) -> Trend:
        return Trend(column, honest[:, column].copy(), disagreement[:, column].copy(), size)

    trends = {}
    for column, job in enumerate(learners):
        log_variance = _checked(trend(len(learners) + column), job, evidence, goal.patience > 0)
        trends[job.target] = trend(column), log_variance
    return [replace(job, trends=trends.get(job.target)) for job in jobs], network


@dataclass(frozen=True)
class Forecast:
    """The network's view of some points: (point, target) arrays, or (member, point, target)."""

    targets: list[int]
    miss: Floats  # the distance of the mean from the target
    mean: Floats
    simulator: Floats  # the variance between runs

    @classmethod
    def of(cls, columns: Floats, jobs: list[Job], evidence: Evidence) -> "Forecast":
        learners = [job for job in jobs if job.trends]
        trends, log_variances = np.split(columns, 2, axis=-1)
        scales = [job.network_scale(evidence) for job in learners]
        mean = np.stack([scale.inverse(trends[..., i]) for i, scale in enumerate(scales)], axis=-1)
        rises = [job.trends[1].shortfall.rise for job in jobs if job.trends]
        simulator = np.exp(log_variances.clip(-600, 600) + rises)
        for column, job in enumerate(learners):
            if job.criterion.fixed_variance is not None:
                simulator[..., column] = job.criterion.fixed_variance
        miss = np.abs(mean - [job.criterion.value for job in learners])
        return cls([job.target for job in learners], miss, mean, simulator)

    def matches(self, goal: Goal, variance: Floats) -> Bools:
        """Equation 6, given the observation and discrepancy `variance` of every target."""
        failures = self.miss > goal.cutoff * np.sqrt(variance[self.targets] + self.simulator)
        return np.asarray(failures.sum(axis=-1) < goal.nth)
