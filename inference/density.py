"""The density of the data at a point, learned from single runs: a mixture density network.

Emulators place a run by its mean and sd. But an epidemic that dies out gives zeros wherever the
mean lies, and reading that as so many sds below the mean would pin the parameters falsely. Here
each component has its own weight, means and sds, all smooth in the point (Bishop 1994). A few
common factors correlate a component's outputs.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy.special import log_softmax

from ..emulators.arrays import Floats

LOG_SD_RANGE = (-9, 4)
_BEND = 4  # sds beyond which a value is drawn in


@dataclass(frozen=True)
class Standard:
    """Standard scores, with far ones drawn in so that they cannot steer a fit."""

    centre: Floats
    spread: Floats

    @classmethod
    def of(cls, values: Floats) -> "Standard":
        return cls(values.mean(axis=0), values.std(axis=0) + 1e-12)

    def __call__(self, values: Floats) -> Floats:
        return _BEND * np.arcsinh((values - self.centre) / (_BEND * self.spread))

    def undo(self, scores: Floats) -> Floats:
        return self.centre + _BEND * self.spread * np.sinh(scores / _BEND)

    def slope(self, values: Floats) -> Floats:
        return 1 / np.hypot(self.spread, (values - self.centre) / _BEND)


@dataclass(frozen=True)
class Scales:
    """How the network sees points and data. Data count by their logarithm beyond `width`."""

    points: Standard
    width: Floats
    logs: Standard

    @classmethod
    def of(cls, x: Floats, data: Floats, variance: Floats) -> "Scales":
        width = 10 * np.sqrt(variance)
        return cls(Standard.of(x), width, Standard.of(np.arcsinh(data / width)))

    def data(self, data: Floats) -> Floats:
        return self.logs(np.arcsinh(data / self.width))

    def undo(self, scaled: Floats) -> Floats:
        return self.width * np.sinh(self.logs.undo(scaled).clip(-100, 100))

    def log_slope(self, data: Floats) -> Floats:
        slopes = self.logs.slope(np.arcsinh(data / self.width)) / np.hypot(self.width, data)
        return np.log(slopes).sum(axis=-1)


@dataclass(frozen=True)
class Components:
    """By member, component and point, and then by scaled output."""

    log_weight: Floats
    mean: Floats
    log_sd: Floats


@dataclass(frozen=True)
class Density:
    """Arrays are stacked over the members of an ensemble."""

    scales: Scales
    first: Floats  # the hidden layer's weights
    first_bias: Floats
    last: Floats  # from the point and the hidden layer to each component's odds, means and log sds
    last_bias: Floats
    loadings: Floats  # (member, component, output, factor), in sds

    @cached_property
    def _factors(self) -> tuple[Floats, Floats]:
        """By Woodbury's identity: what the factors explain, and half the log determinant."""
        inner = self.loadings.swapaxes(2, 3) @ self.loadings + np.eye(self.loadings.shape[3])
        whitener = np.linalg.inv(np.linalg.cholesky(inner)).swapaxes(2, 3)
        return self.loadings @ whitener, np.linalg.slogdet(inner)[1][..., None] / 2

    @property
    def cells(self) -> int:
        """Numbers that the network gives for one point."""
        return self.last_bias.size

    def components(self, x: Floats) -> Components:
        inputs = self.scales.points(x)
        hidden = np.tanh(inputs @ self.first + self.first_bias)
        size, (count, components, outputs, _) = x.shape[1], self.loadings.shape
        columns = inputs @ self.last[:, :size] + hidden @ self.last[:, size:] + self.last_bias
        columns = columns.reshape(count, len(x), components, -1).swapaxes(1, 2)
        mean, log_sd = np.split(columns[..., 1:], [outputs], axis=3)
        return Components(log_softmax(columns[..., 0], axis=1), mean, log_sd.clip(*LOG_SD_RANGE))

    def misfit(self, parts: Components, scaled: Floats) -> Floats:
        """The squared Mahalanobis distance of these scaled data, by member, component and row."""
        errors = (scaled - parts.mean) * np.exp(-parts.log_sd)
        return (errors**2).sum(axis=3) - ((errors @ self._factors[0]) ** 2).sum(axis=3)

    def joint(self, parts: Components, scaled: Floats) -> Floats:
        """The log density of a component and these scaled data, by member, component and row."""
        log_volume = parts.log_sd.sum(axis=3) + self._factors[1]
        return parts.log_weight - self.misfit(parts, scaled) / 2 - log_volume

    def members(self, x: Floats, data: Floats) -> Floats:
        """Each member's log density of ``data[i]`` at ``x[i]``, without the powers of two pi."""
        logs = self.joint(self.components(x), self.scales.data(data))
        return np.logaddexp.reduce(logs, axis=1) + self.scales.log_slope(data)

    def crossed(self, x: Floats, data: Floats) -> Floats:
        """As :meth:`members`, but by member, row of `data` and point. Matrix products do it all."""
        parts, scaled = self.components(x), self.scales.data(data)
        logs = np.full((len(self.first), len(data), len(x)), -np.inf)
        for at in np.ndindex(self.loadings.shape[:2]):
            precision = np.exp(-parts.log_sd[at])
            mean = parts.mean[at] * precision
            misfit = scaled**2 @ (precision**2).T - 2 * scaled @ (precision * mean).T
            misfit += (mean**2).sum(axis=1)
            for factor in self._factors[0][at].T:
                misfit -= (scaled @ (precision * factor).T - mean @ factor) ** 2
            log_volume = parts.log_sd[at].sum(axis=1) + self._factors[1][at]
            logs[at[0]] = np.logaddexp(logs[at[0]], parts.log_weight[at] - misfit / 2 - log_volume)
        return logs + self.scales.log_slope(data)[:, None]

    def log_density(self, x: Floats, data: Floats) -> Floats:
        return np.logaddexp.reduce(self.members(x, data), axis=0) - np.log(len(self.first))


def join(parts: list[Density]) -> Density:
    names = ("first", "first_bias", "last", "last_bias", "loadings")
    arrays = {name: np.concatenate([getattr(part, name) for part in parts]) for name in names}
    return Density(parts[0].scales, **arrays)
