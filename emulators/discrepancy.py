"""Where a discrepancy that is a share of the region's variance will settle."""

import numpy as np

from .arrays import Floats
from .margins import WITNESSES
from .matching import Goal
from .mixture import Mixture
from .sharing import Forecast

PROVISIONAL_EXCESS = 1.25


def _typical_variance(means: Floats, rng: np.random.Generator) -> Floats:
    """The median over small samples, so that a handful of extreme points does not move the edge."""
    return np.median(rng.choice(means, size=(400, 50)).var(axis=1, ddof=1), axis=0)


def settled_variance(
    forecast: Forecast,
    mixture: Mixture | None,
    x: Floats,
    goal: Goal,
    variance: Floats,
    rng: np.random.Generator,
) -> Floats:
    """Each target's `variance`, with a discrepancy share taken over what the cut leaves of `x`.

    The share of a smaller region is smaller, which shrinks the region again. Further waves would
    approach this fixed point, each losing a few matches to errors of its own. Only a closing cut
    goes all the way.
    """
    targets, variance = forecast.targets, variance.copy()
    stated = (goal.observation_variance + goal.discrepancy_variance)[targets]
    share = goal.discrepancy_share[targets]
    for _ in range(30 if share.any() else 0):
        kept = forecast.matches(goal, variance)
        if mixture:
            kept[kept] = ~mixture.given(variance).rules_out(x[kept], goal.cutoff, goal.nth)
        means = forecast.mean[kept]
        if len(means) < WITNESSES:
            break
        spread = (
            _typical_variance(means, rng) if goal.closing else PROVISIONAL_EXCESS * means.var(0)
        )
        # Half steps: a tighter cut can leave mostly noisy points, whose means spread more.
        variance[targets] = np.sqrt(variance[targets] * (stated + share * spread))
    return variance
