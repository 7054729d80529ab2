"""Parameters that the simulator takes as whole numbers, such as a count of seeds or a day.

Outputs are then flat between steps, and jump at each. A smooth emulator errs by half a jump there,
however many runs it has. From the middle of one tread to the next, outputs are smooth again.
"""

from collections.abc import Callable
from dataclasses import dataclass
from itertools import product

import numpy as np

from .arrays import Floats, Ints
from .box import Box

SHIFTS = (0.0, 0.5)  # steps at whole numbers, as by floor or ceiling; and halfway, as by rounding
TIE = 1e-9  # a relative distance from a step that the way to the unit cube and back may cause


@dataclass(frozen=True)
class Stairs:
    """The parameters in `columns` step wherever their value plus its shift is a whole number."""

    columns: Ints
    shifts: Floats
    box: Box  # of those parameters alone

    @classmethod
    def of(cls, box: Box, shifts: dict[int, float]) -> "Stairs":
        columns = np.array(sorted(shifts), dtype=np.int64)
        own = Box(box.low[columns], box.high[columns], box.log[columns])
        return cls(columns, np.array([shifts[column] for column in columns]), own)

    @property
    def by_column(self) -> dict[int, float]:
        return dict(zip(self.columns.tolist(), self.shifts.tolist(), strict=True))

    def middles(self, x: Floats, side: int = 1, rise: int = 0) -> Floats:
        """Each point moved to the middle of its tread, or of the one `rise` steps above.

        A point right on a step belongs to the upper `side` if that is 1, and the lower if -1.
        """
        values, moved = self.box.from_unit(x[:, self.columns]) + self.shifts, x.copy()
        tread = np.floor(values + side * TIE * (1 + np.abs(values))) + rise
        moved[:, self.columns] = self.box.to_unit(tread + 0.5 - self.shifts).clip(0, 1)
        return moved

    def likeliest(self, x: Floats, score: Callable[[Floats], Floats]) -> Floats:
        """The same, but a point right on a step goes to the side with the least `score`.

        Runs cannot show which side that is: ``int(day)`` puts 20 with 20.5, and ``t >= day`` puts
        it with 19.5.
        """
        upper, lower = self.middles(x), self.middles(x, -1)
        tied = upper != lower
        if not len(rows := np.flatnonzero(tied.any(axis=1))):
            return upper
        ups, downs, least = upper[rows], lower[rows], np.full(len(rows), np.inf)
        for down in product(*([False, True] if any_ else [False] for any_ in tied.any(axis=0))):
            values = score(tried := np.where(down, downs, ups))
            upper[rows[values < least]] = tried[values < least]
            least = np.minimum(least, values)
        return upper
