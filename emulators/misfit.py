"""How far the model lies from each target anywhere in the box, by every wave's emulators.

A wave's emulators know only the region that it began with. So at each point a target is judged by
the last wave that had the point in its region, unless an earlier one agrees and is surer.
"""

from dataclasses import dataclass, fields

import numpy as np

from .arrays import Bools, Floats, Ints
from .emulator import Emulator, Points
from .region import Cut, Region

FREEDOM = 4  # of the errors in `badness`


@dataclass(frozen=True)
class Misfits:
    """Points, and for each a row with an entry for every target. One with no emulator is met."""

    x: Floats
    mean: Floats
    distance: Floats  # equation 6, with the emulated mean and variance and the last discrepancy
    error: Floats  # the mean emulator's sd, in the same unit
    doubt: Floats  # the sd of `distance`, with the variance emulator's error too
    known: Bools  # False where a later wave's emulator stands in, outside its region

    @classmethod
    def at(cls, cuts: tuple[Cut, ...], x: Floats, targets: int) -> "Misfits":
        variance = {each.target: each.criterion.variance for cut in cuts for each in cut.emulators}
        depth, parts = Region(cuts).depth(x), np.zeros((4, len(x), targets))
        first: dict[int, int] = {}  # the wave that first emulated each target
        for wave, cut in enumerate(cuts):
            first = {each.target: wave for each in cut.emulators} | first
            rows = np.flatnonzero((depth >= wave) | (wave in first.values()))
            if not len(rows):
                continue
            points, inside = Points.at(cut.placed(x[rows]), cut.network), depth[rows] >= wave
            for each in cut.emulators:
                new = _nearest_mode(each, points, variance[each.target])
                better = inside & _supersedes(new, parts[:, rows, each.target], cut.cutoff)
                better |= first[each.target] == wave
                parts[:, rows[better], each.target] = new[:, better]
        known = depth[:, None] >= [first.get(target, np.inf) for target in range(targets)]
        return cls(x, parts[0], parts[1], parts[2], parts[3], known)

    @classmethod
    def joined(cls, parts: list["Misfits"]) -> "Misfits":
        return cls(*(np.concatenate([getattr(p, f.name) for p in parts]) for f in fields(cls)))

    def take(self, rows: Ints) -> "Misfits":
        return Misfits(*(getattr(self, field.name)[rows] for field in fields(self)))

    @property
    def implausibility(self) -> Floats:
        """Equation 9, and zero where it is not known."""
        return np.where(self.known, self.distance / np.hypot(1, self.error), 0)

    @property
    def badness(self) -> Floats:
        """Of each point: its log likelihood's negative, under errors with heavy tails.

        So it is better to miss one target by far than many by a little, as one bad datum would.
        """
        width = np.hypot(1, self.error)
        misfit = (FREEDOM + 1) / 2 * np.log1p((self.distance / width) ** 2 / FREEDOM)
        return np.asarray((misfit + np.log(width)).sum(axis=1))


def _supersedes(later: Floats, earlier: Floats, cutoff: float) -> Bools:
    """A later wave may be vague only because its network was widened, and then hide a miss."""
    (_, distance, error, _), (_, old_distance, old_error, _) = later, earlier
    news = (np.abs(distance - old_distance) > error) | (distance > cutoff * np.hypot(1, error))
    return np.asarray(news | (error < old_error))


def _nearest_mode(emulator: Emulator, points: Points, variance: float) -> Floats:
    """Its mean, distance, error and doubt. A mode that is surely too rare does not count."""
    modes, ranks = [], []
    for mean, terms in zip(emulator.expected(points), emulator.terms(points), strict=True):
        unit = np.sqrt(variance + terms.simulator)
        distance, error = terms.distance / unit, np.sqrt(terms.local * terms.emulator) / unit
        slip = distance * terms.log_sd * terms.simulator / (2 * unit**2)
        modes.append([mean, distance, error, np.hypot(error, slip)])
        absent = terms.absence > emulator.criterion.cutoff
        ranks.append(np.where(absent, np.inf, distance / np.hypot(1, error)))
    return np.take_along_axis(np.array(modes), np.argmin(ranks, axis=0)[None, None], axis=0)[0]
