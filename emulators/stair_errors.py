"""Honest errors to try steps on: at a later wave's points, or at an emulator's own, left out."""

import numpy as np

from .arrays import Floats
from .box import Box
from .emulator import Points
from .region import Cut
from .stair_trial import Trial
from .summaries import Summary

FEWEST_POINTS, MOST_POINTS = 20, 400
NEGLIGIBLE = 1e-4  # of a target's variance


def at_new_points(cut: Cut, x: Floats, modes: list[tuple[Summary, ...]], box: Box) -> Trial | None:
    """`modes` sums up the runs at points `x` of the cut's region, by target."""
    emulators = cut.with_one_mode(modes)
    rows = np.flatnonzero(sum(mode.count for mode in modes[0]))[-MOST_POINTS:]
    if len(rows) < FEWEST_POINTS or not emulators:
        return None
    points = Points.at(cut.stairs.middles(x[rows]) if cut.stairs else x[rows], cut.network)
    observed, variances = [], []
    for emulator in emulators:
        own, [terms] = modes[emulator.target][0].take(rows), emulator.terms(points)
        negligible = NEGLIGIBLE * emulator.criterion.variance
        observed.append(own.mean)
        variances.append(terms.emulator + terms.simulator / own.count + negligible)
    steps = cut.stairs.by_column if cut.stairs else {}
    return Trial(cut, emulators, x[rows], np.array(observed), np.sqrt(variances), box, steps)


def at_own_points(cut: Cut, x: Floats, box: Box) -> Trial | None:
    """At those of the points `x`, as placed, that the cut's Gaussian processes have learned from.

    Each point's left-out error is added to the mean there, as if the runs were new.
    """
    emulators = [each for each in cut.emulators if len(each.modes) == 1]
    pairs = [(each, process) for each in emulators if (process := each.modes[0].mean.process)]
    if not pairs:
        return None
    places = [{point.tobytes(): row for row, point in enumerate(each.x)} for _, each in pairs]
    x = x[[all(point.tobytes() in rows for rows in places) for point in x]][-MOST_POINTS:]
    if len(x) < FEWEST_POINTS:
        return None
    observed, variances = [], []
    for (emulator, process), place in zip(pairs, places, strict=True):
        rows, transform = [place[point.tobytes()] for point in x], emulator.modes[0].transform
        predicted, variance = (part[rows] for part in process.leave_one_out())
        mean = transform.inverse(process.mean(x))
        slope, negligible = transform.slope(mean), NEGLIGIBLE * emulator.criterion.variance
        observed.append(mean + (process.y[rows] - predicted) / slope)
        variances.append((variance + process.noise[rows]) / slope**2 + negligible)
    own = [emulator for emulator, _ in pairs]
    return Trial(cut, own, x, np.array(observed), np.sqrt(variances), box, {})
