"""Split an output's runs into two modes, such as an epidemic that dies out or takes off."""

from dataclasses import dataclass

import numpy as np

from .arrays import Bools, Floats, Ints
from .diagnostics import too_many
from .summaries import Summary, summarise

FEWEST_RUNS = 4  # fewer runs at a point cannot show two modes
AMPLE_RUNS = 8  # with fewer than this, chance gaps are common and the separation must be greater
SEPARATION = 2.5  # distance between the modes' means, over the sum of their sds
EMPTY_SHARE = 0.5  # share of that distance that holds no run
SHARE_OF_POINTS = 0.15
TELLING_POINTS = 5  # at which the rarer part alone meets the target


@dataclass(frozen=True)
class Split:
    """The best cut in two of each point's runs."""

    middle: Floats  # between the two parts' means
    clear: Bools  # whether the parts lie well apart
    certain: Bools  # whether that is beyond chance, and each has two runs or more


def _width(part: Summary, resolution: float) -> Floats:
    """A generous sd: two or three outliers lie close together by chance."""
    allowance = 1 + 1.5 / np.maximum(part.count - 1, 1)
    return np.hypot(allowance * np.sqrt(np.nan_to_num(part.variance)), resolution)


def resolution_of(values: Floats, sd: float) -> float:
    """A gap that the observation `sd` cannot resolve, or between whole numbers, is no gap."""
    return max(0.5 * sd, 0.5 * bool(np.all(values == np.round(values))))


def _split(
    point: Ints, values: Floats, whole: Summary, resolution: float
) -> tuple[Summary, Summary, Floats]:
    """Each point's best cut in two, and how many widths apart they lie if a gap divides them."""
    points = len(whole.count)
    order = np.lexsort((values, point))
    point, values = point[order], values[order]
    first = np.cumsum(whole.count) - whole.count
    below = np.arange(len(point)) - first[point] + 1
    above = whole.count[point] - below
    sums = np.cumsum(values - whole.mean[point])
    between = np.where(above > 0, sums**2 / np.maximum(below * above, 1), -1)
    last = np.maximum(first + whole.count - 1, 0)
    cut = np.lexsort((between, point))[last]
    upper = np.arange(len(point)) > cut[point]
    low, high = (summarise(point[side], values[side], points) for side in (~upper, upper))
    gap = values[np.minimum(cut + 1, last)] - values[cut]
    distance = high.mean - low.mean
    widths = _width(low, resolution) + _width(high, resolution)
    return low, high, np.where(gap > EMPTY_SHARE * distance, distance / widths, 0)


def separation(point: Ints, values: Floats, points: int, resolution: float) -> Floats:
    """How far apart the best two parts of each point's runs lie, over the sum of their sds."""
    low, high, _ = _split(point, values, summarise(point, values, points), resolution)
    widths = [np.sqrt(np.nan_to_num(part.variance) + resolution**2) for part in (low, high)]
    return np.nan_to_num((high.mean - low.mean) / (widths[0] + widths[1]))


def _rarer_meets(low: Summary, high: Summary, value: float, sd: float) -> Bools:
    """The points at which only the part with fewer runs lies within 3 sd of the `value`."""
    lower, upper = (part.implausibility(value, sd**2) <= 3 for part in (low, high))
    return np.where(low.count < high.count, lower & ~upper, upper & ~lower)


def split_modes(
    point: Ints,
    values: Floats,
    whole: Summary,
    relevant: Bools,
    sd: float,
    value: float | None = None,
) -> Split | None:
    """The split at each point, if the output has two modes.

    Two modes must show at a fair share of the `relevant` points, each with at least two runs, so
    that outliers do not count. Far fewer will do if the target `value` lies in the rarer mode.
    """
    judges = relevant & (whole.count >= FEWEST_RUNS) & (whole.variance > 0)
    if judges.sum() < 3:
        return None
    low, high, apart = _split(point, values, whole, resolution_of(values, sd))
    needed = SEPARATION * np.maximum(AMPLE_RUNS / np.maximum(whole.count, 1), 1) ** 2
    minority = np.where(apart > needed, np.minimum(low.count, high.count), 0)
    certain = minority >= 2
    # Four runs in a clump of their own are no outliers, so fewer such points will do.
    common = (certain & judges).sum() >= max(3, SHARE_OF_POINTS * judges.sum())
    plain = (minority[judges] >= 4).sum() >= max(3, SHARE_OF_POINTS / 4 * judges.sum())
    if judges.sum() < (relevant & (whole.count > 0)).sum() / 4:
        # Most points have too few runs to be split well, so the few that can must leave no doubt.
        common &= too_many(int((certain & judges).sum()), int(judges.sum()), SHARE_OF_POINTS)
    # A rare second mode is worth its cost only if many points have the runs to show it.
    plain &= (whole.count[relevant] >= AMPLE_RUNS).mean() >= 1 / 3
    # However many points have too few runs, it is enough that most of the others show both.
    shown = certain[relevant & (whole.count >= AMPLE_RUNS)]
    usual = too_many(int(shown.sum()), len(shown), SHARE_OF_POINTS) and shown.mean() >= 1 / 2
    telling = 0 if value is None else (certain & judges & _rarer_meets(low, high, value, sd)).sum()
    if not (common or plain or usual or telling >= max(TELLING_POINTS, judges.sum() / 50)):
        return None
    return Split((low.mean + high.mean) / 2, apart > SEPARATION, certain)
