"""How far an emulated variance is too low throughout, judged at points that it has not seen.

With heavy tails, much of the variance lies in a few runs. A fit must discount these, or bend
towards each, and either leaves it too low elsewhere. A network with few points also chases the
smallest sample variances. Its members all do so alike, so their disagreement does not show it.
"""

from dataclasses import dataclass

import numpy as np

from .arrays import Floats
from .summaries import Summary

SCATTER = 0.2  # a smaller rise can come from the errors of left-out predictions alone
HEAVY = 2.0  # dispersion of the sample variances, which is 1 for Gaussian runs
LARGEST_SHARE = 0.2  # by which one point can raise the variance
LARGEST_RISE = 1.0


@dataclass(frozen=True)
class Shortfall:
    rise: float = 0.0  # of the log variance
    doubt: float = 0.0  # the squared standard error of that

    @classmethod
    def of(
        cls, summary: Summary, floor: float, honest: Floats, observation_variance: float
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
        if np.log(mean) <= SCATTER and np.average(shape * misfit, weights=weight / shape) <= HEAVY:
            return cls()
        return cls(float(np.clip(np.log(mean), 0, LARGEST_RISE)), float(weight**2 @ misfit))
