"""Adaptive Metropolis (Haario et al. 2001) on the unit cube, for many chains at once.

Chains come in teams. A team shares one posterior and one proposal, and knows nothing of the
others. A step is one of three moves, picked at random:

- a Gaussian random walk with the posterior's covariance;
- an autoregressive step towards the fitted Gaussian (Cotter et al. 2013), which stays efficient
  with many parameters;
- the difference of two earlier points (ter Braak and Vrugt 2008), which jumps between modes.
"""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from ..emulators.arrays import Bools, Floats, Ints
from . import step_kernel as kernel
from .frames import Frame
from .step_kernel import LIKELIHOOD, POINT, PRIOR, VOLUME

WALK, PULL, JUMP = range(3)
ACCEPTANCE = 0.28
SHORTEST = 1e-3
WARM_UP = 1 / 3  # of the steps, as in Horii et al. 2024
MOST_REMEMBERED = 2_000


@dataclass(frozen=True)
class Target:
    """A density on the unit cube. Each function takes rows of points.

    The likelihood is also told each row's team. It may be an unbiased random estimate, since a
    chain keeps the value that it accepted (Andrieu and Roberts 2009).
    """

    likelihood: Callable[[Floats, Ints], Floats]
    zero: Floats  # the box's
    prior: Callable[[Floats], Floats] | None = None
    allowed: Callable[[Floats], Bools] | None = None  # a costly limit on where there is mass


@dataclass(frozen=True)
class Draws:
    """Points by team, chain and draw, with their log likelihoods."""

    x: Floats
    likelihood: Floats

    @classmethod
    def joined(cls, parts: list["Draws"], axis: int) -> "Draws":
        x, likelihood = zip(*((part.x, part.likelihood) for part in parts), strict=True)
        return cls(np.concatenate(x, axis), np.concatenate(likelihood, axis))

    def teams(self, rows: Ints | slice) -> "Draws":
        return Draws(self.x[rows], self.likelihood[rows])

    @property
    def pooled(self) -> Floats:
        return self.x.reshape(len(self.x), -1, self.x.shape[-1])


class Walkers:
    """Chains in motion. `x` is by team and chain; `subset` limits the parameters of a step."""

    def __init__(self, target: Target, rng: np.random.Generator, teams: int, subset: int | None):
        self._target, self._rng, size = target, rng, len(target.zero)
        self._subset = subset if subset and subset < size else None
        self._lengths = np.tile(
            2.4 / np.sqrt(self._subset or size) * np.array([1, 0.4]), (teams, 1)
        )
        self._lengths[:, PULL] = np.minimum(self._lengths[:, PULL], 1)
        self.power = np.ones(teams)
        # The limit is checked once in a stretch of steps, which is then kept or undone whole.
        self.stretch = int(np.clip(size, 2, 20)) if target.allowed else 1

    @property
    def x(self) -> Floats:
        return self._place[POINT]

    @property
    def likelihood(self) -> Floats:
        return self._height[LIKELIHOOD]

    def settle(self, x: Floats, likelihood: Floats, remembered: Floats) -> None:
        """Stand at `x`, and shape the proposals after the `remembered` points."""
        frame = self._frame = Frame.fit(remembered, self._target.zero)
        self._offsets = np.array([frame.below, frame.above, frame.centre])
        self._remembered = frame.whiten(remembered)
        self._place = np.array([frame.whiten(x), x])
        self._height = np.zeros((4, *likelihood.shape))
        self._height[LIKELIHOOD] = likelihood
        z = np.abs(frame.bend(x))
        self._height[VOLUME] = -(z + 2 * np.log1p(np.exp(-z))).sum(axis=2)
        if prior := self._target.prior:
            self._height[PRIOR] = prior(x.reshape(-1, x.shape[2])).reshape(likelihood.shape)

    def _moves(self, steps: int) -> tuple[Ints, Floats, Floats]:
        """Each step's kind, the share of the whitened point that it keeps, and what it adds."""
        rng, (teams, chains, size) = self._rng, self.x.shape
        shape, team = (steps, teams, chains), np.arange(teams)[:, None]
        if self._subset:
            noise = self._lengths[:, WALK, None, None] * self._subset_steps(steps, self._subset)
            return np.full(shape, WALK), np.ones(shape), noise
        # The better the Gaussian fits, the longer its steps, and the more of them are worth taking.
        lot, pulls = rng.random(shape), 0.35 + 0.45 * self._lengths[:, PULL, None]
        kind = np.select([lot < pulls, lot < 0.7 + 0.3 * pulls], [PULL, WALK], JUMP)
        length = self._lengths[team, np.minimum(kind, PULL)]
        noise = length[..., None] * rng.standard_normal((*shape, size))
        jumps = np.nonzero(kind == JUMP)
        pairs = rng.integers(self._remembered.shape[1], size=(2, len(jumps[0])))
        ends = self._remembered[jumps[1], pairs]
        reach = np.where(rng.random(pairs.shape[1]) < 0.5, 1, self._lengths[jumps[1], WALK] / 2)
        noise[jumps] = reach[:, None] * (ends[0] - ends[1])
        return kind, np.sqrt(1 - np.where(kind == PULL, length, 0) ** 2), noise

    def _subset_steps(self, steps: int, subset: int) -> Floats:
        """Steps in a few random parameters, with their covariance given all the others."""
        teams, chains, size = self.x.shape
        shape, team = (teams, steps * chains), np.arange(teams)[:, None, None, None]
        moved = np.argsort(self._rng.random((*shape, size)), axis=2)[..., :subset]
        inverse = np.linalg.inv(self._frame.factor)
        precision = (inverse.swapaxes(1, 2) @ inverse)[team, moved[..., None], moved[..., None, :]]
        upper = np.linalg.cholesky(precision).swapaxes(2, 3)
        own = np.linalg.solve(upper, self._rng.standard_normal((*shape, subset, 1)))
        bent = np.zeros((*shape, size))
        np.put_along_axis(bent, moved, own[..., 0], axis=2)
        whitened = self._frame.whiten_steps(bent).reshape(teams, steps, chains, size)
        return np.ascontiguousarray(whitened.swapaxes(0, 1))

    def walk(self, records: int, gap: int, tune: bool) -> Draws:
        """Take `gap` stretches before each record. Only untuned steps sample exactly."""
        target, place, height, factor = self._target, self._place, self._height, self._frame.factor
        teams, chains, size = self.x.shape
        between = gap * self.stretch
        kind, keep, noise = self._moves(records * between)
        thresholds = -self._rng.standard_exponential(keep.shape)
        accepted = np.zeros(keep.shape, dtype=bool)
        new_place, new_height = place.copy(), height.copy()
        points, values = new_place[POINT].reshape(-1, size), new_height.reshape(4, -1)
        team = np.repeat(np.arange(teams), chains)
        x, likelihood = np.empty((records, teams, chains, size)), np.empty((records, teams, chains))
        before = place.copy(), height.copy()
        for t in range(records * between):
            kernel.propose(place, keep[t], noise[t], self._offsets, factor, new_place, new_height)
            values[LIKELIHOOD] = target.likelihood(points, team)
            if target.prior:
                values[PRIOR] = target.prior(points)
            kernel.accept(
                place, height, new_place, new_height, self.power, thresholds[t], accepted[t]
            )
            if target.allowed and (t + 1) % self.stretch == 0:
                undone = ~target.allowed(self.x.reshape(-1, size)).reshape(teams, chains)
                place[:, undone], height[:, undone] = before[0][:, undone], before[1][:, undone]
                accepted[t + 1 - self.stretch : t + 1, undone] = False
                before = place.copy(), height.copy()
            if (t + 1) % between == 0:
                x[t // between], likelihood[t // between] = place[POINT], height[LIKELIHOOD]
        if tune:
            self._tune(kind, accepted)
        return Draws(np.moveaxis(x, 0, 2), np.moveaxis(likelihood, 0, 2))

    def _tune(self, kind: Ints, accepted: Bools) -> None:
        for move, longest in ((WALK, 5), (PULL, 1)):
            tried = kind == move
            surplus = (tried * (accepted - ACCEPTANCE)).sum(axis=(0, 2))
            self._lengths[:, move] *= np.exp(2 * surplus / (tried.sum(axis=(0, 2)) + 10))
            self._lengths[:, move] = self._lengths[:, move].clip(SHORTEST, longest)


def _some(x: Floats, rng: np.random.Generator) -> Floats:
    return x[:, rng.permutation(x.shape[1])[:MOST_REMEMBERED]]


def run_chains(
    target: Target,
    earlier: Draws,
    chains: int,
    steps: int,
    records: int,
    rng: np.random.Generator,
    subset: int | None = None,
) -> Draws:
    """Go on from the last draws of the first `chains` chains of each `earlier` team.

    The proposal adapts during the warm-up, and is fixed for the steps that are recorded. At least
    `records` of them are, evenly spaced, or all if they are fewer.
    """
    walkers = Walkers(target, rng, len(earlier.x), subset)
    remembered = _some(earlier.pooled, rng)
    walkers.settle(earlier.x[:, :chains, -1], earlier.likelihood[:, :chains, -1], remembered)
    stretches = max(steps // walkers.stretch, 6)
    kept = stretches - int(WARM_UP * stretches)
    gap = max(kept // records, 1)

    def walk(count: int, tune: bool) -> Draws:
        room = 100 // chains if tune else 500_000 // walkers.x.size
        block = max(room // (gap * walkers.stretch), 1)
        sizes = [min(block, count - done) for done in range(0, count, block)]
        return Draws.joined([walkers.walk(size, gap, tune) for size in sizes], axis=2)

    for share in (0.1, 0.2, 0.4):
        latest = walk(max(int(share * (stretches - kept) / gap), 1), True)
        remembered = _some(np.concatenate([remembered, latest.pooled], axis=1), rng)
        walkers.settle(walkers.x, walkers.likelihood, remembered)
    walk(max(int(0.3 * (stretches - kept) / gap), 1), True)
    return walk(kept // gap, False)
