"""The runs that a wave's emulators learn from."""

from dataclasses import dataclass

import numpy as np

from .arrays import Bools, Floats, Ints
from .design import spread_out

MOST_POINTS = 2_000  # that one Gaussian process is conditioned on


@dataclass(frozen=True)
class Evidence:
    """Points of this wave and of earlier ones."""

    x: Floats
    age: Ints  # waves since the point was ruled out: zero inside the region
    held_out: Bools  # this wave's validation points

    def nearest(self, usable: Bools, basis: int, rng: np.random.Generator) -> Ints:
        """Rows to train on, in an order that makes any first few a fair training set.

        Two in three are the region's own, and the first `basis` of those fill it well. The rest
        favour points ruled out lately: a thin region alone says little of an output's shape.
        """
        rows = rng.permutation(np.flatnonzero(usable & ~self.held_out))
        inside, outside = rows[self.age[rows] == 0][: 10 * MOST_POINTS], rows[self.age[rows] > 0]
        if len(inside) > basis:
            chosen = spread_out(self.x[inside], basis)
            inside = np.concatenate([inside[chosen], np.delete(inside, chosen)])
        outside = outside[np.argsort(self.age[outside] * rng.standard_exponential(len(outside)))]
        turns = np.concatenate([np.arange(len(inside)), 2 * np.arange(len(outside)) + 1.5])
        return np.concatenate([inside, outside])[np.argsort(turns)][:MOST_POINTS]
