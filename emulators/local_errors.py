"""Where a Gaussian process errs more than it says, as its left-out points show.

A process has one smoothness throughout. Beside a jump or a kink its errors are many times its own
sd, and elsewhere less. So its variance is scaled by how well the nearby points were predicted.
"""

from dataclasses import dataclass, replace

import numpy as np

from .arrays import Floats
from .gp import GaussianProcess
from .kernel import Kernel

MOST_POINTS = 1_200
NEIGHBOUR = 3  # whose typical distance is the unit of `REACHES`
REACHES = (0.35, 0.5, 0.7, 1.0, 1.4, 2.0)
PRIOR_WEIGHT = 0.3  # of the process's own word, against one noiseless point at no distance
LEAST_GAIN = 3.0  # in log likelihood; a sound process seldom reaches 2
LEAST_FACTOR = 0.15
BLOCK = 256


def _factor(closeness: Floats, weight: Floats, excess: Floats) -> Floats:
    """For each column of `closeness`, whose rows are the points with known errors."""
    mean_excess = weight @ (excess * closeness) / (PRIOR_WEIGHT + weight @ closeness)
    return np.maximum(1 + mean_excess, LEAST_FACTOR)


def _exponents(kernel: Kernel, x1: Floats, x2: Floats) -> Floats:
    return kernel.duals(kernel.features(x1))[0] @ kernel.features(x2)


@dataclass(frozen=True)
class LocalErrors:
    """A smoother of left-out errors, which gives a factor on a process's variance."""

    kernel: Kernel  # says which points are near
    x: Floats
    weight: Floats  # how much each point's error tells of the process, and not of its noise
    excess: Floats  # of its squared error over the expected one, in the process's variances

    def factor(self, x: Floats) -> Floats:
        factor = np.empty(len(x))
        for start in range(0, len(x), BLOCK):
            block = slice(start, start + BLOCK)
            closeness = self.kernel.correlation(_exponents(self.kernel, self.x, x[block]))
            factor[block] = _factor(closeness, self.weight, self.excess[:, None])
        return factor


def local_errors(process: GaussianProcess, nugget: float) -> LocalErrors | None:
    """None unless the size of each point's error is clearly foretold by its neighbours'.

    Two close points that disagree give each other a large error. So when a point is foretold, its
    neighbours' errors are those that they would have without it.
    """
    x, y, noise = (part[:MOST_POINTS] for part in (process.x, process.y, process.noise))
    if len(x) <= NEIGHBOUR:
        return None
    precision = replace(process, x=x, y=y, noise=noise, basis=np.arange(len(x))).precision()
    total = 1 / precision.diagonal()  # the variance of each point's left-out error
    errors = precision @ (y - process.offset) * np.sqrt(total)  # standardised
    share = np.clip((total - noise + nugget) / total, 1e-6, 1)  # that is not the runs' noise
    correlation = np.clip(precision * np.sqrt(np.outer(total, total)), -0.999, 0.999)
    squares = (errors[:, None] - correlation * errors) ** 2 / (1 - correlation**2)
    weight, excess = share**2, (squares - 1) / share[:, None]

    def log_likelihood(factor: Floats | float) -> float:
        """Student's, so that one outlier does not settle the matter."""
        allowed = 1 + (factor - 1) * share
        return float(-(0.5 * np.log(allowed) + 4.5 * np.log1p(errors**2 / (8 * allowed))).sum())

    kernel = replace(process.kernel, rough=False)
    exponents = np.minimum(_exponents(kernel, x, x), 0)
    np.fill_diagonal(exponents, -np.inf)
    unit = np.sqrt(2 * np.median(np.partition(-exponents, NEIGHBOUR - 1)[:, NEIGHBOUR - 1]))
    if unit < 1e-6:  # most points coincide, as they do on the treads of whole numbers
        return None
    factors = {
        reach: _factor(kernel.correlation(exponents / (reach * unit) ** 2), weight, excess)
        for reach in REACHES
    }
    # A process that is merely unsure of itself everywhere keeps its variance.
    needed = log_likelihood(1.0) + LEAST_GAIN
    clear = [reach for reach in REACHES if log_likelihood(factors[reach].clip(1)) > needed]
    if not clear:
        return None
    reach = max(clear, key=lambda reach: log_likelihood(factors[reach]))
    kernel = replace(kernel, lengthscale=kernel.lengthscale * unit * reach)
    return LocalErrors(kernel, x, weight, (errors**2 - 1) / share)
