"""One column of the network, judged on points that it was not trained on."""

from dataclasses import dataclass

import numpy as np
from scipy.optimize import minimize_scalar

from .arrays import Floats, Ints
from .emulator import Surface


@dataclass(frozen=True)
class Trend:
    """At every point of the evidence: the prediction made without it, and the disagreement."""

    column: int
    honest: Floats
    disagreement: Floats

    def alone(self, rows: Ints, y: Floats, noise: Floats) -> tuple[Surface, Floats]:
        """The trend as a surface, and its variance at `rows`, matched to its errors there."""
        squares = (y - self.honest[rows]) ** 2
        disagreement = self.disagreement[rows]
        typical = float(np.median(disagreement)) + 1e-12
        shape = 0.5 * (typical + disagreement)

        def misfit(log_factor: float) -> float:
            variance = noise + np.exp(log_factor) * shape
            return float((np.log(variance) + squares / variance).sum())

        factor = float(np.exp(minimize_scalar(misfit, bounds=(-0.7, 12), method="bounded").x))
        return Surface(None, 0.5 * factor * typical, self.column, 0.5 * factor), factor * shape
