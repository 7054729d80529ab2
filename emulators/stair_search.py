"""Find the parameters that the simulator takes as whole numbers, from emulators' errors.

If it does, a smooth emulator's errors at new points are a sawtooth in that parameter, and the
emulator itself says of what size: its change from a point to the middle of the tread.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from .arrays import Floats
from .box import Box
from .emulator import Emulator, Points
from .region import Cut
from .stairs import SHIFTS, Stairs
from .summaries import Summary

FEWEST_POINTS, MOST_POINTS = 20, 400
FEWEST_ASIDE = 5  # points off the commonest tread: on one alone, steps look like an inert parameter
SURE = 4.0  # standard errors
REACH = 2.0  # typical errors, beyond which a point counts for no more

Shifts = dict[int, float]
"""By parameter that steps, as in :class:`.Stairs`."""


@dataclass(frozen=True)
class _Trial:
    """The emulators' errors at points `x` that they have not seen, under the present `shifts`."""

    cut: Cut
    emulators: list[Emulator]
    x: Floats
    summaries: list[Summary]  # one for each emulator
    box: Box
    shifts: Shifts

    def placed(self, shifts: Shifts) -> Floats:
        return Stairs.of(self.box, shifts).middles(self.x) if shifts else self.x

    def _means(self, x: Floats) -> Floats:
        points = Points.at(x, self.cut.network)
        return np.array([emulator.expected(points)[0] for emulator in self.emulators])

    @cached_property
    def _present(self) -> tuple[Floats, Floats, Floats]:
        """The points as placed; and by emulator and point, the means and their errors' sds."""
        x, variances = self.placed(self.shifts), []
        points = Points.at(x, self.cut.network)
        for emulator, own in zip(self.emulators, self.summaries, strict=True):
            [terms], negligible = emulator.terms(points), 1e-4 * emulator.criterion.variance
            variances.append(terms.emulator + terms.simulator / own.count + negligible)
        return x, self._means(x), np.sqrt(variances)

    def support(self, column: int, rival: Shifts) -> float:
        """In standard errors, for a `rival` that differs in one column; zero unless it fits.

        Errors are regressed on the change that the rival makes to the means. If it is right the
        slope is one, and if not, zero. A smooth error in the parameter's effect is taken out first.
        """
        x, means, sds = self._present
        still, place = x.copy(), x[:, column] - np.median(x[:, column])
        still[:, column] -= place
        effects, changes = means - self._means(still), self._means(self.placed(rival)) - means
        agreement, whole = np.zeros(len(x)), 0.0
        for own, *rows in zip(self.summaries, means, sds, effects, changes, strict=True):
            mean, sd, effect, change = rows
            smooth = np.column_stack([np.ones(len(x)), place, place**2, effect]) / sd[:, None]
            both = np.column_stack([own.mean - mean, change]) / sd[:, None]
            if not (np.isfinite(smooth).all() and np.isfinite(both).all()):
                continue
            smooth /= np.abs(smooth).max(axis=0) + 1e-300
            both -= smooth @ np.linalg.lstsq(smooth, both, rcond=1e-9)[0]
            error, change = (both / (1.5 * np.median(np.abs(both[:, 0])) + 0.01)).T
            weight = change / np.hypot(1, change / REACH)
            agreement += weight * error.clip(-REACH, REACH)
            whole += float(weight @ change.clip(-REACH, REACH))
        total = float(agreement.sum())
        return total / float(np.linalg.norm(agreement)) if whole / 2 < total < 2.5 * whole else 0.0

    def rivals(self, column: int) -> list[Shifts]:
        """The other ways in which the simulator might take this parameter."""
        others = {key: shift for key, shift in self.shifts.items() if key != column}
        found = [others]
        for shift in SHIFTS:
            treads = np.unique(self.placed({column: shift})[:, column], return_counts=True)[1]
            if len(self.x) - treads.max() >= FEWEST_ASIDE:
                found.append(others | {column: shift})
        return [rival for rival in found if rival != self.shifts]


def find_stairs(cut: Cut, x: Floats, modes: list[tuple[Summary, ...]], box: Box) -> Stairs | None:
    """The `cut`'s own stairs, changed where the runs at new points `x` of its region demand it.

    `modes` sums up those runs by target.
    """
    emulators = cut.with_one_mode(modes)
    rows = np.flatnonzero(sum(mode.count for mode in modes[0]))[-MOST_POINTS:]
    if len(rows) < FEWEST_POINTS or not emulators:
        return cut.stairs
    summaries = [modes[emulator.target][0].take(rows) for emulator in emulators]
    shifts, open_columns = cut.stairs.by_column if cut.stairs else {}, set(range(x.shape[1]))
    while True:  # one at a time, since each sawtooth hides the smaller ones
        trial = _Trial(cut, emulators, x[rows], summaries, box, shifts)
        tried = [(column, each) for column in sorted(open_columns) for each in trial.rivals(column)]
        supports = [trial.support(*each) for each in tried]
        if max(supports, default=0) < SURE:
            return Stairs.of(box, shifts) if shifts else None
        column, shifts = tried[int(np.argmax(supports))]
        open_columns.remove(column)
