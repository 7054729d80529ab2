"""Hold back the least certain part of a cut that rests on Gaussian processes.

A process has one smoothness throughout. At a peak, a kink or a threshold it errs by several of its
own sds, and targets often lie at such places. A few held-out points seldom land there, so they do
not show it. What a wave spares, the next can rule out with points of its own in that place.
"""

from dataclasses import replace

import numpy as np

from .emulator import Emulator
from .region import Cut
from .risk import Probes

HELD_BACK = 0.4  # the largest share of a cut, in log volume
FIRST_HELD_BACK = 0.6  # the same for a first wave that is followed: it has the sparsest points
# For each unit of caution, at the highest level: the rise in the mean emulator's sd, and the
# standard errors by which the log variance is raised.
SD_RISE, PATIENCE = 3.0, 2.0
DEEP = 0.5  # a cut that rules out this share is worth the whole margin on its variances


def _wary(emulator: Emulator, caution: float, level: float, variance_level: float) -> Emulator:
    if emulator.mean_from_network:
        return emulator
    criterion = replace(
        emulator.criterion,
        caution=caution * (1 + level),
        error_weight=(1 + SD_RISE * caution * level) ** 2,
        patience=max(emulator.criterion.patience, PATIENCE * caution * variance_level),
    )
    return replace(emulator, criterion=criterion)


def held_back(
    cut: Cut, probes: Probes, caution: float, followed: bool = False, first: bool = False
) -> Cut:
    """The cut with margins that suit its depth, which the `probes` measure.

    The deeper it goes, the fewer of its training points lie in what it leaves, and the less is
    known of its errors there. So the extra margin fades as the region settles. Means that come
    from the network count towards the depth, and keep their own margins.

    A few replicates hide where runs vary most, however shallow the cut. So if another wave is to
    follow and can take up the slack, the variances' margin fades far more slowly.
    """
    if all(emulator.mean_from_network for emulator in cut.emulators):
        return cut

    def at(*levels: float) -> tuple[Emulator, ...]:
        return tuple(_wary(emulator, caution, *levels) for emulator in cut.emulators)

    def share_kept(*levels: float) -> float:
        kept = probes.kept(at(*levels))
        return float((kept.sum() + 1) / (len(kept) + 1))

    least = share_kept(0, 0)
    most = least ** (1 - (FIRST_HELD_BACK if first and followed else HELD_BACK))
    levels = (1 - least) ** 4 * np.linspace(1, 0, 21)
    level = next(each for each in levels.tolist() if share_kept(each, each) <= most)
    if not followed:
        return replace(cut, emulators=at(level, level))
    levels = np.linspace(min((1 - least) / DEEP, 1), level, 11)
    variance_level = next(each for each in levels.tolist() if share_kept(level, each) <= most)
    return replace(cut, emulators=at(level, variance_level))
