"""A store as the report reads it: each part once, and no more runs than a figure can show."""

import os
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from ..emulators.arrays import Floats, Ints
from ..emulators.sampler import Population
from ..emulators.summaries import Summary, nth_largest, summarise
from ..result import Result, open_store
from ..simulators.outputs import series_in
from ..simulators.protocol import Status
from ..workflow.errors import InputError, check_counts
from ..workflow.history import History
from ..workflow.plan import make_goal
from ..workflow.store import Location, stage_name
from ..workflow.study_mistakes import shown, suggest

Names = str | Sequence[str] | None

MOST_POINTS = 500  # of a wave, in any figure of outputs
MOST_REPLICATES = 100


class NothingToShow(InputError):
    """The store does not hold what a figure shows. The report leaves that figure out."""


@dataclass(frozen=True)
class WaveRuns:
    """Successful runs of one wave, a column for each output that was asked for."""

    point: Ints
    outputs: Floats
    total: int  # successful runs in the wave, read or not

    def summary(self, column: int) -> Summary:
        known = np.isfinite(self.outputs[:, column])
        points = int(self.point.max()) + 1
        return summarise(self.point[known], self.outputs[known, column], points)


def evenly(count: int, most: int) -> Ints:
    """At most `most` of `count` positions, evenly spaced and ending with the last."""
    return np.linspace(count - 1, 0, min(count, most))[::-1].round().astype(np.int64)


def positions(given: str | Sequence[str], known: Sequence[str], noun: str, most: int) -> list[int]:
    """Where the `given` names stand among the `known`."""
    names = list(given) if isinstance(given, Iterable) and not isinstance(given, str) else [given]
    for name in names:
        if name not in known:
            guess = suggest(str(name), known)
            some = ", ".join(known[:8]) + (", ..." if len(known) > 8 else "")
            hint = f"Did you mean '{guess}'?" if guess else f"Choose from: {some}."
            raise InputError(f"The study has no {noun} {shown(name)}. {hint}")
    found = list(dict.fromkeys(known.index(name) for name in names))
    if not 1 <= len(found) <= most:
        raise InputError(f"This figure takes from 1 to {most} names, not {len(found)}.")
    return found


class View:
    """What findings and figures are made from."""

    def __init__(self, source: Result | Location) -> None:
        if not isinstance(source, Result | str | os.PathLike):
            raise InputError(f"Give a result or the path of a store, not {shown(source)}.")
        self.result = source if isinstance(source, Result) else open_store(source)
        self.history: History = self.result._history
        self.store, self.study = self.history.store, self.history.study
        self.parameters, self.targets = list(self.study.parameters), list(self.study.targets)
        self.goal = make_goal(self.study)
        self.waves = self.store.waves
        self._runs: dict[tuple[int, tuple[str, ...], int], WaveRuns] = {}

    @cached_property
    def status(self) -> dict[str, Any]:
        return self.result.status()

    @cached_property
    def analyses(self) -> dict[str, Any]:
        return self.result.analyses

    @cached_property
    def population(self) -> Population:
        return self.history.population(self.wave())

    @cached_property
    def two_modes(self) -> set[str]:
        return {name for wave in self.status["waves"] for name in wave["two_modes"]}

    @cached_property
    def target_sd(self) -> Floats:
        """Observation error and discrepancy together, as the last complete wave had them."""
        if not self.waves:
            return np.sqrt(self.goal.observation_variance + self.goal.discrepancy_variance)
        return np.sqrt(self.store.read(stage_name(self.waves, "emulators"), "target_variance"))

    @cached_property
    def _with_outputs(self) -> list[int]:
        waves = self.store.waves_with_runs
        return [wave for wave in waves if (self.history.runs(wave).status == Status.OK).any()]

    def waves_with_outputs(self, most: int = 1_000) -> list[int]:
        """Waves in which a run has succeeded, complete or not; the first and last among them."""
        if not self._with_outputs:
            raise NothingToShow("No run has succeeded yet. Let the study run, or resume it.")
        return [self._with_outputs[i] for i in evenly(len(self._with_outputs), most)]

    def wave(self, wave: int | None = None) -> int:
        """A complete wave; by default the last."""
        check_counts(wave=wave)
        if not self.waves:
            raise NothingToShow("No wave is complete yet. Let the study run, or resume it.")
        if wave is not None and wave > self.waves:
            raise InputError(f"Wave {wave} is not complete. Choose one from 1 to {self.waves}.")
        return int(wave or self.waves)

    def run_implausibility(self, wave: int) -> Floats:
        """Equation 10 over all targets, at each point of the wave; NaN without a run."""
        return nth_largest(np.abs(self.history.run_distance(wave)), self.goal.nth)

    def choose_targets(self, given: Names, most: int = 24) -> list[int]:
        """The named targets; else all that fit, with a few elements standing for long series."""
        if given is not None:
            return positions(given, self.targets, "target", 60)
        if len(self.targets) <= most:
            return list(range(len(self.targets)))
        members = [name for own in series_in(self.targets).values() for name in own.values()]
        in_series = np.isin(self.targets, members)
        single, elements = np.flatnonzero(~in_series), np.flatnonzero(in_series)
        if self.waves:
            misses = (np.abs(self.history.run_distance(self.waves)) > self.goal.cutoff).sum(axis=0)
            single = single[np.argsort(-misses[single], kind="stable")]
        single = single[: most - min(len(elements), 4)]
        elements = elements[evenly(len(elements), max(4, most // 2 - len(single)))]
        return sorted([*single.tolist(), *elements.tolist()])

    def runs(self, wave: int, names: Sequence[str], points: int = MOST_POINTS) -> WaveRuns:
        """The successful runs at no more than so many `points`, spaced through the design."""
        key = (wave, tuple(names), points)
        if key not in self._runs:
            table = self.history.runs(wave)
            good, point = table.status == Status.OK, table.column("point")
            ran = np.unique(point[good])
            wanted = good & np.isin(point, ran[evenly(len(ran), points)])
            earlier = np.cumsum(wanted) - wanted
            wanted &= earlier - earlier[np.searchsorted(point, point)] < MOST_REPLICATES
            blocks = (rows for rows in table.blocks() if wanted[rows].any())
            outputs = np.concatenate([table.outputs(names, rows)[wanted[rows]] for rows in blocks])
            outputs[~np.isfinite(outputs)] = np.nan
            renumbered = np.unique(point[wanted], return_inverse=True)[1]
            self._runs[key] = WaveRuns(renumbered, outputs, int(good.sum()))
        return self._runs[key]

    def target_runs(self, wave: int, targets: Sequence[int]) -> WaveRuns:
        return self.runs(wave, [self.targets[target] for target in targets])
