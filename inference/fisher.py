"""The Fisher information of Gaussian data about the parameters, by finite differences."""

from collections.abc import Callable

import numpy as np

from ..emulators.arrays import Floats
from ..emulators.stairs import Stairs

Moments = Callable[[Floats], tuple[Floats, Floats, Floats]]
"""At rows of points: the data's mean, a run's covariance, and the rest of the data's covariance.

A point at which the simulator fails has a mean of NaN.
"""


def whitener(run: Floats, other: Floats) -> Floats:
    return np.linalg.inv(np.linalg.cholesky(run + other))


def _information(moments: Moments, x: Floats, steps: Floats, stairs: Stairs | None) -> Floats:
    size = len(x)
    steps = np.maximum(np.minimum(steps, np.minimum(x, 1 - x) / 2), steps / 100)
    up, down = (x + np.diag(steps)).clip(0, 1), (x - np.diag(steps)).clip(0, 1)
    if stairs:
        cells = stairs.columns, stairs.columns
        up[cells], down[cells] = (
            stairs.middles(x[None], rise=by)[0, stairs.columns] for by in (1, -1)
        )
    mean, run, other = moments(np.vstack([up, down, x]))
    white, span = whitener(run[-1], other[-1]), np.diag(up - down)
    slopes = (mean[:size] - mean[size:-1]) / span[:, None] @ white.T
    swells = (white @ (run[:size] - run[size:-1]) @ white.T).reshape(size, -1) / span[:, None]
    return slopes @ slopes.T + swells @ swells.T / 2


def information(
    moments: Moments, x: Floats, spread: Floats, stairs: Stairs | None = None
) -> Floats:
    """A matrix for each row of `x` near which the simulator works, in the cube's coordinates.

    Steps are as long as `spread`, the posterior's sds, or as moves the fit by two sds if that is
    shorter. Much shorter steps would measure a solver's rounding. On `stairs` they reach the next
    treads.
    """
    found = []
    for point in x:
        steps = spread.clip(1e-7, 0.05)
        alone = np.nan_to_num(np.diag(_information(moments, point, steps, stairs))) + 1e-12
        found.append(_information(moments, point, np.minimum(steps, 2 / np.sqrt(alone)), stairs))
    return np.array(found)


def marginal_sd(matrices: Floats, precision: Floats) -> Floats:
    """Each parameter's sd with the others free, given this prior precision; the median one."""
    values, vectors = np.linalg.eigh(matrices + np.diag(precision))
    variances = (vectors**2 / np.maximum(values, precision.min())[:, None]).sum(axis=2)
    return np.sqrt(np.median(variances, axis=0))


def conditional_sd(matrices: Floats) -> Floats:
    """Each parameter's sd were all the others known."""
    return (np.median(np.einsum("nii->ni", matrices), axis=0) + 1e-6) ** -0.5
