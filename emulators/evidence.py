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
        """Rows to train on: the region's first, then those ruled out most recently.

        The first `basis` rows fill the space as well as they can.
        """
        rows = rng.permutation(np.flatnonzero(usable & ~self.held_out))
        rows = rows[np.argsort(self.age[rows], kind="stable")]
        if len(rows) > basis:
            ages = self.age[rows]
            start, end = np.searchsorted(ages, [ages[basis], ages[basis] + 1])
            tier = rows[start:end][: 10 * MOST_POINTS]
            chosen = spread_out(self.x[tier], basis - start)
            rows[start : start + len(tier)] = np.concatenate(
                [tier[chosen], np.delete(tier, chosen)]
            )
        return rows[:MOST_POINTS]
