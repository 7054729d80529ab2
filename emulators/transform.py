"""The scale on which an output's mean is emulated."""

from dataclasses import dataclass

import numpy as np

from .arrays import Floats

UNEVEN, EVENED = 1.0, 0.75  # an sd of log variances, and the share of it that a scale may leave


@dataclass(frozen=True)
class Transform:
    """``asinh((y - centre) / width)``: straight within `width` of `centre`, logarithmic beyond.

    Unlike a logarithm it takes zeros and negative values. The ``linear`` kind is straight
    throughout; ``log`` is centred on zero; ``focus`` is centred on the target.
    """

    kind: str
    centre: float
    width: float

    def forward(self, y: Floats) -> Floats:
        z = (y - self.centre) / self.width
        return z if self.kind == "linear" else np.arcsinh(z)

    def inverse(self, t: Floats) -> Floats:
        z = t if self.kind == "linear" else np.sinh(np.clip(t, -200, 200))
        return self.centre + self.width * z

    def slope(self, y: Floats) -> Floats:
        """The derivative of the transformed value by the plain one."""
        if self.kind == "linear":
            return np.full_like(y, 1 / self.width)
        return 1 / np.hypot(y - self.centre, self.width)

    def observe(self, y: Floats, noise: Floats, at: Floats | None = None) -> tuple[Floats, Floats]:
        """Noisy values on this scale, less the bias that its curvature adds, and their noise.

        Both go by the scale's shape `at` the expected values, or else at the noisy ones.
        """
        at = y if at is None else at
        slope = self.slope(at)
        bias = 0.0 if self.kind == "linear" else -0.5 * noise * (at - self.centre) * slope**3
        return self.forward(y) - np.clip(bias, -0.25, 0.25), noise * slope**2

    def plain_variance(self, variance: Floats, y: Floats, towards: Floats) -> Floats:
        """A variance on this scale as a plain one, true to the distance from `y` to `towards`."""
        rise = self.forward(y) - self.forward(towards)
        apart = np.abs(rise) > 1e-6
        stretch = np.where(apart, (y - towards) / np.where(apart, rise, 1), 1 / self.slope(y))
        return variance * stretch**2


def _log(value: float, width: float) -> Transform:
    return Transform("log", 0.0, max(width, 1e-3 * abs(value)))


def transforms(means: Floats, value: float, tolerance: float) -> list[Transform]:
    """The scales worth trying for these means. The last is the one that the network uses."""
    reach = float(np.median(np.abs(means - value)))
    linear = Transform("linear", value, max(reach, tolerance))
    focus = Transform("focus", value, max(2 * reach, 5 * tolerance))
    return [linear, _log(value, 2 * tolerance), focus]


def evening(means: Floats, noise: Floats, value: float, tolerance: float) -> Transform | None:
    """The log scale on which the `noise` of these means is most alike, if it differs much less."""
    scales = [_log(value, 2 * tolerance / 4**step) for step in range(3)]
    spreads = [np.log(noise * scale.slope(means) ** 2).std() for scale in scales]
    plain = np.log(noise).std()
    return scales[np.argmin(spreads)] if plain > UNEVEN and min(spreads) < EVENED * plain else None


def link_scale(value: float, tolerance: float) -> Transform:
    """For a mean as an input of its log variance: logarithmic until well within the tolerance."""
    return _log(value, tolerance / 2)
