"""How far an emulated variance is too low throughout, judged at points that it has not seen.

With heavy tails, much of the variance lies in a few runs. A fit must discount these, or bend
towards each, and either leaves it too low elsewhere. A network with few points also chases the
smallest sample variances. Its members all do so alike, so their disagreement does not show it.
"""

from dataclasses import dataclass

import numpy as np

from .arrays import Floats, Ints
from .summaries import Summary, summarise

SCATTER = 0.2  # a smaller rise can come from the errors of left-out predictions alone
HEAVY = 2.0  # dispersion of the sample variances, which is 1 for Gaussian runs
LARGEST_SHARE = 0.2  # by which one point can raise the variance
LARGEST_RISE = 1.0
UNSEEN = 2.0  # on the standard error, which is smallest in the samples that missed the tail
FEWEST_RUNS, FEWEST_POINTS = 6, 20  # that show the shape of the noise
PEAKED = 1.15  # mean kurtosis of a point's runs, over that of as many Gaussian ones


def may_be_heavy(point: Ints, values: Floats) -> bool:
    """False if the runs at single points show light tails. No error of a fit can sway this."""
    summary = summarise(point, values, point.max() + 1)
    shown = (summary.count >= FEWEST_RUNS) & (summary.variance > 0) & (summary.variance < np.inf)
    if shown.sum() < FEWEST_POINTS:
        return True
    point, values, count = point[shown[point]], values[shown[point]], summary.count[shown]
    squares = (values - summary.mean[point]) ** 2 / summary.variance[point]
    kurtosis = np.bincount(point, squares**2, len(shown))[shown] * count / (count - 1) ** 2
    return bool(np.mean(kurtosis * (count + 1) / (3 * (count - 1))) > PEAKED)


@dataclass(frozen=True)
class Shortfall:
    rise: float = 0.0  # of the log variance
    doubt: float = 0.0  # the squared standard error of that

    @classmethod
    def of(
        cls,
        summary: Summary,
        floor: float,
        honest: Floats,
        observation_variance: float,
        heavy: bool,
    ) -> "Shortfall":
        """Of the log variances `honest`. A point counts as far as its variance sways a match."""
        rows = summary.count > 1
        summary, predicted = summary.take(rows), np.exp(honest[rows].clip(-300, 300))
        shape = (summary.count - 1) / 2
        weight = shape * predicted / (predicted + observation_variance)
        if not weight.any():
            return cls()
        weight /= weight.sum()
        ratio = np.minimum((summary.variance + floor) / predicted, 1 + LARGEST_SHARE / weight)
        mean = float(weight @ ratio)
        misfit = (ratio / mean - 1) ** 2
        rise = float(np.clip(np.log(mean), 0, LARGEST_RISE))
        if heavy and np.average(shape * misfit, weights=weight / shape) > HEAVY:
            return cls(rise, float(UNSEEN**2 * weight**2 @ misfit))
        return cls(rise if rise > SCATTER else 0.0)
