"""Try a way of taking parameters in steps against emulators' errors at new points.

If the simulator takes a parameter in steps, a smooth emulator's errors are a sawtooth in it, and
the emulator itself says of what size: its change from a point to the middle of the tread.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy.interpolate import make_interp_spline
from scipy.linalg import orth

from .arrays import Floats
from .box import Box
from .emulator import Emulator, Points
from .region import Cut
from .stairs import Stairs, Steps

REACH = 2.0  # typical errors, beyond which a point counts for no more
MOST_GAIN = 4.0  # in log likelihood, that one point may say of its side of a step
NODES = 9  # at which the means are worked out, across about a tread
NUDGE = 0.01  # of the points' range, for slopes

Stepping = dict[int, Steps]
"""By parameter that steps."""


def _log_likelihood(errors: Floats) -> Floats:
    """By Student's t on 4 degrees of freedom, summed over the emulators."""
    return -2.5 * np.log1p(errors**2 / 4).sum(axis=-2)


@dataclass(frozen=True)
class Errors:
    """By emulator and point, in units of a typical one, and less what is smooth in a parameter."""

    values: Floats
    units: Floats  # infinite for an emulator whose arithmetic fails
    smooth: list[Floats]  # for each emulator, orthonormal columns

    @property
    def held(self) -> Floats:
        return self.values.clip(-REACH, REACH)

    def scaled(self, changes: Floats) -> Floats:
        """Changes in the means, in the same units."""
        return np.where(np.isfinite(changes), changes, 0) / self.units

    def support(self, changes: Floats) -> float:
        """In standard errors, for these changes in the means; zero unless they fit.

        The errors are regressed on them. If they are right the slope is one, and if not, zero.
        """
        pairs = zip(self.smooth, self.scaled(changes), strict=True)
        change = np.array([each - basis @ (each @ basis) for basis, each in pairs])
        weight = change / np.hypot(1, change / REACH)
        agreement = (weight * self.held).sum(axis=0)
        total, whole = float(agreement.sum()), (weight * change.clip(-REACH, REACH)).sum()
        return total / float(np.linalg.norm(agreement)) if whole / 2 < total < 2.5 * whole else 0.0


@dataclass(frozen=True)
class Trial:
    """Emulators at points `x` that they have not seen, under the present `steps`.

    Means and what follows from them are by emulator and point.
    """

    cut: Cut
    emulators: list[Emulator]
    x: Floats
    observed: Floats
    sds: Floats  # of the emulators' errors
    box: Box
    steps: Stepping

    def values(self, column: int) -> Floats:
        return self.box.from_unit(self.x)[:, column]

    def placed(self, steps: Stepping) -> Floats:
        return Stairs.of(self.box, steps).middles(self.x) if steps else self.x

    def _means(self, x: Floats) -> Floats:
        points = Points.at(x, self.cut.network)
        return np.array([emulator.expected(points)[0] for emulator in self.emulators])

    def _risen(self, column: int, steps: Steps, rise: Floats | float) -> Floats:
        """The means `rise` treads above the middle of each point's own."""
        x = self._present[0].copy()
        x[:, column] = Stairs.of(self.box, {column: steps}).middles(self.x, rise=rise)[:, column]
        return self._means(x)

    @cached_property
    def _present(self) -> tuple[Floats, Floats]:
        """The points as placed, and the means there."""
        x = self.placed(self.steps)
        return x, self._means(x)

    def changes(self, rival: Stepping) -> Floats:
        return self._means(self.placed(rival)) - self._present[1]

    def errors(self, column: int, ripple: Steps | None = None) -> Errors:
        """Less a smooth error in the parameter's effect, and a sine with the `ripple`'s spacing."""
        (x, means), sds = self._present, self.sds
        still, place = x.copy(), x[:, column] - np.median(x[:, column])
        still[:, column] -= place
        terms = [np.ones(len(x)), place, place**2, means - self._means(still)]
        if ripple:
            angle = 2 * np.pi * ripple.position(self.values(column))
            heights = self._risen(column, ripple, 0.5) - self._risen(column, ripple, -0.5)
            terms += [heights * np.sin(angle), heights * np.cos(angle)]
        found, smooths = [], np.stack(np.broadcast_arrays(*terms), axis=2) / sds[..., None]
        for own, mean, sd, smooth in zip(self.observed, means, sds, smooths, strict=True):
            error = (own - mean) / sd
            if not (np.isfinite(smooth).all() and np.isfinite(error).all()):
                found.append((np.zeros(len(x)), np.full(len(x), np.inf), np.empty((len(x), 0))))
                continue
            basis = orth(smooth / (np.abs(smooth).max(axis=0) + 1e-300), rcond=1e-9)
            error -= basis @ (error @ basis)
            typical = 1.5 * np.median(np.abs(error)) + 0.01
            found.append((error / typical, sd * typical, basis))
        values, units, bases = zip(*found, strict=True)
        return Errors(np.array(values), np.array(units), list(bases))

    def gains(self, column: int) -> Floats:
        """Each point's log likelihood on the tread beyond its nearest step, less on its own."""
        steps, errors = self.steps[column], self.errors(column)
        rise = np.where(steps.position(self.values(column)) % 1 < 0.5, -1.0, 1.0)[:, None]
        jumps = errors.scaled(self._risen(column, steps, rise) - self._present[1])
        gains = _log_likelihood(errors.values - jumps) - _log_likelihood(errors.values)
        return np.clip(gains, -MOST_GAIN, MOST_GAIN)

    def likelihoods(self, column: int, errors: Errors, moves: Floats) -> Floats:
        """Each point's log likelihood, less its greatest, as its value changes by each move."""
        x, means = self._present
        box, moved, values = self.box, x.copy(), self.box.from_unit(x)
        nodes, changes = np.linspace(moves[0], moves[-1], NODES), []
        for node in nodes:
            moved[:, column] = box.to_unit((values + node).clip(box.low, box.high))[:, column]
            changes.append(errors.scaled(self._means(moved) - means))
        logs = _log_likelihood(errors.values - make_interp_spline(nodes, changes, k=1)(moves)).T
        return np.maximum(logs - logs.max(axis=1, keepdims=True), -MOST_GAIN)

    def slopes(self, column: int) -> Floats:
        """Of the means, by the parameter's value."""
        nudge = (NUDGE * np.ptp(self.x[:, column]) + 1e-9) * np.eye(self.x.shape[1])[column]
        up, down = ((self._present[0] + by).clip(0, 1) for by in (nudge, -nudge))
        run = (self.box.from_unit(up) - self.box.from_unit(down))[:, column]
        return (self._means(up) - self._means(down)) / np.where(run, run, np.inf)

    def profiles(self, column: int) -> Floats:
        """The means at the most central point, as this parameter takes each point's value."""
        x = self._present[0]
        along = np.tile(x[np.abs(x - np.median(x, axis=0)).sum(axis=1).argmin()], (len(x), 1))
        along[:, column] = self.x[:, column]
        return self._means(along)
