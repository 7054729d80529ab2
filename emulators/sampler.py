"""Uniform points of a tiny region, and its volume, by subset simulation (Au and Beck 2001).

A population of walkers is uniform on the last region. The new wave's cut-off is lowered in steps
that each keep a fair share of them; survivors are cloned and walk until they have forgotten where
they began. The volume is the product of the shares.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from .arrays import Bools, Floats, Ints
from .moves import DIFFERENCE, LOCAL, Guide, walk
from .region import Region

Map = Callable[[Callable[[Any, Region], Any], Sequence[Any]], list[Any]]
"""Calls ``function(item, region)`` for each item, wherever it likes, and keeps their order."""

WALKERS = 3_000
WALKERS_A_TASK = 600
TASKS = 8  # fixed, so that results do not depend on the number of workers
SURVIVAL = 0.1
SIFTED = 96  # points of the cube that are scored for each first walker
MOST_LEVELS = 60
MOST_STEPS = 240
FEWEST_MOVING = 200  # walkers, to tune the steps on and to tell how well they mix
BRISK_STEPS = 50  # enough to set two training points apart, though not to make them independent
FORGOTTEN = 0.3  # a walker's correlation with its start at which it counts as a new point
HALF_FORGOTTEN = 0.5  # enough between levels, since walking goes on


@dataclass(frozen=True)
class Population:
    """Walkers, uniform on the region. If that is `empty`, the least implausible points found."""

    x: Floats
    ancestor: Ints  # which of the first, independent walkers each descends from
    log_volume: float
    steps: Floats  # tuned lengths of the kinds of move
    stride: int = 4  # moves between two checks of the older waves
    memory: float = 0.0  # correlation with their starts that the walkers have kept
    empty: bool = False

    @classmethod
    def uniform(cls, size: int, rng: np.random.Generator, walkers: int = WALKERS) -> "Population":
        steps = np.array([0.5, 0.5 / np.sqrt(size), 1.0])
        return cls(rng.random((walkers, size)), np.arange(walkers), 0.0, steps)

    @property
    def log_volume_error(self) -> float:
        """Standard error from the family tree (Chan and Lai 2013), which sees poor mixing too."""
        shares = np.bincount(self.ancestor) / len(self.x)
        return float(np.sqrt(max((shares**2).sum() - np.exp(self.log_volume) / len(self.x), 0)))


def in_process(region: Region) -> Map:
    return lambda function, items: [function(item, region) for item in items]


def _score(x: Floats, region: Region) -> Floats:
    return region.cuts[-1].implausibility(x)


def _fit_guide(item: tuple[Floats, np.random.Generator], region: Region) -> Guide:
    return Guide.fit(*item)


@dataclass(frozen=True)
class _Walk:
    x: Floats
    guide: Guide
    level: float | None
    steps: Floats
    stride: int
    count: int
    seed: int

    def __call__(self, region: Region) -> tuple[Floats, Floats, float]:
        """Walk under the newest waves alone, then keep or undo the stretch by the older ones.

        The inner moves are reversible, so this is a Metropolis step too (Liu 2001, section 9.4).
        """
        rng = np.random.default_rng(self.seed)
        newest = region.cuts[-1]
        level = newest.cutoff if self.level is None else self.level
        inner = 2 if level > newest.cutoff else 1  # a loosened wave does not hold walkers in
        close, older = Region(region.cuts[-inner:-1]), Region(region.cuts[:-inner])

        def inside(x: Floats) -> Bools:
            passed = newest.passes(x, level)
            passed[passed] = close.contains(x[passed])
            return passed

        x, tallies, kept = self.x, [], []
        for _ in range(-(-self.count // self.stride)):
            moved, tally = walk(x, inside, self.guide, self.steps, self.stride, rng)
            keep = (moved != x).any(axis=1)
            tried = keep.sum()
            keep[keep] = older.contains(moved[keep])
            x = np.where(keep[:, None], moved, x)
            tallies.append(tally)
            kept.append((keep.sum() + 1) / (tried + 1))
        return x, np.sum(tallies, axis=0), float(np.mean(kept))


def _run_walk(task: _Walk, region: Region) -> tuple[Floats, Floats, float]:
    return task(region)


def _memory(start: Floats, now: Floats, variance: Floats) -> float:
    """Correlation of walkers with their starts, averaged over the worst quarter of parameters."""
    moved = ((now - start) ** 2).mean(axis=0) / (2 * variance + 1e-300)
    return float(1 - np.sort(moved)[: max(1, len(moved) // 4)].mean())


def _sides(ancestor: Ints, rng: np.random.Generator) -> Bools:
    """Two halves that split at most one family: guidance by a near copy of oneself is biased."""
    order = np.argsort(rng.permutation(len(ancestor))[ancestor], kind="stable")
    return np.argsort(order) < len(order) // 2


def _mix(
    population: Population,
    level: float | None,
    moving: Bools,
    forgotten: float,
    rng: np.random.Generator,
    spread: Map,
    most_steps: int = MOST_STEPS,
) -> Population:
    """Walk until the starts are forgotten. Each side is guided by the other, never by itself."""
    start, x = population.x, population.x.copy()
    steps, stride = population.steps.copy(), population.stride
    side = _sides(population.ancestor, rng)
    pieces = int(np.clip(moving.sum() // (2 * WALKERS_A_TASK), 1, TASKS // 2))
    parts = [
        (half, rows)
        for half in (False, True)
        for rows in np.array_split(np.flatnonzero(moving & (side == half)), pieces)
        if len(rows)
    ]
    walked = 0
    while parts:
        if walked not in (12, 24):  # the guides hardly change in the first short rounds
            guides = spread(
                _fit_guide, [(x[side != own], rng.spawn(1)[0]) for own in (False, True)]
            )
        count = int(np.clip(walked // 2, 12, 48))
        tasks = [
            _Walk(x[rows], guides[half], level, steps, stride, count, int(rng.integers(2**63)))
            for half, rows in parts
        ]
        results = spread(_run_walk, tasks)
        for (_, rows), result in zip(parts, results, strict=True):
            x[rows] = result[0]
        accepted, tried = np.sum([result[1] for result in results], axis=0)
        change = np.clip((accepted + 1) / (tried + 1) / 0.25, 0.3, 2) ** 0.7
        for kind in (LOCAL, DIFFERENCE):
            steps[kind] = min(steps[kind] * change[kind], 1)
        kept = np.mean([result[2] for result in results])
        if kept > 0.88 or kept < 0.7:
            stride = min(2 * stride, 12) if kept > 0.88 else max(stride // 2, 1)
        walked += count
        memory = _memory(start[moving], x[moving], x.var(axis=0))
        population = replace(population, x=x, steps=steps, stride=stride, memory=memory)
        unmoved = (x == start)[moving].all(axis=1).mean()
        if (memory < forgotten and unmoved < 0.02) or walked >= most_steps:
            break
    return population


def _refill(
    population: Population,
    keep: Bools,
    level: float,
    last: bool,
    rng: np.random.Generator,
    spread: Map,
) -> Population:
    """Clone the survivors as evenly as possible, and walk the clones."""
    survivors = rng.permutation(np.flatnonzero(keep))
    place = np.arange(len(keep))
    family = place % len(survivors)
    cloned = replace(
        population,
        x=population.x[survivors[family]],
        ancestor=population.ancestor[survivors[family]],
        log_volume=population.log_volume + float(np.log(keep.mean())),
    )
    clones = len(keep) - len(survivors)
    moving = place >= len(keep) - (clones and max(clones, FEWEST_MOVING))
    return _mix(cloned, level, moving, FORGOTTEN if last else HALF_FORGOTTEN, rng, spread)


def _least_implausible(item: tuple[tuple[int, int], int], region: Region) -> tuple[Floats, Floats]:
    """Scores of fresh points of the cube, least first, and the points that may be kept."""
    (walkers, size), seed = item
    x = np.random.default_rng(seed).random((walkers * SIFTED // TASKS, size))
    values = np.maximum(_score(x, region), region.cuts[-1].cutoff)
    order = np.argsort(values, kind="stable")
    return values[order], x[order[:walkers]]


def _sift(box: Population, rng: np.random.Generator, spread: Map) -> Population:
    """Take the first levels at once by rejection, which in the whole cube is exact and cheaper."""
    walkers = len(box.x)
    tasks = [(box.x.shape, seed) for seed in rng.integers(2**63, size=TASKS)]
    values, points = zip(*spread(_least_implausible, tasks), strict=True)
    scores = np.array(values)
    best = np.argsort(scores[:, :walkers].ravel(), kind="stable")[:walkers]
    level = scores[:, :walkers].ravel()[best[-1]]
    share = float(np.mean(scores <= level))
    return replace(box, x=np.concatenate(points)[best], log_volume=float(np.log(share)))


def shrink(
    population: Population,
    region: Region,
    rng: np.random.Generator,
    spread: Map,
    patient: bool = False,
) -> Population:
    """Carry a population that is uniform before the region's newest cut to after it.

    The search gives up when the levels settle above the cut-off, unless it is told to be
    `patient` because a point of the region is known.
    """
    cutoff = region.cuts[-1].cutoff
    if len(region.cuts) == 1:
        population = _sift(population, rng, spread)
    last, stalls = np.inf, 0
    for _ in range(MOST_LEVELS):
        values = np.concatenate(spread(_score, np.array_split(population.x, TASKS)))
        level = max(cutoff, float(np.quantile(values, SURVIVAL)))
        if level > cutoff:
            level = max(cutoff, level * (1 - 1e-9))  # steps off a plateau of equal values
        keep = values <= level
        slow = last - level < 0.02 * (level - cutoff) and values.min() > cutoff
        last, stalls = level, stalls + 1 if slow and not patient else 0
        if not keep.any() or stalls == 3:
            break
        population = _refill(population, keep, level, level == cutoff, rng, spread)
        if level == cutoff:
            return population
    return replace(population, empty=True)


def _reject(item: tuple[int, int, int], region: Region) -> Floats:
    count, size, seed = item
    x = np.random.default_rng(seed).random((count, size))
    return x[region.contains(x)]


def draw(
    population: Population,
    count: int,
    rng: np.random.Generator,
    spread: Map,
    most_steps: int = MOST_STEPS,
) -> Floats:
    """Fresh uniform points: exact by rejection from a large region, else by further walking.

    With few `most_steps` they are still uniform, but more alike, and some may repeat.
    """
    volume, size = np.exp(population.log_volume), population.x.shape[1]
    found: list[Floats] = [np.empty((0, size))]
    while (missing := count - sum(map(len, found))) > 0:
        if volume > 3e-3:
            each = int(min(1.2 * missing / volume / TASKS + 100, 100_000))
            found += spread(
                _reject, [(each, size, seed) for seed in rng.integers(2**63, size=TASKS)]
            )
        else:
            place = rng.permutation(len(population.x))
            moving = place < max(1.1 * missing, FEWEST_MOVING)
            population = _mix(population, None, moving, FORGOTTEN, rng, spread, most_steps)
            found.append(rng.permutation(np.unique(population.x[moving], axis=0)))
    return np.concatenate(found)[:count]
