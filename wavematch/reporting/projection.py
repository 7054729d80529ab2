"""Minimum implausibility and optical depth on grids of one or two parameters.

Optical depth comes from uniform points of the region, each standing for an equal part of its
volume. Minimum implausibility is the least score found in each cell, by a search that starts from
the waves' populations and carries good points into neighbouring cells. It is an upper bound.
"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from scipy.stats import qmc

from ..emulators.arrays import Floats, Ints
from ..workflow.streams import stream
from .shape import windows
from .view import View, evenly

# Points times emulators. A count and not a time, so that a store always gives the same figure.
WORK = 3_000_000
_MOST_ROUNDS = 12


@dataclass(frozen=True)
class Projection:
    """Values on a grid with an axis for each parameter. NaN where no point fell."""

    edges: list[Floats]  # on the unit cube
    implausibility: Floats
    depth: Floats


class _Grid:
    """The best point found in each cell."""

    def __init__(self, parameters: Sequence[int], spans: Floats, cells: int) -> None:
        self.parameters, self.cells = list(parameters), cells
        self.low = spans[self.parameters, 0]
        self.step = (spans[self.parameters, 1] - self.low) / cells
        self.shape = (cells,) * len(parameters)
        self.least = np.full(cells ** len(parameters), np.inf)
        self.best = np.zeros((len(self.least), len(spans)))

    def locate(self, x: Floats) -> tuple[Ints, Ints]:
        """The rows that lie on the grid, and the cell of each."""
        place = (x[:, self.parameters] - self.low) / self.step
        rows = np.flatnonzero(((place >= 0) & (place <= self.cells)).all(axis=1))
        index = tuple(place[rows].astype(np.int64).T)
        return rows, np.asarray(np.ravel_multi_index(index, self.shape, mode="clip"))

    def record(self, x: Floats, score: Floats) -> None:
        rows, cell = self.locate(x)
        np.minimum.at(self.least, cell, score[rows])
        wins = score[rows] == self.least[cell]
        self.best[cell[wins]] = x[rows[wins]]

    def propose(self, count: int, walkers: Floats, rng: np.random.Generator) -> Floats:
        """New points for `count` cells, unvisited ones first."""
        visited = np.isfinite(self.least)
        cell = np.argsort(visited + rng.random(len(visited)))[:count]
        place = np.column_stack(np.unravel_index(cell, self.shape))
        near = (place + rng.integers(-2, 3, (4, *place.shape))).clip(0, self.cells - 1)
        rivals = np.asarray(np.ravel_multi_index(tuple(near.T), self.shape))
        parent = rivals[np.arange(len(cell)), self.least[rivals].argmin(axis=1)]
        first, second = walkers[rng.integers(len(walkers), size=(2, len(cell)))]
        x = np.where(visited[parent, None], self.best[parent], first)
        x += 0.3 * rng.random((len(x), 1)) * (first - second)
        wanted = self.low + (place + rng.random(place.shape)) * self.step
        # The other parameters follow as they do across the region, to make up for the move.
        centred = walkers - walkers.mean(axis=0)
        slopes = np.linalg.lstsq(centred[:, self.parameters], centred, rcond=None)[0]
        x += (wanted - x[:, self.parameters]) @ slopes
        x[:, self.parameters] = wanted
        return x.clip(0, 1)

    def projection(self, inside: Floats, volume: float) -> Projection:
        counts = np.bincount(self.locate(inside)[1], minlength=len(self.least))
        depth = np.minimum(volume * counts / max(len(inside), 1) / self.step.prod(), 1)
        ends = zip(self.low, self.step, strict=True)
        return Projection(
            [low + step * np.arange(self.cells + 1) for low, step in ends],
            np.where(np.isfinite(self.least), self.least, np.nan).reshape(self.shape),
            np.where(counts > 0, depth, np.nan).reshape(self.shape),
        )


def project(view: View, groups: Sequence[Sequence[int]], wave: int, zoom: bool) -> list[Projection]:
    """What `wave` leaves, seen along each group of one or two parameters."""
    history, size = view.history, len(view.parameters)
    region, population = history.region(wave), history.population(wave)
    rng = stream(view.study.seed, "report", wave)
    emulators = sum(len(history.cut(past).emulators) for past in range(1, wave + 1))
    budget = int(np.clip(WORK / max(emulators, 1), 4_096, 100_000))

    whole = np.tile([0.0, 1.0], (size, 1))
    box = whole if population.empty else windows(population.x)
    inside, volume = population.x, float(np.exp(population.log_volume))
    if population.empty:
        inside, volume = inside[:0], 0.0
    box_volume = float(np.ptp(box, axis=1).prod())
    power = int(np.log2(budget))
    direct = size <= 2 or 2**power * volume > len(population.x) * box_volume

    scored = [(x, region.score(x)[0]) for x in _stored_points(view, wave, budget // 4)]
    if direct:
        x = qmc.scale(qmc.Sobol(size, rng=rng).random_base2(power), box[:, 0], box[:, 1])
        score, ruled_out = region.score(x)
        scored.append((x, score))
        if not population.empty and (~ruled_out).sum() > len(inside) // 3:
            inside, volume = x[~ruled_out], box_volume * float((~ruled_out).mean())

    if size == len(groups[0]):  # nothing is projected away, so a few points settle a cell
        cells = min(2 ** ((power - 2) // size), 512)
    else:
        cells = 16 if len(groups) > 6 else 32 if len(inside) > 10_000 else 20
    grids = [_Grid(group, box if zoom else whole, cells) for group in groups]
    for grid in grids:
        for x, score in scored:
            grid.record(x, score)

    if size > len(groups[0]) or not zoom:
        search = 3 * budget // 4
        count = min(len(grids[0].least), max(search // (4 * len(grids)), 1))
        for _ in range(min(search // (count * len(grids)), _MOST_ROUNDS)):
            x = np.concatenate([grid.propose(count, population.x, rng) for grid in grids])
            score = region.score(x)[0]
            for grid in grids:
                grid.record(x, score)
    for grid in grids:  # scored or not, a point of the region is within the cut-off
        grid.record(inside, np.full(len(inside), view.goal.cutoff * (1 - 1e-9)))
    return [grid.projection(inside, volume) for grid in grids]


def _stored_points(view: View, wave: int, most: int) -> list[Floats]:
    """Walkers of the region, some drawn in towards its middle, and a few of earlier regions."""
    own = view.history.population(wave).x
    inner = own + np.linspace(0.2, 1, len(own))[:, None] * (own.mean(axis=0) - own)
    earlier = [view.history.population(past).x for past in evenly(wave, 4).tolist()]
    parts = [(own, most // 4), (inner, most // 2), *((x, most // 16) for x in earlier)]
    return [x[evenly(len(x), count)] for x, count in parts]
