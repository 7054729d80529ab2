"""Measure steps that are not whole numbers, as when a share is rounded to a count of people."""

import numpy as np

from .arrays import Floats
from .stairs import Steps

FEWEST_TREADS = 1.5  # across the points
MOST_FREQUENCIES = 600  # about a hundred treads across the points; finer steps are small
WIDE_FREQUENCIES, PHASES = 70, np.arange(24) / 24
RESOLUTION = 0.05  # between frequencies tried, in treads for each sd of the values
FAINTEST = 4.0  # standard errors, for a sawtooth to be worth a closer look
ROUGH_BLUR = 0.2  # of steps that have only just been found
LEAST_BLUR = 0.005
BLUR_SDS = 2.0
OFFSETS = np.linspace(-1.5, 1.5, 61)  # in blurs


def _moments(values: Floats, weights: Floats) -> tuple[float, float]:
    centre = float(np.average(values, weights=weights))
    return centre, float(np.sqrt(np.average((values - centre) ** 2, weights=weights)))


def _frequencies(values: Floats, spread: float, count: int) -> Floats:
    if spread <= 1e-9 * np.abs(values).max():
        return np.empty(0)
    return FEWEST_TREADS / np.ptp(values) + RESOLUTION / spread * np.arange(count)


def narrow_steps(values: Floats, errors: Floats, slopes: Floats) -> Steps | None:
    """The steps whose sawtooth stands out most in a periodogram of the errors, if any does.

    `errors` and `slopes`, by emulator and point, are in units of a typical error. Steps of width
    w make errors of w times the slope times a sawtooth, whose first harmonic is a sine over pi.
    """
    steepest = np.quantile(np.abs(slopes), 0.95, axis=1, keepdims=True)
    slopes = slopes.clip(-steepest, steepest)
    signal, power = (slopes * errors).sum(axis=0), (slopes**2).sum(axis=0)
    if not signal.any():
        return None
    centre, spread = _moments(values, power)
    frequencies = _frequencies(values, spread, MOST_FREQUENCIES)
    frequencies = frequencies[frequencies < np.sqrt(power.sum() / 12) / FAINTEST]
    sums = np.exp(2j * np.pi * np.outer(frequencies, values - centre)) @ signal
    # A smooth error has long waves too, but far lower ones than steps so wide would make.
    heights = np.abs(sums) * (np.abs(sums) > 0.2 * power.sum() / (2 * np.pi * frequencies))
    if heights.max(initial=0) < FAINTEST * np.linalg.norm(signal) / np.sqrt(2):
        return None
    frequency, phase = frequencies[heights.argmax()], np.angle(sums[heights.argmax()])
    shift = (0.25 - phase / (2 * np.pi) - frequency * centre) % 1
    return Steps(float(shift), float(1 / frequency), ROUGH_BLUR)


def wide_steps(values: Floats, errors: Floats, profiles: Floats) -> Steps | None:
    """The same for up to about a dozen treads, tried one by one.

    An emulator learns to follow so few in part, and then its slopes mislead. `profiles` are the
    emulators' means as this parameter alone takes the `values`, in units of a typical error.
    """
    profiles = profiles - profiles.mean(axis=1, keepdims=True)
    loadings, sizes, shapes = np.linalg.svd(profiles, full_matrices=False)
    signal, profile, order = loadings[:, 0] @ errors, sizes[0] * shapes[0], values.argsort()
    if not signal.any() or not profile.any():
        return None
    frequencies = _frequencies(values, float(values.std()), WIDE_FREQUENCIES)
    frequency, phase = (part.reshape(-1, 1) for part in np.meshgrid(frequencies, PHASES))
    shift = phase - frequency * values.mean()
    middles = (np.floor(frequency * values + shift) + 0.5 - shift) / frequency
    changes = np.interp(middles, values[order], profile[order]) - profile
    changes /= np.hypot(1, changes / np.abs(signal).max())
    support = changes @ signal / np.sqrt(changes**2 @ signal**2 + 1e-300)
    support *= changes @ signal > 0.3 * (changes**2).sum(axis=1)
    if support.max(initial=0) < FAINTEST:
        return None
    best = support.argmax()
    return Steps(float(shift[best, 0] % 1), float(1 / frequency[best, 0]), ROUGH_BLUR)


def sharpened(steps: Steps, values: Floats, gains: Floats) -> Steps:
    """The steps once their places have been weighed against new points.

    A point adds its gain to the log likelihood if a step slides past it. The steps may slide by
    different amounts at the two ends of the points, within their blur.
    """
    if not gains.any():
        return steps
    centre, spread = _moments(values, np.abs(gains))
    if spread <= 1e-9 * np.abs(values).max():
        return steps
    ends = centre + np.array([-1, 1]) * np.sqrt(3) * spread
    offsets = steps.blur * np.array(np.meshgrid(OFFSETS, OFFSETS)).reshape(2, -1).T
    along, position = (values - ends[0]) / np.ptp(ends), steps.position(values)
    slides = offsets @ np.array([1 - along, along])
    crossed = np.floor(position + slides.clip(-0.5, 0.5)) != np.floor(position)
    logs = crossed @ gains - 0.5 * ((BLUR_SDS * offsets / steps.blur) ** 2).sum(axis=1)
    weights = np.exp(logs - logs.max())
    (low, low_sd), (high, high_sd) = (_moments(end, weights) for end in offsets.T)
    tilt = (high - low) / np.ptp(ends)
    blur = np.clip(BLUR_SDS * max(low_sd, high_sd), LEAST_BLUR, ROUGH_BLUR)
    shift = (steps.shift + low - tilt * ends[0]) % 1
    return Steps(float(shift), float(1 / (1 / steps.width + tilt)), float(blur))
