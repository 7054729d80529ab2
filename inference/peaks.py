"""Whether draws of one quantity have several modes."""

import numpy as np
from scipy.ndimage import gaussian_filter1d

from ..emulators.arrays import Floats

_CELLS = 400
_LEAST_SHARE = 0.05


def has_several_peaks(draws: Floats, depth: float) -> bool:
    """True if a valley, under `depth` times the peak on each side, parts two fair shares."""
    low, high = np.quantile(draws, [0.005, 0.995])
    if not high > low:
        return False
    counts = np.histogram(draws, _CELLS, (low, high))[0].astype(float)
    width = 0.9 * draws.clip(low, high).std() * min(len(draws), 2_000) ** -0.2
    density = gaussian_filter1d(counts, max(width / (high - low) * _CELLS / 1.5, 1))
    below = np.cumsum(counts) / counts.sum()
    lesser = np.minimum(np.maximum.accumulate(density), np.maximum.accumulate(density[::-1])[::-1])
    fair = np.minimum(below, 1 - below) >= _LEAST_SHARE
    return bool((fair & (density < depth * lesser)).any())
