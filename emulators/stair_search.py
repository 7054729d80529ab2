"""Find the parameters that the simulator takes in steps, from emulators' errors.

If it does, a smooth emulator's errors at new points are a sawtooth in that parameter, and the
emulator itself says of what size: its change from a point to the middle of the tread.
"""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from scipy.linalg import orth

from .arrays import Floats
from .box import Box
from .emulator import Emulator, Points
from .region import Cut
from .stair_spacing import ROUGH_BLUR, narrow_steps, sharpened, wide_steps
from .stairs import WHOLE, Stairs, Steps
from .summaries import Summary

FEWEST_POINTS, MOST_POINTS = 20, 400
FEWEST_ASIDE = 5  # points off the commonest tread: on one alone, steps look like an inert parameter
SURE = 4.0  # standard errors
# A measured width is the best of thousands, and needs more. With few points no steps could show
# much more than 6; on smooth problems, chance reaches about 4.7.
TOLL_POINTS, TOLLS = (100, MOST_POINTS), (1.0, 1.5)
REACH = 2.0  # typical errors, beyond which a point counts for no more
MOST_GAIN = 4.0  # in log likelihood, that one point may say of its side of a step
NUDGE = 0.01  # of the points' range, for slopes

Stepping = dict[int, Steps]
"""By parameter that steps."""


@dataclass(frozen=True)
class _Errors:
    """By emulator and point, in units of a typical one, and less what is smooth in a parameter."""

    values: Floats
    units: Floats  # infinite for an emulator whose arithmetic fails
    smooth: list[Floats]  # for each emulator, orthonormal columns

    def scaled(self, changes: Floats) -> Floats:
        """Changes in the means, in the same units."""
        return np.where(np.isfinite(changes), changes, 0) / self.units

    def rough(self, changes: Floats) -> Floats:
        """The same, less what is smooth."""
        pairs = zip(self.smooth, self.scaled(changes), strict=True)
        return np.array([change - basis @ (change @ basis) for basis, change in pairs])


@dataclass(frozen=True)
class _Trial:
    """The emulators' errors at points `x` that they have not seen, under the present `steps`."""

    cut: Cut
    emulators: list[Emulator]
    x: Floats
    summaries: list[Summary]  # one for each emulator
    box: Box
    steps: Stepping

    def placed(self, steps: Stepping) -> Floats:
        return Stairs.of(self.box, steps).middles(self.x) if steps else self.x

    def _means(self, x: Floats) -> Floats:
        points = Points.at(x, self.cut.network)
        return np.array([emulator.expected(points)[0] for emulator in self.emulators])

    @cached_property
    def _present(self) -> tuple[Floats, Floats, Floats]:
        """The points as placed; and by emulator and point, the means and their errors' sds."""
        x, variances = self.placed(self.steps), []
        points = Points.at(x, self.cut.network)
        for emulator, own in zip(self.emulators, self.summaries, strict=True):
            [terms], negligible = emulator.terms(points), 1e-4 * emulator.criterion.variance
            variances.append(terms.emulator + terms.simulator / own.count + negligible)
        return x, self._means(x), np.sqrt(variances)

    def errors(self, column: int) -> _Errors:
        x, means, sds = self._present
        still, place = x.copy(), x[:, column] - np.median(x[:, column])
        still[:, column] -= place
        found, effects = [], means - self._means(still)
        for own, mean, sd, effect in zip(self.summaries, means, sds, effects, strict=True):
            smooth = np.column_stack([np.ones(len(x)), place, place**2, effect]) / sd[:, None]
            error = (own.mean - mean) / sd
            if not (np.isfinite(smooth).all() and np.isfinite(error).all()):
                found.append((np.zeros(len(x)), np.full(len(x), np.inf), np.empty((len(x), 0))))
                continue
            basis = orth(smooth / (np.abs(smooth).max(axis=0) + 1e-300), rcond=1e-9)
            error -= basis @ (error @ basis)
            typical = 1.5 * np.median(np.abs(error)) + 0.01
            found.append((error / typical, sd * typical, basis))
        values, units, bases = zip(*found, strict=True)
        return _Errors(np.array(values), np.array(units), list(bases))

    def support(self, errors: _Errors, rival: Stepping) -> float:
        """In standard errors, for a `rival` that differs in one column; zero unless it fits.

        Errors are regressed on the change that the rival makes to the means. If it is right the
        slope is one, and if not, zero.
        """
        change = errors.rough(self._means(self.placed(rival)) - self._present[1])
        weight = change / np.hypot(1, change / REACH)
        agreement = (weight * errors.values.clip(-REACH, REACH)).sum(axis=0)
        total, whole = float(agreement.sum()), (weight * change.clip(-REACH, REACH)).sum()
        return total / float(np.linalg.norm(agreement)) if whole / 2 < total < 2.5 * whole else 0.0

    def sharpened(self, column: int) -> Steps:
        """The parameter's measured steps, placed anew by the points near them."""
        (x, means, _), steps, errors = self._present, self.steps[column], self.errors(column)
        values, beyond = self.box.from_unit(self.x)[:, column], x.copy()
        rise = np.where(steps.position(values) % 1 < 0.5, -1.0, 1.0)[:, None]
        moved = Stairs.of(self.box, {column: steps}).middles(self.x, rise=rise)
        beyond[:, column] = moved[:, column]
        jumps = errors.scaled(self._means(beyond) - means)
        own, other = (np.log1p((errors.values - jump) ** 2 / 4) for jump in (0, jumps))
        gains = 2.5 * (own - other).sum(axis=0)  # by Student's t on 4 degrees of freedom
        return sharpened(steps, values, gains.clip(-MOST_GAIN, MOST_GAIN))

    def _slopes(self, column: int) -> Floats:
        nudge = (NUDGE * np.ptp(self.x[:, column]) + 1e-9) * np.eye(self.x.shape[1])[column]
        up, down = ((self._present[0] + by).clip(0, 1) for by in (nudge, -nudge))
        run = (self.box.from_unit(up) - self.box.from_unit(down))[:, column]
        return (self._means(up) - self._means(down)) / np.where(run, run, np.inf)

    def _profiles(self, column: int) -> Floats:
        """The means at the most central point, as this parameter takes each point's value."""
        x = self._present[0]
        along = np.tile(x[np.abs(x - np.median(x, axis=0)).sum(axis=1).argmin()], (len(x), 1))
        along[:, column] = self.x[:, column]
        return self._means(along)

    def _measured(self, column: int, errors: _Errors) -> Iterator[Steps]:
        """The steps of any width that the errors look most like."""
        values, held = self.box.from_unit(self.x)[:, column], errors.values.clip(-REACH, REACH)
        typical = replace(errors, units=np.median(errors.units, axis=1, keepdims=True))
        narrow = narrow_steps(values, held, errors.scaled(self._slopes(column)))
        wide = wide_steps(values, held, typical.scaled(self._profiles(column)))
        for steps in filter(None, (narrow, wide)):
            for _ in range(2):  # the first round's middles are rough, and so its errors
                rough = self.steps | {column: steps._replace(blur=ROUGH_BLUR)}
                steps = replace(self, steps=rough).sharpened(column)
            yield steps

    def rivals(self, column: int) -> list[tuple[float, Stepping]]:
        """The other ways in which the simulator might take this parameter, with their support."""
        others = {key: steps for key, steps in self.steps.items() if key != column}
        errors, toll = self.errors(column), float(np.interp(len(self.x), TOLL_POINTS, TOLLS))
        found = [(0.0, others)]
        for steps in (*WHOLE, *self._measured(column, errors)):
            treads = np.unique(self.placed({column: steps})[:, column], return_counts=True)[1]
            if len(self.x) - treads.max() >= FEWEST_ASIDE:
                found.append((0.0 if steps in WHOLE else toll, others | {column: steps}))
        return [(self.support(errors, way) - less, way) for less, way in found if way != self.steps]


def find_stairs(cut: Cut, x: Floats, modes: list[tuple[Summary, ...]], box: Box) -> Stairs | None:
    """The `cut`'s own stairs, changed where the runs at new points `x` of its region demand it.

    `modes` sums up those runs by target.
    """
    emulators = cut.with_one_mode(modes)
    rows = np.flatnonzero(sum(mode.count for mode in modes[0]))[-MOST_POINTS:]
    if len(rows) < FEWEST_POINTS or not emulators:
        return cut.stairs
    summaries = [modes[emulator.target][0].take(rows) for emulator in emulators]
    steps, open_columns = cut.stairs.by_column if cut.stairs else {}, set(range(x.shape[1]))
    trial = _Trial(cut, emulators, x[rows], summaries, box, steps)
    for column in [column for column, each in steps.items() if each.blur]:
        trial = replace(trial, steps=trial.steps | {column: trial.sharpened(column)})
    while True:  # one at a time, since each sawtooth hides the smaller ones
        tried = [(*each, at) for at in sorted(open_columns) for each in trial.rivals(at)]
        support, steps, column = max(tried, key=lambda each: each[0], default=(0, {}, 0))
        if support < SURE:
            return Stairs.of(box, trial.steps) if trial.steps else None
        trial = replace(trial, steps=steps)
        open_columns.remove(column)
