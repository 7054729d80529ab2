"""Summaries of a data set: the numbers by which ABC and the empirical likelihood compare two."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np

from ..emulators.arrays import Floats, Ints

MOST_KEPT = 256


def cumulative(data: Floats, series: Sequence[Ints]) -> Floats:
    """Each series, given as its columns in order, is replaced by its running total."""
    return np.hstack([data.take(columns, axis=1).cumsum(axis=1) for columns in series])


def binned(data: Floats, series: Sequence[Ints], bins: int) -> Floats:
    """Each series is replaced by its sums over equal intervals."""
    parts = [part for own in series for part in np.array_split(own, min(bins, len(own)))]
    return np.column_stack([data.take(part, axis=1).sum(axis=1) for part in parts])


@dataclass(frozen=True)
class Ruler:
    """Maps summaries to the space in which their distance is Euclidean."""

    centre: Floats
    scale: Floats
    axes: Floats | None  # principal components, if the summaries are too many to keep

    @classmethod
    def fit(cls, sample: Floats, scaled: bool) -> "Ruler":
        """If `scaled`, each summary is measured in its own typical deviation."""
        centre, scale = np.median(sample, axis=0), np.ones(sample.shape[1])
        if scaled:
            deviations = np.abs(sample - centre)
            # The median deviation ignores wild runs, but is zero for a summary that mostly is.
            typical, average = np.median(deviations, axis=0), deviations.mean(axis=0)
            scale = np.where(typical > 0, typical, np.where(average > 0, average, 1))
        if sample.shape[1] <= MOST_KEPT:
            return cls(centre, scale, None)
        from sklearn.utils.extmath import randomized_svd

        count = min(MOST_KEPT, len(sample))
        axes = randomized_svd((sample - centre) / scale, count, n_iter=2, random_state=0)[2]
        return cls(centre, scale, axes.T)

    def __call__(self, summaries: Floats) -> Floats:
        standard = (summaries - self.centre) / self.scale
        return standard if self.axes is None else standard @ self.axes


Summarise = Callable[[Floats], Floats]
"""From rows of data to rows of summaries."""
