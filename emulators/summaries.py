"""What the replicates at each point say about an output (equations 2, 3 and 10)."""

from dataclasses import dataclass

import numpy as np

from .arrays import Bools, Floats, Ints

FEW = 0.1  # a share of the points with replicates that cannot speak for the rest


@dataclass(frozen=True)
class Summary:
    """Runs, mean and sample variance at each point. NaN where there are too few runs."""

    count: Ints
    mean: Floats
    variance: Floats

    def take(self, rows: Ints | Bools) -> "Summary":
        return Summary(self.count[rows], self.mean[rows], self.variance[rows])

    def implausibility(self, value: float, variance: float) -> Floats:
        """Equation 10, given the observation and discrepancy variance. Infinite with no runs."""
        own = np.where(self.count > 1, self.variance, 0)
        return np.where(self.count > 0, np.abs(value - self.mean) / np.sqrt(variance + own), np.inf)

    def step(self) -> tuple[float, float] | None:
        """For a count that often sticks at one value: that value, and the square of its unit."""
        stuck, moving = self.mean[self.variance == 0], self.variance > 0
        squares = (self.variance * self.count)[moving]  # the unit's, if one run differs by it
        if not len(stuck) or not len(squares):
            return None
        values, counts = np.unique(stuck, return_counts=True)
        if counts.max() < len(stuck) / 2 or (squares < 1.01 * squares.min()).sum() < 3:
            return None
        return float(values[counts.argmax()]), float(squares.min())


def summarise(point: Ints, values: Floats, points: int) -> Summary:
    """Group runs by the point that each was made at."""
    count = np.bincount(point, minlength=points)
    # Measured from one of the point's own runs, equal runs have a variance of exactly zero.
    anchor = np.zeros(points)
    anchor[point] = values
    shifted = values - anchor[point]
    with np.errstate(invalid="ignore", divide="ignore", over="ignore"):
        shift = np.bincount(point, shifted, points) / count
        squares = np.bincount(point, (shifted - shift[point]) ** 2, points)
        return Summary(count, anchor + shift, np.where(count > 1, squares / (count - 1), np.nan))


def summarise_modes(point: Ints, values: Floats, points: int, upper: Bools) -> tuple[Summary, ...]:
    """The runs of the lower mode, and the `upper` ones."""
    return tuple(summarise(point[side], values[side], points) for side in (~upper, upper))


def nth_largest(values: Floats, nth: int) -> Floats:
    """The n-th largest of each row, or zero if the rows are shorter than that."""
    if values.shape[1] < nth:
        return np.zeros(len(values))
    return values.max(axis=1) if nth == 1 else np.partition(values, -nth, axis=1)[:, -nth]
