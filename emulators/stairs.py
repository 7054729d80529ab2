"""Parameters that the simulator takes in even steps, such as a count of seeds or a day.

Outputs are then flat between steps, and jump at each. A smooth emulator errs by half a jump there,
however many runs it has. From the middle of one tread to the next, outputs are smooth again.
"""

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from .arrays import Floats, Ints
from .box import Box

TIE = 1e-9  # a relative distance from a step that the way to the unit cube and back may cause
MOST_BLUR = 0.49  # at which nearly every point has its two nearest treads
BATCH = 16_384  # points, beyond which a batch is not lengthened


class Steps(NamedTuple):
    """A parameter steps wherever its value over `width`, plus `shift`, is a whole number."""

    shift: float = 0.0
    width: float = 1.0
    blur: float = 0.0  # the share of a tread by which the step at the `pivot` may be misplaced
    flare: float = 0.0  # the same, as a share of its distance from there: the width may be wrong
    pivot: float = 0.0  # the value at which the steps' places are best known

    def position(self, values: Floats) -> Floats:
        return values / self.width + self.shift


WHOLE = (Steps(), Steps(0.5))  # at whole numbers, as by floor or ceiling; halfway, as by rounding


@dataclass(frozen=True)
class Stairs:
    """The :class:`Steps` of the parameters in `columns`."""

    columns: Ints
    shifts: Floats
    box: Box  # of those parameters alone
    widths: Floats | float = 1.0
    blurs: Floats | float = 0.0
    flares: Floats | float = 0.0
    pivots: Floats | float = 0.0

    @classmethod
    def of(cls, box: Box, steps: dict[int, Steps]) -> "Stairs":
        columns = np.array(sorted(steps), dtype=np.int64)
        own = Box(box.low[columns], box.high[columns], box.log[columns])
        shifts, *others = np.array([steps[column] for column in columns], dtype=float).T
        return cls(columns, shifts, own, *others)

    @property
    def by_column(self) -> dict[int, Steps]:
        parts = self.shifts, self.widths, self.blurs, self.flares, self.pivots
        rows = np.transpose(np.broadcast_arrays(*parts)).tolist()
        return {int(column): Steps(*row) for column, row in zip(self.columns, rows, strict=True)}

    def middles(self, x: Floats, side: int = 0, rise: Floats | float = 0) -> Floats:
        """Each point moved to the middle of its tread, or of the one `rise` steps above.

        A point that may lie on either side of a step takes the upper `side` if that is 1, the
        lower if -1, and the one that it seems to lie on if 0.
        """
        values, moved = self.box.from_unit(x[:, self.columns]), x.copy()
        position = values / self.widths + self.shifts
        blurs = np.hypot(self.blurs, self.flares * (values - self.pivots) / self.widths)
        nudge = (side or 1) * TIE * (1 + np.abs(position)) + side * np.minimum(blurs, MOST_BLUR)
        middle = (np.floor(position + nudge) + rise + 0.5 - self.shifts) * self.widths
        moved[:, self.columns] = self.box.to_unit(middle).clip(0, 1)
        return moved

    def ways(self, x: Floats) -> Iterator[tuple[Ints, Floats]]:
        """Rows of `x` and their middles, in batches. A point by a step comes once for each side.

        Even where the steps' places are known, runs cannot show the side of a point right on one:
        ``int(day)`` puts 20 with 20.5, and ``t >= day`` puts it with 19.5.
        """
        upper, lower = self.middles(x, 1), self.middles(x, -1)
        tied = upper != lower
        batches = [(np.arange(len(x)), upper, np.flatnonzero(tied.any(axis=0)).tolist())]
        while batches:
            rows, points, columns = batches.pop()
            if not columns:
                yield rows, points
                continue
            twice = tied[rows, columns[0]]
            others, moved = rows[twice], points[twice]
            moved[:, columns[0]] = lower[others, columns[0]]
            if len(rows) > BATCH:
                batches += [(others, moved, columns[1:])] if len(others) else []
            else:
                rows, points = np.append(rows, others), np.vstack([points, moved])
            batches.append((rows, points, columns[1:]))

    def least(self, x: Floats, score: Callable[[Floats], Floats]) -> tuple[Floats, Floats]:
        """Each point's least `score` among its :meth:`ways`, and the middle that has it."""
        least, best = np.full(len(x), np.inf), self.middles(x)
        for rows, points in self.ways(x):
            np.minimum.at(least, rows, values := score(points))
            won = values == least[rows]
            best[rows[won]] = points[won]
        return least, best

    def likeliest(self, x: Floats, score: Callable[[Floats], Floats]) -> Floats:
        """Those middles alone, for which only the points by a step need scoring."""
        middles = self.middles(x, 1)
        if (tied := (middles != self.middles(x, -1)).any(axis=1)).any():
            middles[tied] = self.least(x[tied], score)[1]
        return middles
