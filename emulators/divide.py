"""Sort runs into two modes at points that show no clear gap, going by the points that do.

A run in the wrong mode passes for a huge variance there, and keeps much that does not match.
"""

import numpy as np
from scipy.spatial import KDTree

from .arrays import Bools, Floats, Ints
from .modes import Split

NEIGHBOURS = 3
COMPARABLE = 0.6  # of the usual distance between the modes, for a lone run to be one of them
MOST_POINTS, MOST_CENTRES = 1_000, 200  # of the regression
PENALTIES = np.logspace(-10, 0, 6)
BLOCK = 10_000


def _by_neighbours(x: Floats, values: Floats, at: Floats, skip: int = 0) -> Floats:
    ranks = np.arange(skip, min(skip + NEIGHBOURS, len(x))) + 1
    return np.median(values[KDTree(x).query(at, k=ranks)[1]], axis=1)


def _divide(x: Floats, middle: Floats, gap: Floats, at: Floats) -> Floats:
    """By kernel ridge regression, or by the neighbours if they place left-out middles better.

    Neighbours alone fail where both modes move, from one point to the next, by half their `gap`.
    """
    from sklearn.linear_model import RidgeCV
    from sklearn.metrics.pairwise import rbf_kernel

    def features(points: Floats) -> Floats:
        centres = x[:: -(-len(x) // MOST_CENTRES)]
        return np.asarray(rbf_kernel(points, centres, gamma=1 / (8 * x.shape[1])))

    rows, unit = slice(-MOST_POINTS, None), np.median(gap)
    ridge = RidgeCV(PENALTIES, gcv_mode="svd")
    ridge.fit(features(x[rows]), middle[rows] / unit, sample_weight=(unit / gap[rows]) ** 2)
    errors = (_by_neighbours(x, middle, x[rows], skip=1) - middle[rows]) / gap[rows]
    if -ridge.best_score_ >= np.mean(errors**2):
        return _by_neighbours(x, middle, at)
    blocks = np.array_split(at, -(-len(at) // BLOCK))
    return np.asarray(unit * np.concatenate([ridge.predict(features(each)) for each in blocks]))


def in_upper_mode(split: Split, x: Floats, point: Ints, values: Floats, relevant: Bools) -> Bools:
    """For each run. Distances are measured against the spread of the `relevant` points."""
    x = (x - x[relevant].mean(axis=0)) / (x[relevant].std(axis=0) + 1e-12)
    usual = _by_neighbours(x[split.certain], split.gap[split.certain], x)
    known, divide = split.certain | (split.clear & (split.gap > COMPARABLE * usual)), split.middle
    if not known.all():
        divide = divide.copy()
        divide[~known] = _divide(x[known], divide[known], split.gap[known], x[~known])
    return values > divide[point]
