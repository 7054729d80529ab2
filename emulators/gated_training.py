"""Gated networks in torch. :mod:`.gated` says what they compute."""

import numpy as np
import torch
from torch.nn.functional import silu

from .arrays import Floats
from .gated import GatedNetwork
from .residual import Inputs, Members, Shape, plain, tensor


class GatedMembers(Members):
    """Residual networks in which every inner layer has a gate, and sees the parameters too."""

    paces = (*Members.paces, 2.0, 1.2)

    def __init__(
        self, count: int, parameters: int, outputs: int, shape: Shape, rng: np.random.Generator
    ) -> None:
        super().__init__(count, parameters, outputs, shape, rng)
        inner = (shape.depth - 1) * count
        for rows, size in ((shape.width, 0.8), (2 * parameters, 0.3)):
            weight = tensor(rng.normal(0, size * rows**-0.5, (inner, rows, shape.width)))
            self.weights.append(weight.requires_grad_())
        self.biases.append(torch.ones(inner, 1, shape.width, requires_grad=True))

    def _warping(self) -> torch.Tensor:
        """The matrix from the features to each parameter's two warpings."""
        own = torch.eye(self.warps.shape[1])[:, None, :, None]
        return (self.warps[:, :, :, None] * own).transpose(1, 2).flatten(1, 2).flatten(2)

    def __call__(self, x: torch.Tensor) -> torch.Tensor:
        first, values, last, gates, feeds = self.weights
        first_bias, biases, last_bias, gate_biases = self.biases
        warped = x @ self._warping()
        x = silu(torch.baddbmm(first_bias, warped, first))
        inner = (part.split(self.count) for part in (feeds, values, gates, biases, gate_biases))
        for feed, value, gate, bias, gate_bias in zip(*inner, strict=True):
            scaled = x * torch.rsqrt(1 + (x * x).mean(dim=2, keepdim=True))
            active = torch.baddbmm(bias, warped, feed).baddbmm_(scaled, value)
            x = torch.addcmul(x, silu(active), torch.baddbmm(gate_bias, scaled, gate))
        return torch.baddbmm(last_bias, x, last)

    def frozen(self, inputs: Inputs, scale: Floats, level: Floats) -> GatedNetwork:
        def by_layer(*parts: torch.Tensor) -> Floats:
            return plain(torch.cat(parts).unflatten(0, (-1, self.count)).transpose(0, 1))

        first, values, last, gates, feeds = self.weights
        first_bias, biases, last_bias, gate_biases = self.biases
        inner = by_layer(first, feeds), by_layer(values), by_layer(gates)
        return GatedNetwork(
            inputs.centre,
            inputs.spread,
            (plain(self._warping()), *inner, plain(last) * scale),
            (by_layer(first_bias, biases), by_layer(gate_biases), plain(last_bias) * scale + level),
            residual=True,
        )
