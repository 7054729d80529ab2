"""One column of the network, judged on points that it was not trained on."""

from dataclasses import dataclass

import numpy as np

from .arrays import Floats, Ints
from .emulator import Surface
from .shortfall import Shortfall


@dataclass(frozen=True)
class Trend:
    """At every point of the evidence: the prediction made without it, and the disagreement."""

    column: int
    honest: Floats
    disagreement: Floats
    members: int
    shortfall: Shortfall = Shortfall()  # noqa: RUF009 (it is frozen)

    def surface(self, rows: Ints, factor: float = 2.5) -> Surface:
        """The trend, with an error variance of `factor` times its members' disagreement.

        Half goes by the disagreement at the point itself, and half by what is typical of `rows`.
        The default is for log variances, whose own errors are too noisy to set it by.
        """
        typical = float(np.median(self.disagreement[rows])) + 1e-12
        nugget = factor * typical / 2 + self.shortfall.doubt
        return Surface(None, nugget, self.column, factor / 2, self.shortfall.rise)

    def calibrated(self, rows: Ints, y: Floats, noise: Floats) -> tuple[Surface, Floats]:
        """The surface that fits the errors at `rows`, and the variance of those errors."""
        from scipy.optimize import minimize_scalar

        squares, disagreement = (y - self.honest[rows]) ** 2, self.disagreement[rows]
        shape = self.surface(rows, 1).nugget + disagreement / 2
        alone = (1 - 1 / self.members) * disagreement  # one member errs more than their mean

        def misfit(log_factor: float) -> float:
            variance = noise + alone + np.exp(log_factor) * shape
            return float((np.log(variance) + squares / variance).sum())

        factor = float(np.exp(minimize_scalar(misfit, bounds=(0, 12), method="bounded").x))
        return self.surface(rows, factor), alone + factor * shape
