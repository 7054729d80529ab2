"""How far to trust a likelihood: the power of it that best tells which point a run came from.

A network takes some of its runs' noise for an effect of the parameters, and emulators misread runs
that are not Gaussian. Over many outputs that adds up to information which is not there. It may be
all that an epidemic which died out seems to tell, and next to nothing beside one that took off. So
each cluster of the runs has its own power.
"""

from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np
from scipy.cluster.vq import kmeans
from scipy.optimize import minimize_scalar
from scipy.special import log_softmax

from ..emulators.arrays import Bools, Floats, Ints
from ..emulators.matching import Runs
from ..emulators.network import folds
from .density import Scales
from .predictive import with_error

LEAST = 0.1
MOST_POINTS, MOST_RUNS = 800, 3_000
MOST_CLUSTERS, CLUSTER_RUNS = 4, 500
STRAY = 0.01  # the share of runs that may fit no point, so that none of them decides alone


@dataclass(frozen=True)
class Powers:
    scales: Scales
    centres: Floats
    values: Floats

    def cluster(self, data: Floats) -> Ints:
        return ((self.scales.data(data)[:, None] - self.centres) ** 2).sum(axis=2).argmin(axis=1)

    def __call__(self, data: Floats) -> Floats:
        return self.values[self.cluster(data)]


def _variance(logs: Floats, weights: Floats) -> float:
    centred = logs - (weights * logs).sum(axis=1, keepdims=True)
    return float((weights * centred**2).sum())


def best_power(logs: Floats, prior: Floats, point: Ints, unseen_by: Ints) -> float:
    """At most one. `logs` are log densities by member, run and point; `prior` is the points' log.

    Each run came from its `point`, and is judged by a member that has not seen it. Their best
    power is too low for the ensemble, in which their own errors partly cancel. That power is about
    the share of a log density's variance that is signal, so it rises as the variance falls.
    """
    runs = np.arange(len(point))
    honest, together = logs[unseen_by, runs], logs.mean(axis=0)

    def loss(log_power: float) -> float:
        own = log_softmax(np.exp(log_power) * honest + prior, axis=1)[runs, point]
        # The square settles on one where the points lie so far apart that any power finds them.
        return float(2 * log_power**2 - np.logaddexp(own, np.log(STRAY) + prior[point]).sum())

    best = minimize_scalar(loss, bounds=(np.log(LEAST), 0.1), options={"xatol": 0.005})
    power = float(np.exp(best.x))
    weights = np.exp(log_softmax(power * together + prior, axis=1))
    fall = _variance(honest, weights) / max(_variance(together, weights), 1e-300)
    return min(power * float(np.clip(fall, 1, len(logs))), 1.0)


def fit_powers(
    crossed: Callable[[Floats, Floats], Floats],
    runs: Runs,
    variance: Floats,
    near: Bools,
    rng: np.random.Generator,
) -> Powers | None:
    """From the runs at the `near` points, if any. `crossed` gives the `logs` of :func:`best_power`.

    Members leave out their :func:`folds`. A lone one has seen every run, so its powers err high.
    """
    points = rng.permutation(np.flatnonzero(near))[:MOST_POINTS]
    rows = rng.permutation(np.flatnonzero(np.isin(runs.point, points)))[:MOST_RUNS]
    if not len(rows):
        return None
    points, point = np.unique(runs.point[rows], return_inverse=True)
    x, data = runs.x[points], with_error(runs.outputs[rows], variance, rng)
    scales, count = Scales.of(x, data, variance), min(len(rows) // CLUSTER_RUNS, MOST_CLUSTERS)
    powers = Powers(scales, kmeans(scales.data(data), count or 1, 5, rng=rng)[0], np.empty(0))
    logs, prior = crossed(x, data), np.log(np.bincount(point) / len(point))
    unseen_by, cluster = folds(len(runs.x), len(logs))[runs.point[rows]], powers.cluster(data)
    values = [
        best_power(logs[:, own], prior, point[own], unseen_by[own])
        for own in cluster == np.arange(len(powers.centres))[:, None]
    ]
    return replace(powers, values=np.array(values))
