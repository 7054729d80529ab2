"""Networks whose layers multiply, as plain arrays. They draw a closing wave's edge.

Models multiply rates by shares. A gated layer (SwiGLU) makes such a product with a few
weights, where a plain layer needs many, so it bears a stronger penalty and learns less noise.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from .activation import activate
from .arrays import Singles
from .network import Network


@dataclass(frozen=True)
class GatedNetwork(Network):
    """Each layer after the first adds ``silu(n A + u F + a) * (n G + g)`` to the one before.

    u is the warped parameters. n is the layer before over ``sqrt(1 + its mean square)``, without
    which products of products overflow. `weights` are the warping, F, A, G and the last layer's;
    `biases` are a, g and the last layer's. F, A, G, a and g have the layer as their second axis.
    """

    @cached_property
    def _parts(self) -> list[Singles]:
        """By layer and then member, in the single precision that they were trained in."""
        stacks = [part.swapaxes(0, 1) for part in (*self.weights[1:-1], *self.biases[:-1])]
        return [np.ascontiguousarray(part, np.float32) for part in (self.weights[0], *stacks)]

    def _last_layer(self, layer: Singles) -> Singles:
        warping, feeds, values, gates, biases, gate_biases = self._parts
        warped = layer @ warping
        layer = warped @ feeds[0] - biases[0]
        activate(layer)
        for depth in range(len(values)):
            size = np.einsum("mpw,mpw->mp", layer, layer) / layer.shape[2]
            scaled = layer * (1 / np.sqrt(1 + size))[..., None]
            active = scaled @ values[depth]
            active += warped @ feeds[depth + 1]
            active -= biases[depth + 1]
            activate(active)
            gate = scaled @ gates[depth]
            gate -= gate_biases[depth]
            active *= gate
            layer -= active
        return layer
