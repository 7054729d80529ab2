"""How far to trust a likelihood: the power of it that best tells which point a run came from.

A network takes some of its runs' noise for an effect of the parameters, and emulators misread runs
that are not Gaussian. Over many outputs that adds up to information which is not there.
"""

import numpy as np
from scipy.optimize import minimize_scalar
from scipy.special import log_softmax

from ..emulators.arrays import Bools, Floats, Ints
from ..emulators.matching import Runs
from ..emulators.network import folds
from .emulated import Emulated
from .predictive import with_error

LEAST = 0.1
MOST_POINTS, MOST_RUNS = 800, 2_000
STRAY = 0.01  # the share of runs that may fit no point, so that none of them decides alone


def _variance(logs: Floats, weights: Floats) -> float:
    centred = logs - (weights * logs).sum(axis=1, keepdims=True)
    return float((weights * centred**2).sum())


def best_power(logs: Floats, point: Ints, unseen_by: Ints) -> float:
    """For an ensemble, at most one. `logs` are log densities by member, run and point.

    Each run came from its `point`, and is judged by a member that has not seen it. Their best
    power is too low for the ensemble, in which their own errors partly cancel. That power is about
    the share of a log density's variance that is signal, so it rises as the variance falls.
    """
    runs = np.arange(len(point))
    honest, together = logs[unseen_by, runs], logs.mean(axis=0)
    prior = np.log(np.bincount(point) / len(point))

    def loss(log_power: float) -> float:
        own = log_softmax(np.exp(log_power) * honest + prior, axis=1)[runs, point]
        # The square settles on one where the points lie so far apart that any power finds them.
        return float(2 * log_power**2 - np.logaddexp(own, np.log(STRAY) + prior[point]).sum())

    best = minimize_scalar(loss, bounds=(np.log(LEAST), 0.1), options={"xatol": 0.005})
    power = float(np.exp(best.x))
    weights = np.exp(log_softmax(power * together + prior, axis=1))
    fall = _variance(honest, weights) / max(_variance(together, weights), 1e-300)
    return min(power * float(np.clip(fall, 1, len(logs))), 1.0)


def fit_power(model: Emulated, runs: Runs, near: Bools, rng: np.random.Generator) -> float:
    """From the runs at the `near` points. Emulators have seen them, so theirs errs high."""
    points = rng.permutation(np.flatnonzero(near))[:MOST_POINTS]
    rows = rng.permutation(np.flatnonzero(np.isin(runs.point, points)))[:MOST_RUNS]
    if not len(rows):
        return 1.0
    points, point = np.unique(runs.point[rows], return_inverse=True)
    logs = model.crossed(runs.x[points], with_error(runs.outputs[rows], model.variance, rng))
    return best_power(logs, point, folds(len(runs.x), len(logs))[runs.point[rows]])
