"""The empirical likelihood of Horii et al. 2024: a kernel density for each summary, on a grid.

Between nodes, the mean and variance are interpolated, and the nodes' densities are shifted and
scaled to them and mixed. Summaries count as independent, which they seldom are.
"""

from contextlib import suppress
from dataclasses import dataclass

import numpy as np
from numba import njit
from scipy.special import logsumexp

from ..emulators.arrays import Floats, Ints

KNOTS = 384
MEAN, VARIANCE, FIRST, STEP, WIDTH = range(5)
_MARGIN = 4  # bandwidths that a table reaches beyond the runs


def nodes(shape: tuple[int, ...]) -> Floats:
    """The grid's points in the unit cube, the last parameter changing fastest."""
    axes = np.meshgrid(*(np.linspace(0, 1, count) for count in shape), indexing="ij")
    return np.stack(axes, axis=-1).reshape(-1, len(shape))


def estimate(summaries: Floats) -> tuple[Floats, Floats]:
    """One node's runs as, for each summary, five numbers and a standardised log density."""
    count, facts, tables = len(summaries), [], []
    for values in summaries.T:
        # A narrower kernel would give a count a density above 1, which no probability has.
        least = 1 / (2 * np.pi) if (values == values.round()).all() else 1e-24 * (values**2).mean()
        mean, own = values.mean(), values.var(ddof=1)
        variance = own + least
        width = np.sqrt(max(own * count**-0.4, least) / variance)  # Scott's rule, in sds
        z = (values - mean) / np.sqrt(variance)
        knots, step = np.linspace(
            z.min() - _MARGIN * width, z.max() + _MARGIN * width, KNOTS, retstep=True
        )
        cell, part = np.divmod((z - knots[0]) / step, 1)
        mass = np.bincount(cell.astype(int), 1 - part, KNOTS)
        mass += np.bincount(cell.astype(int) + 1, part, KNOTS)
        gaps = (knots[:, None] - knots[mass > 0]) / width
        table = logsumexp(np.log(mass[mass > 0]) - gaps**2 / 2, axis=1)
        facts.append((mean, variance, knots[0], step, width))
        tables.append(table - np.log(count * width * np.sqrt(2 * np.pi)))
    return np.array(facts), np.array(tables)


@dataclass(frozen=True)
class Grid:
    """What :func:`estimate` gave at each of the :func:`nodes`."""

    shape: Ints
    facts: Floats
    tables: Floats

    def log_likelihood(self, x: Floats, observed: Floats, rows: Ints) -> Floats:
        """Of the summaries ``observed[rows[i]]`` at ``x[i]``."""
        return _log_likelihood(x, observed, rows, self.shape, self.facts, self.tables)

    def nearest(self, x: Floats) -> Ints:
        places = np.round(x * (self.shape - 1)).astype(np.int64)
        return np.ravel_multi_index(tuple(places.T), tuple(self.shape))

    def coarseness(self, x: Floats) -> Floats:
        """For each parameter, how far off a mean may be between the nodes near `x`, in sds."""
        means, worst = self.facts[..., MEAN].reshape(*self.shape, -1), []
        near = self.nearest(x)
        for axis in range(len(self.shape)):
            padding = [(int(axis == each),) * 2 for each in range(means.ndim)]
            bend = np.pad(np.diff(means, 2, axis), padding, "edge").reshape(len(self.facts), -1)
            errors = np.abs(bend[near]) / 8 / np.sqrt(self.facts[near, :, VARIANCE])
            worst.append(errors.mean(axis=0).max())
        return np.array(worst)


@njit(inline="always")
def _log_density(z: float, facts: Floats, tables: Floats, node: int, s: int) -> float:
    step = facts[node, s, STEP]
    place = (z - facts[node, s, FIRST]) / step
    if 0 <= place < KNOTS - 1:
        knot = int(place)
        left = tables[node, s, knot]
        return left + (place - knot) * (tables[node, s, knot + 1] - left)
    beyond = (-place if place < 0 else place - KNOTS + 1) * step / facts[node, s, WIDTH]
    return tables[node, s, 0 if place < 0 else KNOTS - 1] - beyond * (_MARGIN + beyond / 2)


@njit
def _log_likelihood(
    x: Floats, observed: Floats, rows: Ints, shape: Ints, facts: Floats, tables: Floats
) -> Floats:
    corners = 2 ** len(shape)
    node, weight, logs = np.empty(corners, np.int64), np.empty(corners), np.empty(corners)
    result = np.zeros(len(x))
    for i in range(len(x)):
        for corner in range(corners):
            node[corner], weight[corner] = 0, 1.0
            for axis in range(len(shape)):
                place = x[i, axis] * (shape[axis] - 1)
                cell, upper = min(int(place), shape[axis] - 2), (corner >> axis) & 1
                node[corner] = node[corner] * shape[axis] + cell + upper
                weight[corner] *= place - cell if upper else 1 - (place - cell)
        for s in range(observed.shape[1]):
            mean = variance = total = 0.0
            for corner in range(corners):
                mean += weight[corner] * facts[node[corner], s, MEAN]
                variance += weight[corner] * facts[node[corner], s, VARIANCE]
            sd, top = np.sqrt(variance), -np.inf
            for corner in range(corners):
                z = (observed[rows[i], s] - mean) / sd
                logs[corner] = _log_density(z, facts, tables, node[corner], s)
                top = max(top, logs[corner])
            for corner in range(corners):
                total += weight[corner] * np.exp(logs[corner] - top)
            result[i] += top + np.log(total / sd)
    return result


with suppress(RuntimeError):  # no folder is writable, so each process compiles for itself
    _log_likelihood.enable_caching()
