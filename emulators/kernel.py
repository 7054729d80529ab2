"""The covariance function of a trained Gaussian process, as plain arrays."""

from dataclasses import dataclass

import numpy as np

from .arrays import Floats
from .compiler import FEWEST
from .exponential import exp_in_place
from .logarithm import log1p_in_place


def compile_loops() -> None:
    """Pay now, at an idle moment, the second that a kernel's first large use would take."""
    exp_in_place(log1p_in_place(np.zeros(FEWEST)))


def warp(x: Floats, bend: Floats) -> Floats:
    """Stretch the low end of each unit axis like a logarithm, or the high end if `bend` < 0."""
    if not bend.any():
        return x
    bend = np.where(bend == 0, 2.0**-100, bend)[:, None]  # so slight that it changes no digit
    warped = log1p_in_place(np.multiply(x.T, np.expm1(bend), order="C"))
    warped *= 1 / bend
    return warped.T


@dataclass(frozen=True)
class Kernel:
    """A constant, a linear trend and a smooth part, on warped and standardised inputs."""

    bend: Floats
    centre: Floats
    spread: Floats
    lengthscale: Floats
    amplitude: float  # variance of the smooth part
    slope_variance: Floats
    constant_variance: float
    rough: bool  # Matérn 5/2 if true, else squared exponential

    def features(self, x: Floats) -> Floats:
        """A column for each point: its inputs, a one, and minus half its scaled squared length."""
        features = np.empty((x.shape[1] + 2, len(x)))
        inputs = features[:-2]
        np.subtract(warp(x, self.bend).T, self.centre[:, None], out=inputs)
        inputs *= 1 / self.spread[:, None]
        features[-2] = 1
        features[-1] = (-0.5 / self.lengthscale**2) @ (inputs * inputs)
        return features

    def duals(self, features: Floats) -> tuple[Floats, Floats]:
        """Rows whose products with features are minus half the squared distance, and the trend."""
        distance = np.vstack([features[:-2] / self.lengthscale[:, None] ** 2, features[[-1, -2]]])
        return distance.T.copy(), (features * self.trend_variances[:, None]).T.copy()

    @property
    def trend_variances(self) -> Floats:
        return np.append(self.slope_variance, [self.constant_variance, 0])

    def correlation(self, exponent: Floats) -> Floats:
        """The smooth part's correlation from minus half the squared distance, in place."""
        if not self.rough:
            return exp_in_place(exponent)
        exponent *= -10
        distance = np.sqrt(np.abs(exponent, out=exponent))  # rounding can leave it below zero
        exponent *= 1 / 3
        exponent += distance
        exponent += 1
        exponent *= exp_in_place(np.negative(distance, out=distance))
        return exponent

    def prior_variance(self, features: Floats) -> Floats:
        return self.amplitude + self.trend_variances @ (features * features)

    def __call__(self, x1: Floats, x2: Floats) -> Floats:
        distance, trend = self.duals(self.features(x1))
        features = self.features(x2)
        return self.amplitude * self.correlation(distance @ features) + trend @ features
