"""From runs to one wave's cut: choose targets, train the shared trend, fit and validate.

torch is imported inside the tasks, so only the workers that fit emulators pay for it.
"""

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from .arrays import Bools, Floats, Ints
from .diagnostics import WIDENINGS, Diagnosis
from .emulator import Criterion, Emulator
from .evidence import Evidence
from .gp import BASIS
from .job import Job
from .matching import Comparison, Goal
from .network import MEMBERS, Lessons, Network, folds, join
from .region import Cut
from .selection import informative
from .summaries import Summary
from .trend import Trend

Map = Callable[..., list[Any]]
"""``spread(function, items, *shared)`` calls ``function(item, *shared)`` for each item."""

MOST_POINTS = 30_000  # bounds the time and memory of emulation, however many runs there are
WITNESSES = 100
NETWORK_PARAMETERS = 5  # with fewer, a Gaussian process's basis covers the space well enough


@dataclass(frozen=True)
class Emulation:
    cut: Cut
    diagnoses: tuple[Diagnosis, ...]


def _train(team: tuple[list[int], int], evidence: Evidence, lessons: Lessons) -> Network:
    from .network_training import train

    return train(evidence, lessons, *team)


def _fit(
    job: Job, evidence: Evidence, network: Network | None
) -> tuple[Emulator | None, Diagnosis]:
    from .fitting import fit_emulator

    return fit_emulator(job, evidence, network)


def _lessons(jobs: list[Job], evidence: Evidence) -> Lessons:
    columns = []
    for job in jobs:
        summary = job.modes[0]
        transform = job.scales(evidence, summary)[0][-1]
        floor = summary.variance_floor(job.observation_variance)
        variance = np.nan_to_num(summary.variance) + floor
        mean = np.where(summary.count > 0, summary.mean, job.criterion.value)
        typical = np.median(variance[evidence.age == evidence.age.min()])
        parts = (summary.count, transform.forward(mean), transform.slope(mean), variance, typical)
        columns.append(parts)
    return Lessons(*(np.stack(part, axis=-1) for part in zip(*columns, strict=True)))


def _with_trends(
    jobs: list[Job], evidence: Evidence, rng: np.random.Generator, spread: Map
) -> tuple[list[Job], Network | None]:
    learners = [job for job in jobs if len(job.modes) == 1]
    if not learners:
        return jobs, None
    lessons = _lessons(learners, evidence)
    teams = np.array_split(np.arange(MEMBERS), 2)
    tasks = [(team.tolist(), int(rng.integers(2**63))) for team in teams]
    network = join(spread(_train, tasks, evidence, lessons))
    members = network.members(evidence.x)
    honest = members[folds(len(evidence.x)), np.arange(len(evidence.x))]
    disagreement = members.var(axis=0, ddof=1)

    def trend(column: int) -> Trend:
        return Trend(column, honest[:, column].copy(), disagreement[:, column].copy())

    trends = {job.target: (trend(i), trend(len(learners) + i)) for i, job in enumerate(learners)}
    return [replace(job, trends=trends.get(job.target)) for job in jobs], network


def _bounded(evidence: Evidence, ran: Bools, rng: np.random.Generator) -> Ints:
    """Points with runs, at most MOST_POINTS of them, the region's own first."""
    rows = rng.permutation(np.flatnonzero(ran & ~evidence.held_out))
    rows = rows[np.argsort(evidence.age[rows], kind="stable")][:MOST_POINTS]
    return np.sort(np.concatenate([rows, np.flatnonzero(evidence.held_out)]))


def _fixed_variance(modes: tuple[Summary, ...], current: Bools) -> float:
    """The 90th percentile of the wave's sample variances, leaving out very noisy ones if it can."""
    counts = np.concatenate([mode.count[current] for mode in modes])
    variances = np.concatenate([mode.variance[current] for mode in modes])
    enough = counts >= (8 if (counts >= 8).sum() >= 10 else 2)
    return float(np.quantile(variances[enough], 0.9)) if enough.any() else 0.0


def _restrained(cut: Cut, x: Floats) -> Cut:
    """Widen the network's emulators until the cut spares enough of the points `x`.

    Unlike a Gaussian process, the network can be sure and wrong in a corner that it has not seen.
    """

    def widened(emulator: Emulator, factor: float) -> Emulator:
        mode = emulator.modes[0]
        if mode.mean.column is None:
            return emulator
        return replace(emulator, modes=(replace(mode, widening=factor * mode.widening),))

    for factor in WIDENINGS.tolist():
        wider = replace(cut, emulators=tuple(widened(each, factor) for each in cut.emulators))
        if wider.passes(x, cut.cutoff).sum() >= min(WITNESSES, len(x) / 10):
            break
    return wider


def emulate(
    evidence: Evidence,
    comparison: Comparison,
    goal: Goal,
    current: Bools,
    rng: np.random.Generator,
    spread: Map,
    uniform: bool = True,
) -> Emulation:
    """Emulate the `current` wave's most informative targets.

    The network's error is judged from its average over the points, which speaks for the region
    only if they cover it evenly. So it is not used unless they are `uniform`.
    """
    held_out = evidence.held_out[current]
    ran = ~np.isnan(comparison.distance[:, 0])
    chosen = informative(
        comparison.distance[ran][:5_000], goal.cutoff, goal.nth, goal.most_emulated
    )
    counts = np.sum([mode.count for mode in comparison.modes[0]], axis=0)
    rows = _bounded(evidence, counts > 0, rng)
    evidence = Evidence(evidence.x[rows], evidence.age[rows], evidence.held_out[rows])

    # While few points match, later waves will redraw this edge, so extra care costs almost nothing.
    matching = (comparison.implausibility(goal.nth)[held_out] <= goal.cutoff).mean()
    caution = float(goal.caution * (1 + (1 - matching) ** 2))
    jobs = []
    for target in chosen.tolist():
        modes = comparison.modes[target]
        criterion = Criterion(
            float(goal.value[target]),
            float(comparison.variance[target]),
            goal.cutoff,
            caution,
            _fixed_variance(modes, current) if goal.fixed_variance else None,
            goal.widest_margin,
        )
        own = tuple(mode.take(rows) for mode in modes)
        observation = float(goal.observation_variance[target])
        jobs.append(Job(target, criterion, observation, own, int(rng.integers(2**63))))

    network = None
    if uniform and (~evidence.held_out).sum() > BASIS and evidence.x.shape[1] >= NETWORK_PARAMETERS:
        jobs, network = _with_trends(jobs, evidence, rng, spread)
    fits = spread(_fit, jobs, evidence, network)

    by_power = sorted(fits, key=lambda fit: -(fit[1].implausibility > goal.cutoff).sum())
    emulators = tuple(emulator for emulator, _ in by_power if emulator)
    surfaces = [s for e in emulators for m in e.modes for s in (m.mean, m.log_variance) if s]
    needed = any(surface.column is not None for surface in surfaces)
    cut = Cut(emulators, network if needed else None, goal.cutoff, goal.nth)
    if needed:
        cut = _restrained(cut, evidence.x[evidence.age == 0])
    return Emulation(cut, tuple(diagnosis for _, diagnosis in fits))
