"""Approximate Bayesian computation on a bank of runs (Horii et al. 2024, Algorithm 4).

A run's distance from the data is the rank of its summaries' Euclidean distance, as a share of
the bank. A weight function is set by its centroid, so that different shapes are comparable.
"""

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import cached_property
from itertools import product

import numpy as np
from scipy.special import fdtrc, ndtr, ndtri

from ..emulators.arrays import Floats, Ints
from ..emulators.region import Region
from .kde import bounded_draws
from .tempering import resample

# Each shape on [0, 1], and where that 1 lies, in centroids. The exponential is cut at e^-20.
WEIGHTS: dict[str, tuple[Callable[[Floats], Floats], float]] = {
    "step": (np.ones_like, 2.0),
    "linear": (lambda t: 1 - t, 3.0),
    "exponential": (lambda t: np.exp(-20 * t), 20.0),
    "epanechnikov": (lambda t: 1 - t**2, 8 / 3),
}
CENTROIDS = (0.001, 0.01, 0.1, 1.0, 10.0)  # the paper's sweep
BANDWIDTHS = (0.1, 0.3, 1.0, 3.0, 10.0)
MOST_NEIGHBOURS = 5_000
_BATCHES = 10  # of draws, in search of enough within a region


def rank_weights(weight: str, centroid: float, runs: int) -> Floats:
    """The weights of the nearest runs in order, as far as they are not zero."""
    shape, reach = WEIGHTS[weight]
    cut = max(reach * centroid * runs, 2)
    return shape(np.arange(min(int(np.ceil(cut)), runs)) / cut)


@dataclass(frozen=True)
class Neighbours:
    """Weighted points, nearest first, and any region that their draws must keep to."""

    x: Floats
    weights: Floats
    region: Region | None = None

    @property
    def size(self) -> float:
        return float(self.weights.sum() ** 2 / (self.weights**2).sum())

    def widened(self) -> Floats:
        """For each parameter, how much wider the far neighbours lie than the near, if surely so.

        Where the tolerance is small enough, they are draws from the same posterior.
        """
        third = int(self.size) // 3
        if third < 5:
            return np.ones(self.x.shape[1])
        near, far = self.x[:third], self.x[2 * third : 3 * third]
        ratio = ((far - near.mean(axis=0)) ** 2).mean(axis=0) / (near.var(axis=0, ddof=1) + 1e-300)
        return np.where(fdtrc(third, third - 1, ratio) < 1e-3, np.sqrt(ratio), 1)

    def within(self, region: Region | None) -> "Neighbours":
        """Adjustment may carry points out of the region that the bank came from."""
        inside = region.contains(self.x) if region else np.zeros(0, dtype=bool)
        if inside.sum() < 10:
            return self
        return Neighbours(self.x[inside], self.weights[inside], region)

    def draw(self, bandwidth: float, count: int, rng: np.random.Generator) -> Floats:
        """Draws repeat if the kernels are so wide that under a tenth fall within the region."""
        if self.region is None:
            return bounded_draws(self.x, self.weights, bandwidth, count, rng)
        found = self.x[:0]
        for _ in range(_BATCHES):
            tried = bounded_draws(self.x, self.weights, bandwidth, count + count // 8, rng)
            found = np.vstack([found, tried[self.region.contains(tried)]])
            if len(found) >= count:
                break
        if not len(found):
            found = self.x[resample(self.weights, count, rng)]
        return np.resize(rng.permutation(found), (count, found.shape[1]))


@dataclass(frozen=True)
class Bank:
    """Points drawn from the prior, and the summaries of a data set simulated at each."""

    x: Floats
    summaries: Floats

    @cached_property
    def _squares(self) -> Floats:
        return np.einsum("ij,ij->i", self.summaries, self.summaries)

    def distances(self, observed: Floats) -> Floats:
        """Squared distances, with a row for each row of `observed`."""
        if self.summaries.shape[1] <= 8:  # exact, however unlike the summaries' sizes are
            return np.array([((self.summaries - row) ** 2).sum(axis=1) for row in observed])
        own = (observed**2).sum(axis=1, keepdims=True)
        return np.maximum(self._squares - 2 * observed @ self.summaries.T + own, 0)

    @staticmethod
    def nearest(distances: Floats, count: int, rng: np.random.Generator) -> Ints:
        """Rows in order of distance. Ties, as between epidemics that never start, go by lot."""
        limit = np.partition(distances, count - 1)[count - 1]
        rows = rng.permutation(np.flatnonzero(distances <= limit))
        return rows[np.argsort(distances[rows], kind="stable")[:count]]

    def neighbours(
        self, observed: Floats, order: Ints, weights: Floats, adjust: bool, rng: np.random.Generator
    ) -> Neighbours:
        rows = order[: len(weights)]
        if len(rows) > MOST_NEIGHBOURS:
            picked, times = np.unique(resample(weights, MOST_NEIGHBOURS, rng), return_counts=True)
            rows, weights = rows[picked], times.astype(float)
        x = self.x[rows]
        if adjust:
            x = _adjusted(x, self.summaries[rows] - observed, weights)
        return Neighbours(x, weights)

    def remoteness(self, observed: Floats, rng: np.random.Generator) -> float:
        """The share of the bank's own data sets that have a closer neighbour than `observed`."""
        rows = rng.permutation(len(self.x))[:300]
        gaps = [np.partition(self.distances(self.summaries[[row]])[0], 1)[1] for row in rows]
        return float(np.mean(np.array(gaps) < self.distances(observed[None]).min()))


def _adjusted(x: Floats, offsets: Floats, weights: Floats) -> Floats:
    """Move each point to where it would be had its run met the data (Beaumont et al. 2002).

    The regression is a ridge one on normal scores. Residuals are left-one-out, so that many
    summaries cannot make the posterior narrow by overfitting.
    """
    scores, share = ndtri(x.clip(1e-9, 1 - 1e-9)), weights / weights.sum()
    root, level, centre = np.sqrt(share)[:, None], share @ scores, share @ offsets
    _, sizes, axes = np.linalg.svd(root * (offsets - centre), full_matrices=False)
    if not sizes[0] > 1e-9 * np.abs(centre).max(initial=1e-290):
        return x
    design, at_data = (offsets - centre) @ axes.T, -centre @ axes.T
    products = design.T @ (share[:, None] * (scores - level))
    best, least = scores.copy(), np.full(x.shape[1], np.inf)
    for penalty in sizes[0] ** 2 * 10.0 ** np.arange(3, -11, -1):
        gain = 1 / (sizes**2 + penalty)
        slopes = gain[:, None] * products
        leverage = np.minimum(share * (1 + design**2 @ gain), 1 - 1e-9)
        residuals = (scores - level - design @ slopes) / (1 - leverage[:, None])
        error = share @ residuals**2
        better = error < 0.99 * least
        best[:, better] = (level + at_data @ slopes + residuals)[:, better]
        least[better] = error[better]
    return ndtr(best)


@dataclass(frozen=True)
class Abc:
    """A bank, and the choices that turn it into a posterior."""

    bank: Bank
    weight: str
    centroid: float
    bandwidth: float
    adjust: bool
    region: Region | None = None

    def neighbours(self, observed: Floats, rng: np.random.Generator) -> Iterator[Neighbours]:
        """For each row of summaries."""
        bank = self.bank
        weights = rank_weights(self.weight, self.centroid, len(bank.x))
        for row, distances in zip(observed, bank.distances(observed), strict=True):
            order = bank.nearest(distances, len(weights), rng)
            yield bank.neighbours(row, order, weights, self.adjust, rng).within(self.region)

    def sweep(self, observed: Floats, count: int, rng: np.random.Generator) -> Floats:
        """Draws for one row of summaries, by weight function, centroid and bandwidth."""
        bank = self.bank
        order = bank.nearest(bank.distances(observed[None])[0], len(bank.x), rng)
        found = []
        for weight, centroid in product(WEIGHTS, CENTROIDS):
            weights = rank_weights(weight, centroid, len(bank.x))
            near = bank.neighbours(observed, order, weights, self.adjust, rng).within(self.region)
            found += [near.draw(bandwidth, count, rng) for bandwidth in BANDWIDTHS]
        return np.reshape(found, (len(WEIGHTS), len(CENTROIDS), len(BANDWIDTHS), count, -1))
