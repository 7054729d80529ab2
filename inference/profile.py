"""Profile likelihood: the best fit at each value of one parameter, with the others free."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from ..emulators.arrays import Bools, Floats
from .fisher import Moments, whitener

DROP = 1.92  # half the 95% point of chi-squared on one degree of freedom
_PASSES = 4
_ROUNDS = 20
_STEP = 1e-4


def grid_for(draws: Floats) -> Floats:
    """Values across the range, and more where the posterior is."""
    low, middle, high = np.quantile(draws, [0.02, 0.5, 0.98])
    near = np.quantile(draws, np.linspace(0.02, 0.98, 7))
    beyond = middle + np.outer([low - middle, high - middle], [1.5, 2.5]).ravel()
    return np.sort(np.concatenate([np.linspace(0, 1, 11), near, beyond]).clip(1e-3, 1 - 1e-3))


@dataclass(frozen=True)
class Profiler:
    moments: Moments
    likelihood: Callable[[Floats], Floats]
    allowed: Callable[[Floats], Bools] | None
    data: Floats

    def profile(self, column: int, grid: Floats, draws: Floats, wide: Floats) -> Floats:
        """The greatest log likelihood found at each value; minus infinity if none is allowed.

        Searches start from the nearest of the posterior's `draws` and from the best of the `wide`
        points. Then each value that fits badly is tried from its neighbours' solutions.
        """

        def placed(x: Floats, values: Floats) -> Floats:
            return np.where(np.arange(x.shape[1]) == column, values[:, None], x)

        nearest = draws[np.abs(draws[:, column] - grid[:, None]).argmin(axis=1)]
        tried = self.likelihood(placed(np.tile(wide, (len(grid), 1)), grid.repeat(len(wide))))
        starts, rows = (
            [nearest, wide[tried.reshape(len(grid), -1).argmax(axis=1)]],
            np.arange(len(grid)),
        )
        x, best, rows = nearest.copy(), np.full(len(grid), -np.inf), np.tile(rows, 2)
        for _ in range(_PASSES):
            found, values = self._search(placed(np.vstack(starts), grid[rows]), column)
            improved = np.zeros(len(grid), dtype=bool)
            for row, point, value in zip(rows, found, values, strict=True):
                if value > best[row] + 0.01:
                    x[row], best[row], improved[row] = point, value, True
            source = np.flatnonzero(improved & (best > best.max() - 4 * DROP)).repeat(2)
            rows = (source + np.resize([-1, 1], len(source))).clip(0, len(grid) - 1)
            worse = best[rows] < best[source] - 0.3
            starts, rows = [x[source[worse]]], rows[worse]
            if not len(rows):
                break
        return best

    def _search(self, x: Floats, column: int) -> tuple[Floats, Floats]:
        """Levenberg-Marquardt steps in the other parameters."""

        def permitted(points: Floats) -> Bools:
            return self.allowed(points) if self.allowed else np.ones(len(points), dtype=bool)

        best, inside, damping = self.likelihood(x), permitted(x), np.full(len(x), 1e-3)
        active = np.flatnonzero(np.isfinite(best)) if x.shape[1] > 1 else np.arange(0)
        for _ in range(_ROUNDS):
            if not len(active):
                break
            tried = _step(self.moments, self.data, x[active], column, damping[active])
            value, fine = self.likelihood(tried), permitted(tried)
            gain = value - best[active]
            better = np.where(fine == inside[active], gain > 0, fine)
            rows = active[better]
            x[rows], best[rows], inside[rows] = tried[better], value[better], fine[better]
            damping[active] *= np.where(better, 0.2, 10)
            active = active[(np.abs(gain) > 0.01) & (damping[active] < 1e4)]
        return x, np.where(inside, best, -np.inf)


def _step(moments: Moments, data: Floats, x: Floats, column: int, damping: Floats) -> Floats:
    size = x.shape[1]
    mean, run, other = moments(x)
    white = whitener(run, other)
    nudges = np.where(x > 0.5, -_STEP, _STEP)
    slopes = np.zeros((*mean.shape, size))
    for free in set(range(size)) - {column}:
        moved = moments(x + nudges * (np.arange(size) == free))[0]
        slopes[..., free] = np.nan_to_num((moved - mean) / nudges[:, [free]])
    slopes = white @ slopes
    pull = (slopes.swapaxes(1, 2) @ white @ np.nan_to_num(data - mean)[..., None])[..., 0]
    free_to_move = ~((x <= 0) & (pull < 0) | (x >= 1) & (pull > 0))
    slopes *= free_to_move[:, None]
    curvature = slopes.swapaxes(1, 2) @ slopes
    diagonal = np.einsum("nii->ni", curvature)
    diagonal += damping[:, None] * (diagonal + 1e3) + 1e-12 * diagonal
    return (x + np.linalg.solve(curvature, (pull * free_to_move)[..., None])[..., 0]).clip(0, 1)


def interval(grid: Floats, drop: Floats) -> tuple[float, float]:
    """The outermost values at which the profile is within DROP of the best fit."""
    depth = np.sqrt(np.minimum(drop, 1e6))  # linear in the parameter, for Gaussian data
    limit = max(np.sqrt(DROP), depth.min())
    first, last = np.flatnonzero(depth <= limit)[[0, -1]]

    def crossing(inner: int, outer: int, end: float) -> float:
        if not 0 <= outer < len(grid):
            return end
        return float(np.interp(limit, depth[[inner, outer]], grid[[inner, outer]]))

    return crossing(first, first - 1, 0.0), crossing(last, last + 1, 1.0)
