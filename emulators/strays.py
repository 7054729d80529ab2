"""Runs in a mode that cannot have produced the data, as when an epidemic dies out.

The runs of the whole region show such a mode as a clump beyond a gap, even if it is too rare to
show at single points. One target with a gap tells them apart for all the others too.

A pile of zeros at the foot of a single mode can pass for such a clump. That does little harm: the
data lie on the other side of the gap, so they came from one of the runs that are left.
"""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from .arrays import Bools, Floats, Ints
from .modes import Split
from .summaries import Summary, summarise

# Stretches of the way from the farthest run to the target
GAPS = ((1 / 50, 1 / 12), (1 / 20, 1 / 5), (1 / 10, 1 / 3), (1 / 5, 1 / 2), (1 / 3, 2 / 3))
EMPTY = 0.15  # the runs in a gap and two more, as a share of those on its emptier side
FEWEST_POINTS = 8  # with runs on both sides, which a jump between points does not have
TIES = 0.05  # the share of neighbouring runs at a point that may be equal by chance
BESIDE_BOTH = 0.2  # of the points with two other modes, those at which a third must show
MOST_TRIED = 10  # gaps; most of them part the runs alike


@dataclass(frozen=True)
class Strays:
    runs: Bools
    witnesses: Ints  # targets that they miss by far, enough of them to rule a point out
    summaries: list[Summary]  # of the strays, for each target

    @property
    def count(self) -> Ints:
        """At each point."""
        return self.summaries[0].count

    def stand_alone(self, splits: list[Split | None], inside: Bools) -> bool:
        """Whether they are a mode of their own, given the `splits` of the other runs.

        One of two modes may miss at some points and match at others. Its runs beyond the gap are
        then no third mode, and do not share their points with both of the others.
        """
        both = [split.certain & inside for target in self.witnesses if (split := splits[target])]
        return all((self.count[points] > 0).mean() >= BESIDE_BOTH for points in both)


def _grain(point: Ints, values: Floats) -> float:
    """The usual step between a point's runs if they often tie, as small counts do in any unit."""
    order = np.lexsort((values, point))
    steps = np.diff(values[order])[np.diff(point[order]) == 0]
    if (steps == 0).sum() <= TIES * len(steps):
        return 0.0
    return float(np.median(steps[steps > 0])) if steps.any() else np.inf


def _gaps(point: Ints, values: Floats, value: float, end: float) -> Iterator[tuple[float, float]]:
    """How full each gap between the run at one `end` and the target is, and where its middle lies.

    Only points with a run past halfway count: one whose runs all fall short fills any gap.
    """
    side, way = np.sign(value - end), abs(value - end)
    along = side * (values - end)
    counted = np.isin(point, point[along > way / 2])
    point, along = point[counted], along[counted]
    for start, stop in way * np.array(GAPS):
        far, near = along < start, along > stop
        fullness = ((~far & ~near).sum() + 2) / max(min(far.sum(), near.sum()), 1)
        if fullness > EMPTY or len(np.intersect1d(point[far], point[near])) < FEWEST_POINTS:
            continue
        if stop - start > _grain(point[near], along[near]):
            yield fullness, end + side * np.sqrt(start * stop)


def _miss(point: Ints, values: Floats, value: float, variance: float) -> float:
    """Equation 6 for a mode with these runs, if its mean lay at the one nearest to `value`."""
    own = summarise(point, values, point.max() + 1).variance
    scatter = np.nanmean(own) if np.isfinite(own).any() else values.var()
    return float(max(values.min() - value, value - values.max()) / np.sqrt(variance + scatter))


def find_strays(
    point: Ints,
    outputs: Floats,
    inside: Bools,
    value: Floats,
    variance: Floats,
    cutoff: float,
    nth: int,
) -> Strays | None:
    """The runs beyond the emptiest gap, if their mode matches at no point `inside` the region."""
    own = inside[point]
    if not own.any():
        return None
    own_point = point[own]
    gaps = [
        (fullness, target, middle)
        for target, values in enumerate(outputs[own].T)
        for end in (values.min(), values.max())
        for fullness, middle in _gaps(own_point, values, value[target], end)
    ]
    for _, target, middle in sorted(gaps)[:MOST_TRIED]:
        beyond = (outputs[:, target] > middle) != (value[target] > middle)
        shown = np.flatnonzero(beyond & own)
        columns = zip(outputs[shown].T, value, variance, strict=True)
        misses = np.array([_miss(point[shown], *column) for column in columns])
        if (misses > cutoff).sum() >= nth:
            summaries = [summarise(point[beyond], each, len(inside)) for each in outputs[beyond].T]
            return Strays(beyond, np.argsort(-misses)[:nth], summaries)
    return None
