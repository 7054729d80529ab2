"""Which targets leave nothing to match, going by the emulators over the whole box.

The last region is a poor guide. Waves go where their emulators are least sure, and one bad datum
draws them far from where the model fits the rest.
"""

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial

import numpy as np

from .arrays import Bools, Floats
from .misfit import Misfits
from .region import Cut
from .search import OUTSIDE, STARTS, least
from .summaries import nth_largest

PROBES = 1_000  # of each region
KEPT = 10  # of each step of a search, which bounds the memory that hundreds of targets take
MOST_SEARCHES = 8  # for single targets, and again for a set of them
SURE = 2.0  # sds added to a distance, since the least of many is likely to be too low


@dataclass(frozen=True)
class Miss:
    target: int
    mean: float
    distance: float


@dataclass(frozen=True)
class Blame:
    unmet: list[Miss]  # targets that no point meets, each where it comes nearest
    reached: Bools  # the targets that some point surely meets
    conflict: list[int]  # others that no point meets together, those missed at the best fit first
    best_fit: Floats
    misses: list[Miss]  # there, the worst first


class _Survey:
    """Misfits at uniform points of every region, and at the best that searches have tried."""

    def __init__(
        self, cuts: tuple[Cut, ...], regions: list[Floats], targets: int, rng: np.random.Generator
    ) -> None:
        self.cuts, self.targets, self.rng = cuts, targets, rng
        self.probes = [Misfits.at(cuts, x[:PROBES], targets) for x in regions]
        self.seen = Misfits.joined(self.probes)

    def search(self, score: Callable[[Misfits], Floats], enough: float = -np.inf) -> None:
        """From the best points of each region, so that a collapsed one cannot trap the search."""
        share, tried = max(STARTS // len(self.probes), 5), [self.seen]

        def scored(x: Floats) -> Floats:
            misfits = Misfits.at(self.cuts, x, self.targets)
            values = score(misfits)
            tried.append(misfits.take(np.argsort(values)[:KEPT]))
            return values

        starts = [each.x[np.argsort(score(each))[:share]] for each in self.probes]
        least(scored, np.concatenate(starts), self.rng, enough)
        self.seen = Misfits.joined(tried)

    def nearest(self, target: int, searching: bool) -> Miss:
        """Where the mean comes nearest. The least distance would seek out the variance's errors."""
        value = {e.target: e.criterion.value for cut in self.cuts for e in cut.emulators}[target]

        def gap(each: Misfits) -> Floats:
            allowance = SURE * each.error[:, target] / (each.distance[:, target] + 1e-9)
            return np.abs(each.mean[:, target] - value) * (1 + allowance)

        if searching:
            self.search(gap)
        return self.miss(int(gap(self.seen).argmin()), target)

    def try_to_meet(self, targets: list[int], nth: int) -> None:
        cutoff = self.cuts[-1].cutoff
        self.search(lambda each: nth_largest(each.implausibility[:, targets], nth), cutoff)

    @property
    def missed(self) -> Bools:
        return self.seen.implausibility > self.cuts[-1].cutoff

    def miss(self, row: int, target: int) -> Miss:
        return Miss(target, self.seen.mean[row, target], self.seen.distance[row, target])


def _farthest(misfits: Misfits, target: int | slice) -> Floats:
    """The distance that a point surely lies within."""
    bound = misfits.distance[:, target] + SURE * misfits.doubt[:, target]
    return np.where(misfits.known[:, target], bound, OUTSIDE)


def _cover(missed: Bools, nth: int, first: list[int]) -> list[int]:
    """Few columns, after the `first`, that miss `nth` times in every row where all together do."""
    missed, chosen = missed[missed.sum(axis=1) >= nth], list(first)
    while (short := missed[:, chosen].sum(axis=1) < nth).any():
        gains = missed[short].sum(axis=0)
        gains[chosen] = -1
        chosen.append(int(gains.argmax()))
    for column in chosen[len(first) :][::-1]:
        others = [each for each in chosen if each != column]
        if (missed[:, others].sum(axis=1) >= nth).all():
            chosen = others
    return chosen


def _conflict(survey: _Survey, among: Bools, nth: int, first: list[int], sure: bool) -> list[int]:
    """Targets that no search can meet together. Unless it is `sure` that some exist, maybe none."""
    chosen: list[int] = []
    for _ in range(MOST_SEARCHES):
        missed = survey.missed & among
        if not sure and (missed.sum(axis=1) < nth).any():
            return []
        chosen, before = _cover(missed, nth, first), chosen
        if chosen == before:
            break
        survey.try_to_meet(chosen, nth)
    else:  # no small set has stood up, so it takes all that rule anything out
        chosen += [
            each for each in np.flatnonzero(missed.any(axis=0)).tolist() if each not in chosen
        ]
    return chosen if len(chosen) > 1 else []


def blame(
    cuts: tuple[Cut, ...],
    regions: list[Floats],
    beyond: Bools,
    rng: np.random.Generator,
    by_modes: bool = False,
) -> Blame:
    """`regions` holds points of the box and of each region. No run came near the targets `beyond`.

    Each target takes its closest mode here. So if points were ruled out `by_modes`, that is by a
    mixture or a fork, the targets may all seem to be met.
    """
    survey, cutoff = _Survey(cuts, regions, len(beyond), rng), cuts[-1].cutoff
    survey.search(lambda each: each.badness)
    suspects = survey.missed.all(axis=0) | (beyond & survey.seen.known.any(axis=0))
    for target in np.flatnonzero(suspects)[:MOST_SEARCHES].tolist():
        survey.try_to_meet([target], 1)
        survey.search(partial(_farthest, target=target), cutoff)
    reached = _farthest(survey.seen, slice(None)).min(axis=0) <= cutoff
    unmet = survey.missed.all(axis=0)
    nearest = [
        survey.nearest(target, place < MOST_SEARCHES)
        for place, target in enumerate(np.flatnonzero(unmet).tolist())
    ]

    best = int(survey.seen.badness.argmin())
    worst_first = np.argsort(-survey.seen.distance[best])
    missed = worst_first[survey.missed[best, worst_first]].tolist()
    others = ~unmet & (reached | ~beyond)
    nth = max(cuts[-1].nth - int((~others).sum()), 1)
    first = [target for target in missed if others[target]]
    return Blame(
        nearest,
        reached,
        _conflict(survey, others, nth, first, sure=bool(others.all()) and not by_modes),
        survey.seen.x[best],
        [survey.miss(best, target) for target in missed],
    )
