"""Find the parameters that the simulator takes in steps, from emulators' errors."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from .arrays import Floats
from .box import Box
from .region import Cut
from .stair_spacing import ROUGH_BLUR, narrow_steps, sharpened, wide_steps
from .stair_trial import Errors, Stepping, Trial
from .stairs import WHOLE, Stairs, Steps
from .summaries import Summary

FEWEST_POINTS, MOST_POINTS = 20, 400
FEWEST_ASIDE = 5  # points off the commonest tread: on one alone, steps look like an inert parameter
SURE = 4.0  # standard errors
SHARP = 2.0  # of them that must be left without a sine, for the errors to be no smooth ripple
# A measured width is the best of thousands, and needs more. With few points no steps could show
# much more than 6; on smooth problems, chance reaches about 4.7.
TOLL_POINTS, TOLLS = (100, MOST_POINTS), (1.0, 1.5)


def _sharpened(trial: Trial, column: int, steps: Steps) -> Steps:
    gains = replace(trial, steps=trial.steps | {column: steps}).gains(column)
    return sharpened(steps, trial.values(column), gains)


def _measured(trial: Trial, column: int, errors: Errors) -> Iterator[Steps]:
    """The steps of any width that the errors look most like."""
    values = trial.values(column)
    typical = replace(errors, units=np.median(errors.units, axis=1, keepdims=True))
    narrow = narrow_steps(values, errors.held, errors.scaled(trial.slopes(column)))
    wide = wide_steps(values, errors.held, typical.scaled(trial.profiles(column)))
    for steps in filter(None, (narrow, wide)):
        for _ in range(2):  # the first round's middles are rough, and so its errors
            steps = _sharpened(trial, column, steps._replace(blur=ROUGH_BLUR))
        yield steps


def _rivals(trial: Trial, column: int) -> Iterator[tuple[float, Stepping]]:
    """The other ways to take this parameter that the errors demand, with their support."""
    others = {key: steps for key, steps in trial.steps.items() if key != column}
    errors, present = trial.errors(column), trial.steps.get(column)
    if present:
        changes = trial.changes(others)
        support = max(each.support(changes) for each in (errors, trial.errors(column, present)))
        if support >= SURE:
            yield support, others
    for steps in (*WHOLE, *_measured(trial, column, errors)):
        treads = np.unique(trial.placed({column: steps})[:, column], return_counts=True)[1]
        if steps == present or len(trial.x) - treads.max() < FEWEST_ASIDE:
            continue
        changes = trial.changes(others | {column: steps})
        toll = 0.0 if steps in WHOLE else float(np.interp(len(trial.x), TOLL_POINTS, TOLLS))
        support = errors.support(changes) - toll
        if support >= SURE and trial.errors(column, steps).support(changes) >= SHARP:
            yield support, others | {column: steps}


def find_stairs(cut: Cut, x: Floats, modes: list[tuple[Summary, ...]], box: Box) -> Stairs | None:
    """The `cut`'s own stairs, changed where the runs at new points `x` of its region demand it.

    `modes` sums up those runs by target.
    """
    emulators = cut.with_one_mode(modes)
    rows = np.flatnonzero(sum(mode.count for mode in modes[0]))[-MOST_POINTS:]
    if len(rows) < FEWEST_POINTS or not emulators:
        return cut.stairs
    summaries = [modes[emulator.target][0].take(rows) for emulator in emulators]
    steps, columns = cut.stairs.by_column if cut.stairs else {}, list(range(x.shape[1]))
    trial = Trial(cut, emulators, x[rows], summaries, box, steps)
    for column, each in steps.items():
        if each.blur:
            trial = replace(trial, steps=trial.steps | {column: _sharpened(trial, column, each)})
    # One at a time, since each sawtooth hides the smaller ones.
    while rivals := [(*each, column) for column in columns for each in _rivals(trial, column)]:
        _, steps, column = max(rivals, key=lambda each: each[0])
        trial = replace(trial, steps=steps)
        columns.remove(column)
    return Stairs.of(box, trial.steps) if trial.steps else None
