"""A prior and a likelihood: all that a chain needs, but for the data."""

from dataclasses import dataclass
from typing import Protocol

import numpy as np

from ..emulators.arrays import Floats, Ints
from ..emulators.region import Region
from .convergence import effective_size
from .metropolis import Draws, Target, run_chains
from .priors import Priors
from .tempering import scout

_MOST_TRIES = 3


class Likelihood(Protocol):
    def log_likelihood(self, x: Floats, data: Floats, rows: Ints) -> Floats:
        """Of ``data[rows[i]]`` at ``x[i]``."""
        ...


class NoData:
    """Leaves the prior as it is."""

    def log_likelihood(self, x: Floats, data: Floats, rows: Ints) -> Floats:
        return np.zeros(len(x))


@dataclass(frozen=True)
class Confinement:
    """A region, and uniform points of it."""

    region: Region
    x: Floats


@dataclass(frozen=True)
class Problem:
    priors: Priors
    likelihood: Likelihood
    within: Confinement | None = None
    subset: int | None = None  # parameters that one step moves

    def target(self, data: Floats) -> Target:
        """A posterior for each row of `data`, which is that team's."""
        prior, zero = None if self.priors.flat else self.priors.log_density, self.priors.box.zero

        def likelihood(x: Floats, team: Ints) -> Floats:
            return self.likelihood.log_likelihood(x, data, team)

        if self.within is None:
            return Target(likelihood, zero, prior)

        # Here the search starts from uniform points, so the prior is turned on with the likelihood.
        def both(x: Floats, team: Ints) -> Floats:
            return likelihood(x, team) + self.priors.log_density(x)

        return Target(both, zero, None, self.within.region.contains)

    def scout(self, data: Floats, points: int, rng: np.random.Generator) -> Draws:
        if self.within is None:
            starts = self.priors.draw((len(data), points), rng)
        else:
            order = np.array([rng.permutation(len(self.within.x)) for _ in data])
            starts = self.within.x[order.take(np.arange(points), axis=1, mode="wrap")]
        return scout(self.target(data), starts, rng)

    def run(
        self,
        data: Floats,
        earlier: Draws,
        chains: int,
        steps: int,
        records: int,
        rng: np.random.Generator,
    ) -> Draws:
        return run_chains(self.target(data), earlier, chains, steps, records, rng, self.subset)

    def solve(
        self, data: Floats, wanted: int, chains: int, steps: int | None, rng: np.random.Generator
    ) -> list[tuple[Floats, float]]:
        """For each row of `data`, draws and their effective size.

        Unless `steps` are given, chains that fall short of the `wanted` size are run for longer.
        """
        size, waiting = len(self.priors.members), np.arange(len(data))
        draws = self.scout(data, 60 + 20 * size, rng)
        found: dict[int, tuple[Floats, float]] = {}
        length = steps or int(wanted * (8 + 2 * size) / chains)
        for _ in range(1 if steps else _MOST_TRIES):
            draws = self.run(data[waiting], draws, chains, length, max(4 * wanted, 500), rng)
            sizes = np.array([effective_size(own).min() for own in draws.x])
            found.update(zip(waiting, zip(draws.pooled, sizes, strict=True), strict=True))
            short = np.flatnonzero(sizes < wanted)
            if not len(short):
                break
            draws, waiting, length = draws.teams(short), waiting[short], 3 * length
        return [found[row] for row in range(len(data))]
