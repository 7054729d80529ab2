"""Tell when a cut leaves nothing but its margins.

Deep and provisional cuts allow for errors many times those stated, so that the next wave can look
where the model comes closest. If it misses there too, the same margins would spare an ever smaller
speck in every wave, and the study would never say that nothing matches.
"""

from dataclasses import replace

import numpy as np

from .arrays import Floats
from .region import Cut, Region
from .search import OUTSIDE, STARTS, least

FIRM = 2.0  # standard errors of the edge, for each unit of caution


def firm(cut: Cut, caution: float) -> Cut:
    """The cut with ample room for its emulators' stated errors, and for no others."""
    emulators = tuple(
        replace(
            each,
            criterion=replace(
                each.criterion, caution=caution, patience=0.0, least_margin=FIRM * caution
            ),
        )
        for each in cut.emulators
    )
    return replace(cut, emulators=emulators, mixture=None)


def leaves_nothing(cut: Cut, before: Region, walkers: Floats, rng: np.random.Generator) -> bool:
    """Whether a search of the region `before`, which the `walkers` fill, finds no point to keep."""
    if cut.passes(walkers[:STARTS], cut.cutoff).any():
        return False
    values = cut.implausibility(walkers)
    if values.min() <= cut.cutoff:
        return False

    def within(x: Floats) -> Floats:
        found, inside = np.full(len(x), OUTSIDE), before.contains(x)
        found[inside] = cut.implausibility(x[inside])
        return found

    return least(within, walkers[np.argsort(values)[:STARTS]], rng, cut.cutoff) > cut.cutoff
