"""Where to run the simulator, and how often."""

import numpy as np

from .arrays import Floats, Ints
from .modes import AMPLE_RUNS

LARGEST_SPREAD_DESIGN = 5_000  # beyond this, random points fill the space as well


def latin_hypercube(count: int, size: int, rng: np.random.Generator) -> Floats:
    """Points in the unit cube, the most even of several tries if they are few."""
    from scipy.stats import qmc

    engine = qmc.LatinHypercube(size, rng=rng)
    if count > 500:
        return engine.random(count)
    return min((engine.random(count) for _ in range(50)), key=qmc.discrepancy)


def spread_out(candidates: Floats, count: int) -> Ints:
    """Rows chosen one by one, each as far as possible from those before it."""
    if count > LARGEST_SPREAD_DESIGN:
        return np.arange(count)
    z = (candidates - candidates.mean(axis=0)) / (candidates.std(axis=0) + 1e-300)
    norms = (z**2).sum(axis=1)
    nearest = np.full(len(z), np.inf)
    chosen = np.zeros(count, dtype=np.int64)
    for turn in range(count):
        row = chosen[turn] = nearest.argmax()
        np.minimum(nearest, norms + norms[row] - z @ (2 * z[row]), out=nearest)
        nearest[row] = -np.inf
    return chosen


def concentrate(x: Floats, average: int) -> Ints:
    """Two replicates at each point, and the rest where they are enough to show two modes.

    Those points lie far apart. In all there are `average` for each point, or a few less.
    """
    replicates = np.full(len(x), 2)
    replicates[spread_out(x, (average - 2) * len(x) // (AMPLE_RUNS - 2))] = AMPLE_RUNS
    return replicates


def allocate(need: Floats, average: int) -> Ints:
    """Replicates in proportion to `need`, adding up to `average` for each point.

    Every point keeps half the average and at least two, so that it still has a variance.
    """
    least = min(average, max(2, average // 2))
    spare = (average - least) * len(need)
    if spare == 0 or not need.any():
        return np.full(len(need), average)
    relative = np.minimum(need / need.mean(), 3)
    extra = np.clip(average * relative - least, 1e-9, None)
    bounds = np.round(spare * np.cumsum(extra) / extra.sum()).astype(np.int64)
    return least + np.diff(bounds, prepend=0)
