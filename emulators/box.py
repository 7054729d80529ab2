"""Parameter ranges, and the unit cube that stands for them."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from .arrays import Bools, Floats


@dataclass(frozen=True)
class Box:
    """The ends of each range, and whether it is even in the logarithm."""

    low: Floats
    high: Floats
    log: Bools

    def warp(self, values: Floats) -> Floats:
        """Values on the scale on which their range is even."""
        warped = np.array(values, dtype=np.float64, order="C")
        with np.errstate(divide="ignore"):
            warped[..., self.log] = np.log(np.maximum(values[..., self.log], 0))
        return warped

    @cached_property
    def _start(self) -> Floats:
        return self.warp(self.low)

    @cached_property
    def width(self) -> Floats:
        return self.warp(self.high) - self._start

    @property
    def zero(self) -> Floats:
        """How far below the cube a linear, positive parameter is zero; 0 for the others."""
        return np.where(self.log, 0, np.maximum(self.low, 0) / self.width)

    def to_unit(self, values: Floats) -> Floats:
        x = self.warp(values)
        x -= self._start
        x /= self.width
        return x

    def from_unit(self, x: Floats) -> Floats:
        values = self._start + x * self.width
        values[..., self.log] = np.exp(values[..., self.log])
        np.copyto(values, self.low, where=x <= 0)
        np.copyto(values, self.high, where=x >= 1)
        return np.clip(values, self.low, self.high, out=values)
