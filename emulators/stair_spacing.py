"""Propose a width for steps, as when a share is rounded to a count of people."""

import numpy as np

from .arrays import Floats

FEWEST_TREADS = 1.5  # across the points
MOST_FREQUENCIES = 600  # about a hundred treads across the points; finer steps are small
WIDE_FREQUENCIES, PHASES = 140, np.arange(16) / 16
CELLS = 4_096  # in which a profile is looked up, which is far quicker than interpolating it
RESOLUTION = 0.05  # between frequencies tried, in treads for each sd of the values
FAINTEST = 4.0  # standard errors, for a sawtooth to be worth a closer look


def moments(values: Floats, weights: Floats) -> tuple[float, float]:
    centre = float(np.average(values, weights=weights))
    return centre, float(np.sqrt(np.average((values - centre) ** 2, weights=weights)))


def _frequencies(values: Floats, spread: float, count: int) -> Floats:
    if spread <= 1e-9 * np.abs(values).max():
        return np.empty(0)
    return FEWEST_TREADS / np.ptp(values) + RESOLUTION / spread * np.arange(count)


def narrow_width(values: Floats, errors: Floats, slopes: Floats) -> float | None:
    """The width whose sawtooth stands out most in a periodogram of the errors, if any does.

    `errors` and `slopes`, by emulator and point, are in units of a typical error. Steps of width
    w make errors of w times the slope times a sawtooth, whose first harmonic is a sine over pi.
    """
    steepest = np.quantile(np.abs(slopes), 0.95, axis=1, keepdims=True)
    slopes = slopes.clip(-steepest, steepest)
    signal, power = (slopes * errors).sum(axis=0), (slopes**2).sum(axis=0)
    if not signal.any():
        return None
    centre, spread = moments(values, power)
    frequencies = _frequencies(values, spread, MOST_FREQUENCIES)
    frequencies = frequencies[frequencies < np.sqrt(power.sum() / 12) / FAINTEST]
    sums = np.exp(2j * np.pi * np.outer(frequencies, values - centre)) @ signal
    # A smooth error has long waves too, but far lower ones than steps so wide would make.
    heights = np.abs(sums) * (np.abs(sums) > 0.2 * power.sum() / (2 * np.pi * frequencies))
    if heights.max(initial=0) < FAINTEST * np.linalg.norm(signal) / np.sqrt(2):
        return None
    return float(1 / frequencies[heights.argmax()])


def wide_width(values: Floats, errors: Floats, profiles: Floats) -> float | None:
    """The same for up to about two dozen treads, tried one by one.

    An emulator learns to follow so few in part, and then its slopes mislead. `profiles` are the
    emulators' means as this parameter alone takes the `values`, in units of a typical error.
    """
    profiles = profiles - profiles.mean(axis=1, keepdims=True)
    loadings, sizes, shapes = np.linalg.svd(profiles, full_matrices=False)
    signal, profile, order = loadings[:, 0] @ errors, sizes[0] * shapes[0], values.argsort()
    if not signal.any() or not profile.any():
        return None
    frequencies = _frequencies(values, float(values.std()), WIDE_FREQUENCIES)
    if not len(frequencies):
        return None
    profile = profile.clip(-1e9, 1e9)  # for single precision
    along = ((values - values.min()) / np.ptp(values)).astype(np.single)
    table = np.single(np.interp((np.arange(CELLS) + 0.5) / CELLS, along[order], profile[order]))
    grid = np.meshgrid(frequencies * np.ptp(values), PHASES)
    treads, phase = (np.single(part).reshape(-1, 1) for part in grid)
    middles = (np.floor(treads * along + phase) + 0.5 - phase) / treads
    changes = table.take((CELLS * middles).astype(np.intp), mode="clip") - np.single(profile)
    changes /= np.sqrt(1 + (changes / np.single(np.abs(signal).max())) ** 2)
    support = changes @ signal / np.sqrt(changes**2 @ signal**2 + 1e-300)
    support *= changes @ signal > 0.3 * (changes**2).sum(axis=1)
    if support.max(initial=0) < FAINTEST:
        return None
    return float(np.ptp(values) / treads[support.argmax(), 0])
