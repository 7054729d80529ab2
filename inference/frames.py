"""Coordinates in which a posterior looks most like a standard Gaussian.

Each parameter is bent by z = log(x + below) - log(1 + above - x). Large offsets leave it straight,
a small `below` makes it logarithmic, and two small ones remove both bounds. A ridge along which a
sum or a product is constant is then straight, and a sampler can follow it.
"""

from dataclasses import dataclass

import numpy as np

from ..emulators.arrays import Floats, Ints

_NEAR, _STRAIGHT, _FAR = 1e-12, 1e3, 1e6


def _bend(x: Floats, below: Floats, above: Floats) -> Floats:
    return np.log(x + below) - np.log(1 - x + above)


@dataclass(frozen=True)
class Frame:
    """For each team: the offsets, and the mean and Cholesky factor of the bent points."""

    below: Floats
    above: Floats
    centre: Floats
    factor: Floats

    def bend(self, x: Floats) -> Floats:
        return _bend(x, self.below[:, None], self.above[:, None])

    def whiten(self, x: Floats) -> Floats:
        """Points by team, as (team, point, parameter)."""
        return self.whiten_steps(self.bend(x) - self.centre[:, None])

    def whiten_steps(self, steps: Floats) -> Floats:
        whitened = np.linalg.solve(self.factor, steps.swapaxes(1, 2))
        return np.ascontiguousarray(whitened.swapaxes(1, 2))

    @classmethod
    def fit(cls, x: Floats, zero: Floats) -> "Frame":
        """The likeliest Gaussian for each team's points. `zero` is the box's."""
        teams, count, size = x.shape
        same = np.ones(size)
        below = np.concatenate([_STRAIGHT * same, zero + _NEAR, _NEAR * same, _FAR * same])
        above = np.concatenate([_STRAIGHT * same, _FAR * same, _NEAR * same, _NEAR * same])
        tiled = np.tile(x, 4)
        z = _bend(tiled, below, above)
        log_slope = np.log(1 / (tiled + below) + 1 / (1 - tiled + above)).mean(axis=1)
        centre = z.mean(axis=1)
        z -= centre[:, None]
        covariance = z.swapaxes(1, 2) @ z / count
        # A team with too few distinct points must still be able to move in every direction.
        diagonal = np.einsum("gii->gi", covariance)
        diagonal += 1e-10 * diagonal + (1e-13 * np.exp(log_slope)) ** 2
        team = np.arange(teams)[:, None]

        def block(columns: Ints) -> Floats:
            return covariance[team[:, :, None], columns[:, :, None], columns[:, None, :]]

        def merit(columns: Ints) -> Floats:
            return log_slope[team, columns].sum(axis=1) - np.linalg.slogdet(block(columns))[1] / 2

        def best(options: list[Ints]) -> Ints:
            return np.array(options)[np.argmax([merit(each) for each in options], 0), team[:, 0]]

        kinds = size * np.arange(4)
        chosen = best([np.tile(kind + np.arange(size), (teams, 1)) for kind in kinds])
        for column in range(size if size > 1 else 0):
            chosen = best([np.where(np.arange(size) == column, k + column, chosen) for k in kinds])
        factor = np.linalg.cholesky(block(chosen)).astype(np.float64)
        return cls(below[chosen], above[chosen], centre[team, chosen], factor)
