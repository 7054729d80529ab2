"""A trend shared by all outputs: a small ensemble of neural networks, as plain arrays.

Outputs of one simulator lean on the same few combinations of parameters. With many parameters,
learning those once from every run predicts far better than a Gaussian process for each output.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from numpy.typing import NDArray

from .arrays import Floats, Ints

MEMBERS = 4
BLOCK = 128


@dataclass(frozen=True)
class Lessons:
    """What the network learns, as (point, output) arrays. Means are on their transformed scale."""

    count: Floats
    mean: Floats
    slope: Floats  # of the transform, which carries a run's variance to that scale
    variance: Floats  # sample variance, kept off zero
    typical_variance: Floats  # one for each output


def folds(count: int) -> Ints:
    return np.arange(count) % MEMBERS


def features(x: Floats) -> Floats:
    """Each parameter as it is and on a log-like scale, since rates so often act as products."""
    return np.hstack([x, np.log(x + 0.01)])


@dataclass(frozen=True)
class Network:
    """Layers are stacked over members. Each emulator owns two columns: mean and log variance."""

    centre: Floats
    spread: Floats
    weights: tuple[Floats, ...]
    biases: tuple[Floats, ...]

    def members(self, x: Floats) -> Floats:
        """Every member's prediction: (member, point, column)."""
        first = ((features(x) - self.centre) / self.spread).astype(np.float32)
        result = np.empty((len(self.weights[0]), len(x), self.weights[-1].shape[2]))
        for start in range(0, len(x), BLOCK):
            layer = first[start : start + BLOCK]
            for weight, bias in self._halved:
                layer = layer @ weight
                layer += bias
                gate = np.tanh(layer)  # z * sigmoid(z) is h * (1 + tanh h), where h is half of z
                gate += 1
                layer *= gate
            result[:, start : start + BLOCK] = layer.astype(np.float64) @ self.weights[-1]
        result += self.biases[-1]
        return result

    @cached_property
    def _halved(self) -> list[tuple[NDArray[np.float32], NDArray[np.float32]]]:
        """The hidden layers, in the single precision that they were trained in."""
        pairs = zip(self.weights[:-1], self.biases[:-1], strict=True)
        return [((w / 2).astype(np.float32), (b / 2).astype(np.float32)) for w, b in pairs]

    def predict(self, x: Floats) -> tuple[Floats, Floats]:
        """The members' mean, and the variance between them."""
        members = self.members(x)
        mean = members.mean(axis=0)
        members -= mean
        return mean, np.einsum("mpc,mpc->pc", members, members) / (len(members) - 1)


def join(parts: list[Network]) -> Network:
    weights = zip(*(part.weights for part in parts), strict=True)
    biases = zip(*(part.biases for part in parts), strict=True)
    return Network(
        parts[0].centre,
        parts[0].spread,
        tuple(map(np.concatenate, weights)),
        tuple(map(np.concatenate, biases)),
    )
