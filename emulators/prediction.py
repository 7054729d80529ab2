"""Emulators as a model of a run's outputs, for uses that rule nothing out."""

from dataclasses import dataclass, replace

import numpy as np

from .arrays import Bools, Floats, Ints
from .emulation import Emulation, emulate
from .emulator import Mode, Points
from .evidence import Evidence
from .matching import Goal, Runs, compare
from .region import Cut
from .sharing import Map
from .stairs import Stairs

_NEVER = 1e9  # a cut-off that no point exceeds


def emulate_all(
    runs: Runs,
    evidence: Evidence,
    current: Bools,
    value: Floats,
    variance: Floats,
    rng: np.random.Generator,
    spread: Map,
    uniform: bool = True,
    stairs: Stairs | None = None,
) -> Emulation:
    """One mean and one variance emulator for every output, best near `value`, with no caution.

    No variance is emulated from its mean: likelihoods take their errors to be separate.
    """
    none = np.zeros_like(value)
    goal = Goal(value, variance, none, none, _NEVER, most_emulated=len(value), linking=False)
    comparison = compare(runs, goal, current, np.zeros_like(current))
    return emulate(runs, evidence, comparison, goal, current, rng, spread, uniform, None, stairs)


@dataclass(frozen=True)
class Prediction:
    """By point and output."""

    mean: Floats
    variance: Floats  # between runs, with the variance emulator's own error counted
    doubt: Floats  # the variance of the mean emulator's error
    variance_doubt: Floats  # and that of the log variance's


def _predict(mode: Mode, points: Points) -> tuple[Floats, Floats, Floats, Floats]:
    mean = mode.expected(points)
    doubt = mode.emulator_variance(points, mean, mean)
    if mode.log_variance:
        error = np.minimum(mode.variance_doubt(points, mean), 2)
        return mean, mode.simulator_variance(points, mean) * np.exp(error / 2), doubt, error
    # Without replicates that differ, what the mean leaves unexplained stands for a run's scatter.
    scatter = replace(mode, mean=replace(mode.mean, process=None))
    variance = scatter.emulator_variance(points, mean, mean)
    return mean, variance, np.maximum(doubt - variance, 0), np.zeros_like(mean)


def outputs_of(cut: Cut) -> Ints:
    """The outputs that have an emulator, in the order of a prediction's columns."""
    return np.sort([emulator.target for emulator in cut.emulators]).astype(np.int64)


def predict(cut: Cut, x: Floats) -> Prediction:
    x = cut.stairs.middles(x) if cut.stairs else x
    points, (stacked, others) = Points.at(x, cut.network), cut.groups
    outputs = outputs_of(cut)
    parts = np.empty((4, len(outputs), len(x)))
    for emulator in [*others, *([stacked] if stacked else [])]:
        rows = np.searchsorted(outputs, np.ravel(emulator.target))
        for part, values in zip(parts, _predict(emulator.modes[0], points), strict=True):
            part[rows] = values
    return Prediction(*parts.swapaxes(1, 2))
