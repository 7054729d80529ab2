"""Judge an earlier cut by the matches that later waves found.

When a cut is made, few of its held-out points match, or none. Later matches show how its emulators
err in the one place where that matters.
"""

import numpy as np

from .arrays import Floats
from .emulator import Emulator, Points
from .region import Cut
from .summaries import Summary, nth_largest

FEWEST_MATCHES = 20
CHANCE = 2.5  # standard errors of a point's mean that are put down to its runs
LARGEST_RISK = 0.8  # so that one point stands for at most four lost ones


def _risk(emulator: Emulator, points: Points, own: Summary, variance: float) -> Floats:
    """The share of the matching interval over which each point's error would have ruled it out."""
    [terms], criterion = emulator.terms(points), emulator.criterion
    simulator = np.maximum(np.nan_to_num(own.variance), terms.simulator)
    stated = terms.local * terms.emulator
    # Without replicates, a run's scatter is part of the mean emulator's variance.
    noise = simulator / own.count if (own.count > 1).any() else simulator + stated
    error = np.abs(own.mean - emulator.expected(points)[0]) - CHANCE * np.sqrt(noise)
    scale = terms.scale(criterion)
    room = criterion.cutoff * np.maximum(scale - np.sqrt(variance + terms.simulator), 0)
    interval = 2 * criterion.cutoff * np.sqrt(variance + simulator)
    return np.clip((terms.leverage * error - room) / interval, 0, LARGEST_RISK)


def share_lost(cut: Cut, x: Floats, modes: list[tuple[Summary, ...]], variance: Floats) -> float:
    """The share of matches that the cut ruled out, from matches `x` that it had not seen.

    `modes` sums up their runs by target, and `variance` is what they matched under. A match that
    survived a risk r stands for 1 / (1 - r) matches. The figure cannot see a piece that was
    lost whole, and is zero unless it is twice its standard error.
    """
    plain = cut.with_one_mode(modes)
    if len(x) < FEWEST_MATCHES or not plain:
        return 0.0
    points = Points.at(cut.placed(x), cut.network)
    risks = [_risk(each, points, modes[each.target][0], variance[each.target]) for each in plain]
    risk = nth_largest(np.column_stack(risks), cut.nth)
    lost = risk / (1 - risk)
    if lost.mean() <= 2 * lost.std(ddof=1) / np.sqrt(len(x)):
        return 0.0
    return float(lost.mean() / (1 + lost.mean()))
