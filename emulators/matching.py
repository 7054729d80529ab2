"""Compare the simulator's own runs with the targets (equation 10). No emulator is involved."""

from dataclasses import dataclass, replace

import numpy as np

from .arrays import Bools, Floats, Ints
from .divide import in_upper_mode
from .forks import best_modes, find_fork, in_modes
from .modes import Split, resolution_of, split_modes
from .strays import Strays, find_strays
from .summaries import Summary, nth_largest, summarise, summarise_modes

MOST_SORTING = 20  # of a fork's targets, which bounds the work for a long series


@dataclass(frozen=True)
class Goal:
    """The targets, and the rule by which a point matches them."""

    value: Floats
    observation_variance: Floats
    discrepancy_variance: Floats
    discrepancy_share: Floats  # of the variance of the region's means, as in section 4.1
    cutoff: float
    nth: int = 1
    caution: float = 0.0
    widest_margin: float = 0.1
    fixed_variance: bool = False
    most_emulated: int = 24
    patience: float = 0.0  # makes the network's cuts provisional
    first: bool = False  # whether this is a study's first wave
    settling: bool = False  # whether the region is near enough to its end to work out what that is
    closing: bool = False  # whether the network's cut is to be the final edge
    closing_caution: float = 0.0  # stands in for `caution` in that cut
    loose_edge: bool = False  # whether that cut may leave out the network's error
    spare_loss: float = 0.0  # the share of matches that it may lose to sharpen a fair region
    checking: bool = False  # whether the edge has just been drawn, so that little is left to cut
    allowance: float = 1.0  # the share of matches that Gaussian processes may expect to lose
    local: bool = False  # whether their variances are scaled to their errors at nearby points
    linking: bool = True  # whether a variance's Gaussian process may take the mean as an input


@dataclass(frozen=True)
class Runs:
    """Successful runs: the points, the point of each run, and a column for each target."""

    x: Floats
    point: Ints
    outputs: Floats

    def at(self, rows: Ints) -> "Runs":
        """Those at the points in `rows`, which is sorted."""
        own = np.isin(self.point, rows)
        return Runs(self.x[rows], np.searchsorted(rows, self.point[own]), self.outputs[own])

    def without(self, strays: Strays | None) -> "Runs":
        if strays is None:
            return self
        return Runs(self.x, self.point[~strays.runs], self.outputs[~strays.runs])


@dataclass(frozen=True)
class Comparison:
    """Runs against targets. `distance` and `mean` have a row for each of the wave's own points."""

    modes: list[tuple[Summary, ...]]
    variance: Floats  # observation error and discrepancy of each target
    distance: Floats  # equation 10 with its sign, for the closest mode; NaN without a run
    mean: Floats  # of that mode
    strays: Strays | None = None  # runs that are in none of the `modes`
    fork: tuple[int, ...] = ()  # targets whose `modes` hold the same runs, and are judged together

    def modes_at(self, rows: Ints) -> list[tuple[Summary, ...]]:
        return [tuple(mode.take(rows) for mode in each) for each in self.modes]

    def implausibility(self, nth: int) -> Floats:
        return nth_largest(np.abs(self.distance), nth)

    def matches(self, goal: Goal) -> Bools:
        """The points that have runs, and whose runs meet the targets."""
        return ~np.isnan(self.distance[:, 0]) & (self.implausibility(goal.nth) <= goal.cutoff)


def _variance(runs: Runs, goal: Goal, inside: Bools) -> Floats:
    """Each target's observation error and discrepancy."""
    variance = goal.observation_variance + goal.discrepancy_variance
    for target in np.flatnonzero(goal.discrepancy_share):
        whole = summarise(runs.point, runs.outputs[:, target], len(runs.x))
        if len(means := whole.mean[inside & (whole.count > 0)]) > 1:
            variance[target] += goal.discrepancy_share[target] * means.var(ddof=1)
    return variance


def splits_of(runs: Runs, goal: Goal, inside: Bools) -> list[Split | None]:
    """Of each target that has two modes by itself, as the points `inside` the region show them."""
    splits = []
    sds = np.sqrt(goal.observation_variance).tolist()
    for values, sd, value in zip(runs.outputs.T, sds, goal.value.tolist(), strict=True):
        whole = summarise(runs.point, values, len(runs.x))
        splits.append(split_modes(runs.point, values, whole, inside, sd, value))
    return splits


def _modes(
    runs: Runs, goal: Goal, splits: list[Split | None], fork: tuple[int, ...], inside: Bools
) -> list[tuple[Summary, ...]]:
    """For each target. Those of the `fork` sort the runs together."""
    upper: dict[int, Bools] = {}
    for target, split in enumerate(splits):
        if split and target not in fork[1:]:
            group = list(fork) if target in fork else [target]
            heard = group[:: -(-len(group) // MOST_SORTING)]
            outputs, sds = runs.outputs[:, heard], np.sqrt(goal.observation_variance[heard])
            resolution = np.array(list(map(resolution_of, outputs.T, sds)))
            sides = in_upper_mode(split, runs.x, runs.point, outputs, inside, resolution)
            upper |= dict.fromkeys(group, sides)
    return [
        summarise_modes(runs.point, values, len(runs.x), upper[target])
        if target in upper
        else (summarise(runs.point, values, len(runs.x)),)
        for target, values in enumerate(runs.outputs.T)
    ]


def compare(runs: Runs, goal: Goal, current: Bools, inside: Bools) -> Comparison:
    """Judge the `current` wave's points.

    All those `inside` the region, of any wave, decide on two modes and set a discrepancy that is a
    share. One wave's points alone give it too low now and then, and that cut is never undone.
    """
    aim = goal.value, _variance(runs, goal, inside), goal.cutoff, goal.nth
    strays = find_strays(runs.point, runs.outputs, inside, *aim)
    splits = splits_of(runs.without(strays), goal, inside)
    if strays and not strays.stand_alone(splits, inside):
        strays, splits = None, splits_of(runs, goal, inside)
    runs = runs.without(strays)
    fork = find_fork(splits, runs.point, runs.outputs, inside, goal.observation_variance)
    modes = _modes(runs, goal, splits, fork, inside)
    return judge(modes, goal, _variance(runs, goal, inside), current, strays, fork)


def judge(
    all_modes: list[tuple[Summary, ...]],
    goal: Goal,
    variance: Floats,
    current: Bools,
    strays: Strays | None = None,
    fork: tuple[int, ...] = (),
) -> Comparison:
    """Equation 10 at the `current` points, given each target's `variance`.

    A point is judged by its `strays` only if it has no other run.
    """
    sizes, means = [], []
    for target, modes in enumerate(all_modes):
        own = [mode.take(current) for mode in modes]
        if strays:
            last = strays.summaries[target].take(current)
            own.append(replace(last, count=last.count * (sum(mode.count for mode in own) == 0)))
        aim = goal.value[target], variance[target]
        sizes.append(np.array([mode.implausibility(*aim) for mode in own]))
        means.append(np.array([mode.mean for mode in own]))
    best = best_modes(sizes, np.isin(np.arange(len(sizes)), fork), goal.nth)
    size, mean = in_modes(sizes, best), in_modes(means, best)
    distance = np.where(np.isfinite(size), np.copysign(size, mean - goal.value), np.nan)
    return Comparison(all_modes, variance, distance, mean, strays, fork)
