"""A trend shared by all outputs: a small ensemble of neural networks, as plain arrays.

Outputs of one simulator lean on the same few combinations of parameters. With many parameters,
learning those once from every run predicts far better than a Gaussian process for each output.
"""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from .activation import activate
from .arrays import Floats, Ints, Singles

BLOCK = 128
# A parameter x is seen as it is, and as log(offset + sign * x). Stored networks use the first few.
LOG_SCALES = ((0.01, 1), (0.1, 1), (0.001, 1), (1.1, -1), (1.01, -1))


@dataclass(frozen=True)
class Lessons:
    """What the network learns, as (point, output) arrays. Means are on an asinh scale."""

    count: Floats
    mean: Floats
    slope: Floats  # of the transform, which carries a run's variance to that scale
    variance: Floats  # sample variance, kept off zero
    typical_variance: Floats  # one for each output


def folds(count: int, members: int) -> Ints:
    """The member that leaves each point out."""
    return np.arange(count) % members


def features(x: Floats, scales: int = 1 + len(LOG_SCALES)) -> Floats:
    """Each parameter on several scales: rates act as products, and shares do so near 0 and 1."""
    return np.hstack([x, *(np.log(offset + sign * x) for offset, sign in LOG_SCALES[: scales - 1])])


@dataclass(frozen=True)
class Network:
    """Layers are stacked over members. Each emulator owns two columns: mean and log variance."""

    centre: Floats
    spread: Floats
    weights: tuple[Floats, ...]
    biases: tuple[Floats, ...]
    residual: bool = False  # whether each hidden layer after the first adds to the one before

    def members(self, x: Floats) -> Floats:
        """Every member's prediction: (member, point, column)."""
        inputs = features(x, len(self.centre) // x.shape[1])
        first = ((self.centre - inputs) / self.spread).astype(np.float32)
        result = np.empty((len(self.weights[0]), len(x), self.weights[-1].shape[2]))
        with np.errstate(over="ignore", under="ignore"):
            for start in range(0, len(x), BLOCK):
                layer = self._last_layer(first[start : start + BLOCK])
                result[:, start : start + BLOCK] = layer.astype(np.float64) @ self.weights[-1]
        return np.subtract(self.biases[-1], result, out=result)

    def _last_layer(self, layer: Singles) -> Singles:
        """Inputs and layers are all held negated: see `activate`."""
        for depth, (weight, bias) in enumerate(self._hidden):
            active = layer @ weight
            active -= bias
            activate(active)
            if self.residual and depth:
                active += layer
            layer = active
        return layer

    @cached_property
    def _hidden(self) -> list[tuple[Singles, Singles]]:
        """The hidden layers, in the single precision that they were trained in."""
        pairs = zip(self.weights[:-1], self.biases[:-1], strict=True)
        return [(weight.astype(np.float32), bias.astype(np.float32)) for weight, bias in pairs]

    def predict(self, x: Floats) -> tuple[Floats, Floats]:
        """The members' mean, and the variance between them."""
        members = self.members(x)
        mean = members.mean(axis=0)
        members -= mean
        return mean, np.einsum("mpc,mpc->pc", members, members) / (len(members) - 1)


def join(parts: list[Network]) -> Network:
    weights = zip(*(part.weights for part in parts), strict=True)
    biases = zip(*(part.biases for part in parts), strict=True)
    return replace(
        parts[0],
        weights=tuple(map(np.concatenate, weights)),
        biases=tuple(map(np.concatenate, biases)),
    )
