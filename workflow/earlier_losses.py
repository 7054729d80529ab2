"""Look back at what earlier waves ruled out, by the matches found since."""

import numpy as np

from ..emulators.arrays import Floats
from ..emulators.hindsight import share_lost
from ..emulators.matching import Comparison, Goal, judge
from .history import History

MOST_MATCHES = 300  # the latest, on which each cut is judged


def earlier_losses(
    history: History, wave: int, x: Floats, comparison: Comparison, goal: Goal
) -> list[float]:
    """For each wave before this one, given the points `x` of all waves in order."""
    everywhere = np.ones(len(x), dtype=bool)
    overall = judge(comparison.modes, goal, comparison.variance, everywhere, fork=comparison.fork)
    matches = np.flatnonzero(overall.matches(goal))[-MOST_MATCHES:]
    seen, shares = 0, []
    for earlier in range(1, wave):
        seen += len(history.design(earlier).values)
        rows = matches[matches >= seen]
        modes = comparison.modes_at(rows)
        shares.append(share_lost(history.cut(earlier), x[rows], modes, comparison.variance))
    return shares
