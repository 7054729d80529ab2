"""The region: what no wave has ruled out."""

from dataclasses import dataclass, fields, is_dataclass, replace
from functools import cached_property
from typing import Any, Protocol

import numpy as np

from .arrays import Bools, Floats, Ints
from .criterion import Terms
from .emulator import Emulator, Points
from .exponential import exp_in_place
from .forks import best_modes, in_modes
from .mixture import Mixture
from .network import Network
from .pooling import Pooling
from .stairs import Stairs
from .summaries import Summary, nth_largest

BLOCK = 16_384
PILOT = 128  # points from which the order of work is learned, for thirty times as many or more


class Constraint(Protocol):
    """What the sampler needs of a wave."""

    @property
    def cutoff(self) -> float: ...

    def implausibility(self, x: Floats) -> Floats: ...

    def passes(self, x: Floats, level: float) -> Bools: ...


def _stack(items: list[Any]) -> Any:
    """Records of one shape as a single record, in which each number has become a column."""
    first = items[0]
    if is_dataclass(first):
        members = {f.name: _stack([getattr(item, f.name) for item in items]) for f in fields(first)}
        return items[0].__class__(**members)
    if isinstance(first, tuple):
        return tuple(_stack(list(members)) for members in zip(*items, strict=True))
    return first if first is None or isinstance(first, str) else np.array(items)[:, None]


@dataclass(frozen=True)
class Cut:
    """One wave's emulators, those that rule out most first (equation 7)."""

    emulators: tuple[Emulator, ...]
    network: Network | None
    cutoff: float
    nth: int
    mixture: Mixture | None = None  # rules out points that match only by the average of two modes
    pooling: Pooling | None = None  # for the emulators that rest on the network, if `nth` is 1
    stairs: Stairs | None = None
    fork: tuple[int, ...] = ()  # targets that one and the same mode must meet

    def placed(self, x: Floats) -> Floats:
        """The points as the emulators and the mixture take them."""
        return self.stairs.likeliest(x, self._implausibility) if self.stairs else x

    def with_one_mode(self, modes: list[tuple[Summary, ...]]) -> list[Emulator]:
        """The emulators that have one mode, and whose targets still do in later runs' `modes`."""
        return [each for each in self.emulators if len(each.modes) == len(modes[each.target]) == 1]

    @cached_property
    def branches(self) -> tuple["Cut", ...]:
        """For each mode of the fork, the cut with that mode alone. A point must pass one."""

        def only(mode: int) -> "Cut":
            emulators = tuple(
                replace(each, modes=(each.modes[mode],)) if each.target in self.fork else each
                for each in self.emulators
            )
            return replace(self, emulators=emulators, fork=())

        return (only(0), only(1)) if self.fork else ()

    @cached_property
    def groups(self) -> tuple[Emulator | None, list[Emulator]]:
        """Those that rest on the network alone, stacked to be judged in one go, and the others."""
        quick = [emulator for emulator in self.emulators if emulator.rests_on_network]
        others = [emulator for emulator in self.emulators if not emulator.rests_on_network]
        return _stack(quick) if quick else None, others

    def by_network(self, points: Points) -> Floats:
        """A column for each emulator that rests on the network alone, or one for all, pooled."""
        stacked = self.groups[0]
        values = stacked.in_full(points).T if stacked else np.empty((len(points.x), 0))
        return self.pooling.of(values)[:, None] if self.pooling else values

    def by_target(self, x: Floats) -> Floats:
        """The plain computation: every emulator in full at every point."""
        points = Points.at(self.placed(x), self.network)
        terms = [emulator.terms(points) for emulator in self.emulators]
        return self.judge(terms) if terms else np.empty((len(x), 0))

    def judge(self, terms: list[list[Terms]]) -> Floats:
        """Implausibility by point and emulator, from the `terms` of each emulator's modes."""
        sizes = [
            np.array([mode.implausibility(each.criterion) for mode in own])
            for each, own in zip(self.emulators, terms, strict=True)
        ]
        forked = np.isin([each.target for each in self.emulators], self.fork)
        return in_modes(sizes, best_modes(sizes, forked, self.nth))

    def implausibility(self, x: Floats) -> Floats:
        if self.stairs:
            return self.stairs.least(x, self._implausibility)[0]
        return self._implausibility(x)

    def _implausibility(self, x: Floats) -> Floats:
        if self.fork:
            return np.minimum(*(branch._implausibility(x) for branch in self.branches))
        trends, values = self._scale_trends(x), np.empty(len(x))
        for start in range(0, len(x), BLOCK):
            block = x[start : start + BLOCK]
            found = self._by_emulators(block, trends)
            if self.mixture:
                found = np.maximum(found, self.mixture.implausibility(block, self.cutoff, self.nth))
            values[start : start + BLOCK] = found
        return values

    def _scale_trends(self, x: Floats) -> Floats:
        """Each log denominator as a plane's slopes and level. They only order the work."""
        others = self.groups[1]
        if len(x) < 30 * PILOT or not others:
            levels = np.log([emulator.typical_scale for emulator in others])
            return np.column_stack([np.zeros((len(others), x.shape[1])), levels])
        pilot = Points.at(x[:: len(x) // PILOT], self.network)
        scales = [
            (each.distance(each.expected(pilot)) + 1e-100) / (each.in_full(pilot) + 1e-100)
            for each in others
        ]
        plane = np.column_stack([pilot.x, np.ones(len(pilot.x))])
        return np.log(scales) @ np.linalg.pinv(plane).T

    def _by_emulators(self, x: Floats, trends: Floats) -> Floats:
        """The n-th largest over the emulators, without the work that cannot change it."""
        points, others = Points.at(x, self.network), self.groups[1]
        if not others:
            return nth_largest(self.by_network(points), self.nth)
        means = [emulator.expected(points) for emulator in others]
        distances = [each.distance(mean) for each, mean in zip(others, means, strict=True)]
        log_scales = (trends[:, :-1] @ x.T + trends[:, -1:]).clip(-300, 300)
        likeliest = np.argmax(distances * exp_in_place(-log_scales), axis=0)
        pending = np.zeros((len(x), len(means)))
        values = np.asfortranarray(np.hstack([pending, self.by_network(points)]))
        for first in (True, False):
            floor = nth_largest(values, self.nth)
            for column, emulator in enumerate(others):
                rows = np.flatnonzero((likeliest == column) == first)
                values[rows, column] = emulator.implausibility(
                    points.take(rows), floor[rows], means[column][:, rows]
                )
        return nth_largest(values, self.nth)

    def passes(self, x: Floats, level: float) -> Bools:
        """Whether implausibility is at most `level`. A point is dropped once it has failed."""
        passed = np.zeros(len(x), dtype=bool)
        if len(x):
            for rows, points in self.stairs.ways(x) if self.stairs else [(np.arange(len(x)), x)]:
                passed[rows[self._passes(points, level)]] = True
        return passed

    def _passes(self, x: Floats, level: float) -> Bools:
        passed = self.emulators_pass(Points.at(x, self.network), level)
        if self.mixture:
            values = self.mixture.implausibility(x[passed], self.cutoff, self.nth, floor=level)
            passed[passed] = values <= level
        return passed

    def emulators_pass(self, points: Points, level: float) -> Bools:
        """The same without the mixture, at points that the network has been run on."""
        if self.fork:
            passed = self.branches[0].emulators_pass(points, level)
            if len(rest := np.flatnonzero(~passed)):
                passed[rest] = self.branches[1].emulators_pass(points.take(rest), level)
            return passed
        failures = (self.by_network(points) > level).sum(axis=1)
        for emulator in self.groups[1]:
            rows = np.flatnonzero(failures < self.nth)
            if len(rows):
                failures[rows] += emulator.implausibility(points.take(rows), level) > level
        return np.asarray(failures < self.nth)


@dataclass(frozen=True)
class Region:
    """Nested cuts of the unit cube, oldest first."""

    cuts: tuple[Constraint, ...] = ()

    def depth(self, x: Floats) -> Ints:
        """How many waves in a row each point survives."""
        depth = np.zeros(len(x), dtype=np.int64)
        for start in range(0, len(x), BLOCK):
            rows = np.arange(start, min(start + BLOCK, len(x)))
            for cut in self.cuts:
                rows = rows[cut.passes(x[rows], cut.cutoff)]
                depth[rows] += 1
        return depth

    def contains(self, x: Floats) -> Bools:
        return self.depth(x) == len(self.cuts)

    def score(self, x: Floats) -> tuple[Floats, Bools]:
        """The largest implausibility over the waves, and whether the point is ruled out.

        A point's score stops at the wave that rules it out: later emulators were not trained there.
        """
        score, ruled_out = np.zeros(len(x)), np.zeros(len(x), dtype=bool)
        for cut in self.cuts:
            rows = np.flatnonzero(~ruled_out)
            values = cut.implausibility(x[rows])
            score[rows] = np.maximum(score[rows], values)
            ruled_out[rows] = values > cut.cutoff
        return score, ruled_out
