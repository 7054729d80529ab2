"""Small residual networks in torch, and the optimiser that trains them."""

from dataclasses import dataclass
from typing import Protocol

import numpy as np
import torch
from torch.optim.adam import adam

from .arrays import Floats
from .evidence import Evidence
from .network import LOG_SCALES, Network, features

DECAY = 0.12
MOMENTUM = 0.95


def tensor(array: Floats | float) -> torch.Tensor:
    return torch.tensor(np.asarray(array), dtype=torch.float32)


def pick(table: torch.Tensor, rows: torch.Tensor) -> torch.Tensor:
    """``table[rows]`` for a matrix, several times as fast."""
    return torch.nn.functional.embedding(rows, table)


def plain(part: torch.Tensor) -> Floats:
    return part.detach().double().numpy()


@dataclass(frozen=True)
class Shape:
    width: int
    depth: int
    rate: float  # of learning, at its peak
    sparsity: float = 0.0  # how far a step draws every weight to zero, as a share of the rate


class Loss(Protocol):
    def gradient(self, predicted: torch.Tensor, rows: torch.Tensor) -> torch.Tensor: ...


class Inputs:
    """The points' features, standardised over those in and next to the region."""

    def __init__(self, evidence: Evidence) -> None:
        plain, near = features(evidence.x), evidence.age <= evidence.age.min() + 1
        # A parameter that acts in whole steps may have one value left.
        sd = np.where(np.ptp(plain[near], axis=0) > 0, plain[near].std(axis=0), plain.std(axis=0))
        self.centre, self.spread = plain[near].mean(axis=0), 2 * sd + 1e-9
        self.standard = tensor((plain - self.centre) / self.spread)


class Members:
    """Residual networks side by side, each of which learns two warpings of every parameter.

    A warping blends one parameter's scales. A first layer that took every scale by itself would
    have three times the weights, and spend them on noise.
    """

    paces: tuple[float, ...] = (1.2, 2.0, 2.0)  # of each of `weights`, against the learning rate

    def __init__(
        self, count: int, parameters: int, outputs: int, shape: Shape, rng: np.random.Generator
    ) -> None:
        def layers(number: int, rows: int, columns: int, size: float = 0.8) -> torch.Tensor:
            return tensor(rng.normal(0, size * rows**-0.5, (number * count, rows, columns)))

        self.count, self.shape = count, shape
        self.warps = torch.eye(1 + len(LOG_SCALES), 2).repeat(count, parameters, 1, 1)
        # The inner layers share one tensor, so that one call updates them all.
        self.weights = [
            layers(1, 2 * parameters, shape.width),
            layers(shape.depth - 1, shape.width, shape.width),
            layers(1, shape.width, outputs, 0.08),
        ]
        self.biases = [torch.zeros(len(weight), 1, weight.shape[2]) for weight in self.weights]
        for part in (self.warps, *self.weights, *self.biases):
            part.requires_grad_()

    def layers(self) -> list[tuple[torch.Tensor, torch.Tensor]]:
        """Each layer's weights and biases, with the warpings folded into the first."""
        first = self.weights[0].unflatten(1, (-1, 2))
        warped = (self.warps @ first).transpose(1, 2).flatten(1, 2)
        weights = [warped, *self.weights[1].split(self.count), self.weights[2]]
        biases = [part for bias in self.biases for part in bias.split(self.count)]
        return list(zip(weights, biases, strict=True))

    def __call__(self, x: torch.Tensor) -> torch.Tensor:
        *hidden, (last, offset) = self.layers()
        for depth, (weight, bias) in enumerate(hidden):
            active = torch.nn.functional.silu(torch.baddbmm(bias, x, weight))
            x = x + active if depth else active
        return torch.baddbmm(offset, x, last)

    def frozen(self, inputs: Inputs, scale: Floats, level: Floats) -> Network:
        """As plain arrays, with each output multiplied by its `scale` and raised by its `level`."""
        slopes, offsets = (
            [plain(part) for part in parts] for parts in zip(*self.layers(), strict=True)
        )
        slopes[-1] *= scale
        offsets[-1] = offsets[-1] * scale + level
        return Network(inputs.centre, inputs.spread, tuple(slopes), tuple(offsets), residual=True)


def _orthogonal(matrices: torch.Tensor) -> torch.Tensor:
    """Even out each update's singular values by Newton-Schulz steps, as the Muon optimiser does.

    On networks this small it reaches in a thousand steps what plain gradient steps do not.
    """
    tall = matrices.shape[1] > matrices.shape[2]
    x = matrices.mT if tall else matrices
    x = x / (x.norm(dim=(1, 2), keepdim=True) + 1e-12)
    for _ in range(4):
        gram = x @ x.mT
        polynomial = torch.baddbmm(gram, gram, gram, beta=-4.775, alpha=2.0315)
        x = torch.baddbmm(x, polynomial, x, beta=3.4445)
    return x.mT if tall else x


class Adam:
    """torch's own class would import its compiler, which takes seconds on each worker."""

    def __init__(self, parts: list[torch.Tensor]) -> None:
        self.parts = parts
        self.means, self.squares = ([torch.zeros_like(part) for part in parts] for _ in range(2))
        self.steps = [torch.zeros(()) for _ in parts]

    @torch.no_grad()
    def step(self, rate: float) -> None:
        gradients = [part.grad for part in self.parts if part.grad is not None]
        adam(
            self.parts,
            gradients,
            self.means,
            self.squares,
            [],
            self.steps,
            fused=True,
            amsgrad=False,
            beta1=0.9,
            beta2=0.999,
            lr=rate,
            weight_decay=0.0,
            eps=1e-8,
            maximize=False,
        )
        for part in self.parts:
            part.grad = None


def descend(model: Members, x: torch.Tensor, loss: Loss, batches: torch.Tensor) -> None:
    """One step for each of the `batches`, which hold rows of `x` for every member."""
    momenta = [torch.zeros_like(weight) for weight in model.weights]
    biases, warps = Adam(model.biases), Adam([model.warps])
    for step, rows in enumerate(batches):
        predicted = model(pick(x, rows))
        predicted.backward(loss.gradient(predicted.detach(), rows))
        rate = model.shape.rate * min(1, (step + 1) / 50) * (1 - step / len(batches))
        biases.step(0.5 * rate)
        warps.step(1.5 * rate)
        with torch.no_grad():
            for weight, momentum, pace in zip(model.weights, momenta, model.paces, strict=True):
                assert weight.grad is not None
                momentum.lerp_(weight.grad, 1 - MOMENTUM)
                update = _orthogonal(weight.grad.lerp_(momentum, MOMENTUM))
                weight.mul_(1 - rate * DECAY).sub_(update, alpha=pace * rate)
                weight.copy_(torch.nn.functional.softshrink(weight, model.shape.sparsity * rate))
                weight.grad = None
