"""Sort every run into one of two modes, going by the points at which a clear gap parts them.

A run in the wrong mode moves that mode's mean, or passes for a huge variance. Halfway between the
modes is no place to divide them: one may be known to a case, and the other not to a thousand.
"""

import numpy as np

from .arrays import Bools, Floats, Ints
from .modes import Split
from .summaries import summarise

ROUNDS = 3
FEWEST_POINTS = 3
OVERRULING = 5.0  # log odds against a run, for a clear gap at its point to be taken for chance
MOST_POINTS, MOST_CENTRES = 1_000, 200  # of a regression
PENALTIES = np.logspace(-10, 2, 7)
FREEDOM = 4  # of a run's Student's t law about its mode
BLOCK = 10_000


def _mode(x: Floats, point: Ints, outputs: Floats, resolution: Floats) -> tuple[Floats, Floats]:
    """Where one mode's runs put it at every point, and how far off a run typically lies."""
    from sklearn.linear_model import RidgeCV
    from sklearn.metrics.pairwise import rbf_kernel

    rows = np.unique(point)[-MOST_POINTS:]
    centres = x[rows[:: -(-len(rows) // MOST_CENTRES)]]

    def features(points: Floats) -> Floats:
        return np.asarray(rbf_kernel(points, centres, gamma=1 / (8 * x.shape[1])))

    summaries = [summarise(point, values, len(x)).take(rows) for values in outputs.T]
    ridge = RidgeCV(PENALTIES, gcv_mode="svd", store_cv_results=True, alpha_per_target=True)
    ridge.fit(features(x[rows]), np.column_stack([each.mean for each in summaries]))
    left_out = ridge.cv_results_.reshape(len(rows), len(summaries), len(PENALTIES))
    squares = left_out[:, np.arange(len(summaries)), left_out.mean(axis=0).argmin(axis=1)]
    scatter = [np.nanmedian(each.variance) for each in summaries]
    scale = np.sqrt(np.median(squares, axis=0) / 0.674**2 + scatter + resolution**2)
    blocks = np.array_split(x, -(-len(x) // BLOCK))
    means = np.concatenate([ridge.predict(features(block)) for block in blocks])
    return means.reshape(len(x), -1), scale


def _odds(
    x: Floats, point: Ints, outputs: Floats, resolution: Floats, upper: Bools, known: Bools
) -> Floats:
    """Each run's log odds of the upper mode, going by the runs whose mode is `known`."""
    misfits = []
    for own in (known & ~upper, known & upper):
        means, scale = _mode(x, point[own], outputs[own], resolution)
        errors = (outputs - means[point]) / scale
        misfit = np.log(scale) + (FREEDOM + 1) * np.log(np.hypot(errors, np.sqrt(FREEDOM)))
        misfits.append(misfit.sum(axis=1))
    return np.asarray(misfits[0] - misfits[1])


def in_upper_mode(
    split: Split, x: Floats, point: Ints, outputs: Floats, relevant: Bools, resolution: Floats
) -> Bools:
    """For each run, the likelier mode by all its `outputs`. The `split` is the first one's.

    A gap can be chance, so each round learns only from the points that the last bears out.
    Distances are measured against the spread of the `relevant` points.
    """
    x = (x - x[relevant].mean(axis=0)) / (x[relevant].std(axis=0) + 1e-12)
    upper, known = outputs[:, 0] > split.middle[point], split.certain
    for _ in range(ROUNDS):
        odds = _odds(x, point, outputs, resolution, upper, known[point])
        doubt = np.bincount(point, np.where(upper, -odds, odds) > 0, len(x)) > 0
        if (split.certain & ~doubt).sum() >= FEWEST_POINTS:
            known = split.clear & ~doubt
    against = np.bincount(point, np.where(upper, -odds, odds) > OVERRULING, len(x)) > 0
    return np.where((split.certain & ~against)[point], upper, odds > 0)
