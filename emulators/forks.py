"""A fork: one chance event, such as which strain wins, that sets the mode of several targets.

The data came from one run, so one mode must meet all of those targets. The target that shows the
modes best is used to find the others, some of which cannot show them alone.
"""

from collections.abc import Sequence

import numpy as np

from .arrays import Bools, Floats, Ints
from .modes import Split
from .summaries import nth_largest, summarise, summarise_modes

FEWEST_POINTS = 8  # that show both modes: a mode with too few leaves its targets without emulators
LEAST_SHIFT = 1.0  # between a target's modes, in sds of one run and the observation together
SIGNIFICANCE = 4.0  # standard errors by which the modes must explain more than chance would
AGREEMENT = 0.95  # the share of runs that two targets' own splits must sort alike


def _shifts(point: Ints, values: Floats, upper: Bools, variance: float) -> bool:
    """Whether a target, observed with that `variance`, differs between the two modes."""
    whole = summarise(point, values, points := point.max() + 1)
    if not (rows := whole.variance > 0).any():
        return False
    low, high = (each.take(rows) for each in summarise_modes(point, values, points, upper))
    count, scatter = whole.count[rows], whole.variance[rows]
    weight, shift = low.count * high.count / count, (high.mean - low.mean) ** 2
    # If the modes make no difference, the share of variance that they explain has a beta law.
    explained = weight * shift / ((count - 1) * scatter)
    chance = 2 * (count - 2) / ((count - 1) ** 2 * (count + 1))
    if (explained - 1 / (count - 1)).sum() <= SIGNIFICANCE * np.sqrt(chance.sum()):
        return False
    within = (1 - explained) * scatter * (count - 1) / (count - 2)
    beyond = shift - within / weight - LEAST_SHIFT**2 * (variance + within)
    return bool((beyond / (variance + scatter)).sum() > 0)


def _agree(point: Ints, values: Floats, upper: Bools, own: Split) -> bool:
    """Whether a target's `own` split sorts the runs alike, whichever mode is its upper one."""
    sure = own.certain[point]
    same = np.bincount(point[sure], (upper == (values > own.middle[point]))[sure])
    runs = np.bincount(point[sure])
    return bool(np.maximum(same, runs - same).sum() >= AGREEMENT * runs.sum())


def find_fork(
    splits: list[Split | None], point: Ints, outputs: Floats, inside: Bools, variance: Floats
) -> tuple[int, ...]:
    """The targets that fork together `inside` the region, led by the clearest.

    Empty unless there are two. Any other target that has a split has a cause of its own.
    """
    found = {target: split for target, split in enumerate(splits) if split}
    if not found:
        return ()
    leader = max(found, key=lambda target: found[target].certain[inside].sum())
    if (sure := found[leader].certain & inside).sum() < FEWEST_POINTS:
        return ()
    point, outputs = point[sure[point]], outputs[sure[point]]
    upper = outputs[:, leader] > found[leader].middle[point]
    followers = [
        target
        for target, (values, own) in enumerate(zip(outputs.T, splits, strict=True))
        if target != leader
        and _shifts(point, values, upper, variance[target])
        and (own is None or _agree(point, values, upper, own))
    ]
    return (leader, *followers) if followers else ()


def best_modes(sizes: Sequence[Floats], forked: Bools, nth: int) -> Ints:
    """The mode that counts, by point and target, given each target's `sizes` by mode and point.

    That is the closest one, except that the `forked` targets all take the same.
    """
    closest = np.column_stack([each.argmin(axis=0) for each in sizes])
    if not forked.any():
        return closest
    options = [np.where(forked, mode, closest) for mode in range(len(sizes[int(forked.argmax())]))]
    scores = [nth_largest(in_modes(sizes, option), nth) for option in options]
    return np.where(forked, np.argmin(scores, axis=0)[:, None], closest)


def in_modes(values: Sequence[Floats], modes: Ints) -> Floats:
    """By point and target, each target's `values` in those `modes`."""
    return np.column_stack([np.choose(*pair) for pair in zip(modes.T, values, strict=True)])
