"""Where proposed steps lie, and how surely: a posterior over a grid of shifts and widths."""

import numpy as np

from .arrays import Floats
from .stair_spacing import moments
from .stairs import Steps

MOVES = np.linspace(-0.7, 0.7, 57)  # in treads, from a point to what may be the middle of its own
MOST_TILT = 0.3  # the share by which a proposed frequency may be wrong
MOST_SLIDE = 0.4  # and the same in treads, for each sd of the values that say most
SHIFTS, TILTS = np.arange(-32, 32) / 64, np.linspace(-1, 1, 121)
OFFSETS = np.linspace(-1.5, 1.5, 61)  # in blurs
BLUR_SDS = 2.0
LEAST_BLUR, ROUGH_BLUR = 0.005, 0.15
WARY = 3.0  # a factor on the flare that a survey finds


def _settled(steps: Steps, centre: float, grid: Floats, logs: Floats) -> Steps:
    """The posterior's mean and spread.

    The `grid`'s rows are slides at the `centre`, in treads, and relative changes in frequency.
    """
    weights = np.exp(logs - logs.max())
    slide, tilt = np.average(grid, axis=1, weights=weights)
    cells = np.array([np.diff(np.unique(row)).max() for row in grid])
    covariance = np.cov(grid, aweights=weights, bias=True) + np.diag(cells**2 / 12)
    away = -covariance[0, 1] / covariance[1, 1]  # in treads, to where the slide varies least
    blur, flare = BLUR_SDS * np.sqrt([covariance[0, 0] + away * covariance[0, 1], covariance[1, 1]])
    shift = (steps.shift + slide - tilt * centre / steps.width) % 1
    width, pivot = steps.width / (1 + tilt), centre + away * steps.width
    blur, flare = np.clip(blur, LEAST_BLUR, ROUGH_BLUR), min(flare, MOST_TILT)
    return Steps(*map(float, (shift, width, blur, flare, pivot)))


def _grid(slides: Floats, tilts: Floats) -> Floats:
    return np.array(np.meshgrid(slides, tilts)).reshape(2, -1)


def _slides(steps: Steps, centre: float, grid: Floats, values: Floats) -> Floats:
    """In treads, by cell and point."""
    return grid[0, :, None] + np.outer(grid[1], (values - centre) / steps.width)


def surveyed(width: float, values: Floats, logs: Floats) -> Steps | None:
    """The likeliest steps of about this width, at any shift.

    `logs` has each point's log likelihood after each of the `MOVES`. The emulators' smooth errors
    bias those, so the result is vague, and left to be :func:`sharpened`.
    """
    if not (weights := np.ptp(logs, axis=1)).any():
        return None
    steps, (centre, spread) = Steps(width=width), moments(values, weights)
    grid = _grid(SHIFTS, TILTS * MOST_TILT / max(1, MOST_TILT * spread / width / MOST_SLIDE))
    position = steps.position(values) + _slides(steps, centre, grid, values)
    moves = (0.5 - position % 1) / (1 + grid[1, :, None])
    nearest = np.rint((moves - MOVES[0]) / (MOVES[1] - MOVES[0])).clip(0, len(MOVES) - 1)
    total = logs[np.arange(len(values)), nearest.astype(int)].sum(axis=1)
    grid[0] -= np.rint(grid[0] - grid[0, total.argmax()])  # a whole tread's slide changes nothing
    found = _settled(steps, centre, grid, total)
    return found._replace(blur=ROUGH_BLUR, flare=min(WARY * found.flare, MOST_TILT))


def sharpened(steps: Steps, values: Floats, gains: Floats) -> Steps:
    """The steps once their places have been weighed against new points, within their blur.

    A point adds its gain to the log likelihood if a step slides past it.
    """
    if not gains.any():
        return steps
    centre = steps.pivot if steps.flare else float(values.mean())  # format 10 stores neither
    # However sure earlier waves were of the width, the farthest step may tilt by one blur.
    flare = max(steps.flare, steps.blur / max(1, np.abs(values - centre).max() / steps.width))
    grid, position = _grid(steps.blur * OFFSETS, flare * OFFSETS), steps.position(values)
    slides = _slides(steps, centre, grid, values)
    nearer = np.where(position % 1 < 0.5, -1, 1)
    crossed = np.floor(position + slides) - np.floor(position) == nearer
    prior = -0.5 * BLUR_SDS**2 * ((grid[0] / steps.blur) ** 2 + (grid[1] / flare) ** 2)
    return _settled(steps, centre, grid, crossed @ gains + prior)
