"""Judge a point by all its targets together, where each implausibility is itself in doubt.

A point near four edges is less likely to match than one just past a single edge, though its largest
implausibility is lower.
"""

from dataclasses import dataclass

import numpy as np

from .arrays import Floats

BLUR = 0.09  # the doubt in an implausibility near the edge, as a share of the cut-off


def _from_largest(values: Floats, blur: float) -> tuple[Floats, Floats]:
    """Each row's largest value, and how much each target counts beside it."""
    largest = values.max(axis=1)
    return largest, np.exp((values - largest[:, None]) / blur)


@dataclass(frozen=True)
class Pooling:
    """A smooth maximum. With Gumbel errors of scale `blur`, it ranks by the chance of a match."""

    blur: float
    offsets: Floats  # added to each target's implausibility

    @classmethod
    def keeping_as_many(cls, values: Floats, cutoff: float) -> "Pooling":
        """The one that keeps as many rows of `values` as their maximum does, which must be some.

        A target's weight is its share of the sum along its own stretch of the edge. So targets that
        rise and fall together count as one.
        """
        blur = BLUR * cutoff
        largest, terms = _from_largest(values, blur)
        shares = (terms / terms.sum(axis=1, keepdims=True))[np.abs(largest - cutoff) < blur]
        # One more point, all its own, gives full weight to a target that shapes no edge here.
        offsets = blur * np.log(((shares**2).sum(axis=0) + 1) / (shares.sum(axis=0) + 1))
        edge = np.sort(cls(blur, offsets).of(values))[(largest <= cutoff).sum() - 1]
        return cls(blur, offsets + cutoff - edge)

    def of(self, values: Floats) -> Floats:
        """One implausibility for each row of `values`: (point, target)."""
        largest, terms = _from_largest(values + self.offsets, self.blur)
        return np.maximum(largest + self.blur * np.log(terms.sum(axis=1)), 0)
