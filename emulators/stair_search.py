"""Find the parameters that the simulator takes in steps, from emulators' errors."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from .arrays import Floats
from .box import Box
from .region import Cut
from .stair_errors import MOST_POINTS, at_new_points, at_own_points
from .stair_places import MOVES, sharpened, surveyed
from .stair_spacing import narrow_width, wide_width
from .stair_trial import Errors, Stepping, Trial
from .stairs import WHOLE, Stairs, Steps
from .summaries import Summary

FEWEST_ASIDE = 5  # points off the commonest tread: on one alone, steps look like an inert parameter
SLIGHTEST = 0.35  # of a typical error; inert parameters pass for slighter steps by chance
SURE = 4.0  # standard errors
SHARP = 2.0  # of them that must be left without a sine, for the errors to be no smooth ripple
# A measured width is the best of thousands, and needs more. With few points no steps could show
# much more than 6; on smooth problems, chance reaches about 4.7.
TOLL_POINTS, TOLLS = (100, MOST_POINTS), (1.0, 1.5)
MULTIPLES = (1, 2, 3)  # an emulator that follows steps in part errs most at one of their overtones


def _sharpened(trial: Trial, column: int, steps: Steps) -> Steps:
    gains = replace(trial, steps=trial.steps | {column: steps}).gains(column)
    return sharpened(steps, trial.values(column), gains)


def _measured(trial: Trial, column: int, errors: Errors) -> Iterator[Steps]:
    """The steps of any width that the errors look most like."""
    values = trial.values(column)
    typical = replace(errors, units=np.median(errors.units, axis=1, keepdims=True))
    narrow = narrow_width(values, errors.held, errors.scaled(trial.slopes(column)))
    wide = wide_width(values, errors.held, typical.scaled(trial.profiles(column)))
    for width in np.outer([each for each in (narrow, wide) if each], MULTIPLES).ravel():
        if steps := surveyed(width, values, trial.likelihoods(column, errors, MOVES * width)):
            yield _sharpened(trial, column, steps)


def _shown(trial: Trial, column: int) -> Iterator[tuple[float, Stepping]]:
    """The steps that the errors demand in a parameter that has none, with their support."""
    errors = trial.errors(column)
    for steps in (*WHOLE, *_measured(trial, column, errors)):
        treads = np.unique(trial.placed({column: steps})[:, column], return_counts=True)[1]
        if len(trial.x) - treads.max() < FEWEST_ASIDE:
            continue
        changes = trial.changes(rival := trial.steps | {column: steps})
        if (errors.scaled(changes) ** 2).mean(axis=1).max() < SLIGHTEST**2:
            continue
        toll = 0.0 if steps in WHOLE else float(np.interp(len(trial.x), TOLL_POINTS, TOLLS))
        support = errors.support(changes) - toll
        if support >= SURE and trial.errors(column, steps).support(changes) >= SHARP:
            yield support, rival


def _rivals(trial: Trial, column: int) -> list[tuple[float, Stepping]]:
    """The other ways to take this parameter that the errors demand, with their support.

    Wrong steps leave a sawtooth of their own, so new ones are looked for without them.
    """
    if column not in trial.steps:
        return list(_shown(trial, column))
    others = {key: steps for key, steps in trial.steps.items() if key != column}
    errors, changes = trial.errors(column), trial.changes(others)
    without = max(
        errors.support(changes), trial.errors(column, trial.steps[column]).support(changes)
    )
    shown = list(_shown(replace(trial, steps=others), column))
    if without >= SURE:
        return shown or [(without, others)]
    supports = [(errors.support(trial.changes(rival)), rival) for _, rival in shown]
    return [(support, rival) for support, rival in supports if support >= SURE]


def _improved(trial: Trial, columns: list[int]) -> Stepping:
    # One at a time, since each sawtooth hides the smaller ones.
    while rivals := [(*each, column) for column in columns for each in _rivals(trial, column)]:
        _, steps, column = max(rivals, key=lambda each: each[0])
        trial = replace(trial, steps=steps)
        columns = [other for other in columns if other != column]
    return trial.steps


def find_stairs(cut: Cut, x: Floats, modes: list[tuple[Summary, ...]], box: Box) -> Stairs | None:
    """The `cut`'s own stairs, changed where the runs at new points `x` of its region demand it.

    `modes` sums up those runs by target.
    """
    if not (trial := at_new_points(cut, x, modes, box)):
        return cut.stairs
    for column, each in trial.steps.items():
        if each.blur:
            trial = replace(trial, steps=trial.steps | {column: _sharpened(trial, column, each)})
    steps = _improved(trial, list(range(x.shape[1])))
    return Stairs.of(box, steps) if steps else None


def further_stairs(cut: Cut, x: Floats, box: Box) -> Stairs | None:
    """The `cut`'s stairs and more, if its errors at its own training points `x` show any more."""
    known = cut.stairs.by_column if cut.stairs else {}
    if not (trial := at_own_points(cut, cut.stairs.middles(x) if cut.stairs else x, box)):
        return None
    steps = _improved(trial, [column for column in range(x.shape[1]) if column not in known])
    return Stairs.of(box, known | steps) if steps else None
