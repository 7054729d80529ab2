"""Fit a wave's mixture, and check its modes on runs that it has not seen.

torch is imported inside the tasks, so only the workers that train pay for it.
"""

from dataclasses import replace

import numpy as np

from .arrays import Bools, Floats
from .evidence import Evidence
from .job import Job
from .matching import Goal, Runs
from .mixture import DISTINCT, Mixture
from .modes import resolution_of
from .network import Network, folds, join
from .sharing import Map

MEMBERS, CLOSING_MEMBERS = 2, 8  # members differ mostly by chance, so more of them steady the edge
FOLDS = 8
MOST_RUNS = 100_000
FEWEST_CHECKS, MOST_CHECKS = 20, 20_000
ROOM = 0.14  # the share by which each unit of patience raises a mixture's reach and threshold
FINAL_PATIENCE = 0.5  # times the caution: where runs die out everywhere, it draws the whole edge
LEAST_USE = 0.02  # the share of the region that a mixture must rule out to be kept


def _train(task: tuple[Floats, int], evidence: Evidence, runs: Runs) -> Network:
    from .mixture_training import train

    return train(evidence, runs, *task)


def _widening(mixture: Mixture, runs: Runs, unseen: Bools) -> float | None:
    """How much farther from its modes `unseen` runs fall than it expects, where modes are distinct.

    That covers its error in placing them, and the runs that fall in a gap that it has made up.
    Every point counts alike, or one with many runs would decide the matter.
    """
    rows = np.flatnonzero(unseen.any(axis=0))[-MOST_CHECKS:]
    modes = mixture.modes(runs.x[runs.point[rows]])
    apart = modes.separation(mixture.resolution / mixture.width)
    errors = (np.abs(runs.outputs[rows, None] - modes.mean) / modes.sd).min(axis=2)
    clearest = np.take_along_axis(errors, apart.argmax(axis=2)[..., None], axis=2)[..., 0]
    checked = unseen[:, rows] & (apart.max(axis=2) > DISTINCT)
    if checked.sum() < FEWEST_CHECKS:
        return None
    point = runs.point[rows[checked.nonzero()[1]]]
    order = np.argsort(clearest[checked])
    weight = np.cumsum(1 / np.bincount(point)[point[order]])
    median = clearest[checked][order[np.searchsorted(weight, weight[-1] / 2)]]
    return max(float(median) / 0.674, 1)  # the median size of a standard normal error


def fit_mixture(
    runs: Runs,
    evidence: Evidence,
    jobs: list[Job],
    goal: Goal,
    rng: np.random.Generator,
    spread: Map,
) -> Mixture | None:
    """The mixture of the network's targets, or none if no two modes are in evidence."""
    learners = [job for job in jobs if job.trends]
    if not any((job.modes[0].variance > 0).any() for job in learners):
        return None
    targets = [job.target for job in learners]
    scales = [job.network_scale(evidence) for job in learners]
    rows = np.sort(rng.permutation(len(runs.point))[:MOST_RUNS])
    point, plain = runs.point[rows], runs.outputs[rows][:, targets].T
    outputs = [scale.forward(values) for scale, values in zip(scales, plain, strict=True)]
    runs = Runs(runs.x, point, np.column_stack(outputs))

    members = np.arange(CLOSING_MEMBERS if goal.closing else MEMBERS)[:, None]
    unseen = (evidence.held_out | (folds(len(runs.x), FOLDS) == members))[:, point]
    odds = ~unseen / (1.0 + evidence.age[point]) ** 0.7
    tasks = [(team, int(rng.integers(2**63))) for team in np.split(odds, 2)]
    sds = np.sqrt(goal.observation_variance[targets]).tolist()
    mixture = Mixture(
        join(spread(_train, tasks, evidence, runs)),
        np.array(targets),
        np.array([scale.width for scale in scales]),
        np.array([resolution_of(values, sd) for values, sd in zip(plain, sds, strict=True)]),
        np.array([job.criterion.variance for job in learners]),
    )
    widening = _widening(mixture, runs, unseen & (evidence.age[point] <= 1))
    if widening is None:
        return None
    room = 1 + ROOM * max(goal.patience, 0 if goal.loose_edge else FINAL_PATIENCE * goal.caution)
    return replace(mixture, widening=room * widening, distinct=room * DISTINCT)


def worthwhile(mixture: Mixture | None, x: Floats, goal: Goal, variance: Floats) -> Mixture | None:
    """The mixture under the cut's `variance`, if it rules out enough of the matches `x`."""
    if mixture is None or not len(x):
        return None
    mixture = mixture.given(variance)
    return mixture if mixture.rules_out(x, goal.cutoff, goal.nth).mean() >= LEAST_USE else None
