"""What a density says of the runs that are like one data set.

If an epidemic took off, the runs that die out tell nothing of how well it is fitted, or of what it
identifies. Their mean lies between the two clumps, and their variance drowns every slope. So here
each component counts by the chance that the data came from it.
"""

from dataclasses import dataclass

import numpy as np
from scipy.special import chdtrc, softmax

from ..emulators.arrays import Floats
from .density import Components, Density

_REPLICAS = 400  # an information from so many scores errs by about 7%
_STEP = 1e-5


@dataclass(frozen=True)
class Alike:
    """The data, and all moments, are on the density's own scale."""

    density: Density
    data: Floats

    @classmethod
    def of(cls, density: Density, data: Floats) -> "Alike":
        return cls(density, density.scales.data(data))

    def _shares(self, parts: Components) -> Floats:
        return softmax(self.density.joint(parts, self.data), axis=1) / len(parts.mean)

    def moments(self, x: Floats) -> tuple[Floats, Floats, Floats]:
        """The mean, the covariance that outputs share, and the rest of their covariance."""
        parts = self.density.components(x)
        shares, sd = self._shares(parts)[..., None], np.exp(parts.log_sd)
        mean = (shares * parts.mean).sum(axis=(0, 1))
        factors = sd[..., None] * self.density.loadings[:, :, None]
        factors = np.concatenate([factors, (parts.mean - mean)[..., None]], axis=4)
        roots = (np.sqrt(shares)[..., None] * factors).transpose(2, 3, 0, 1, 4)
        roots = roots.reshape(*mean.shape, -1)
        own = (shares * sd**2).sum(axis=(0, 1))
        return mean, roots @ roots.swapaxes(1, 2), own[..., None] * np.eye(len(self.data))

    def chance(self, x: Floats) -> Floats:
        """That a run lies further from its own component than the data do.

        The moments cannot judge this: stray data go to a rare wide component, which fits anything.
        """
        parts = self.density.components(x)
        further = chdtrc(len(self.data), self.density.misfit(parts, self.data).clip(0))
        return (np.exp(parts.log_weight) * further).sum(axis=1).mean(axis=0)

    def _replicas(self, point: Floats, rng: np.random.Generator) -> Floats:
        parts = self.density.components(point[None])
        shares = self._shares(parts)[..., 0]
        at = np.unravel_index(rng.choice(shares.size, _REPLICAS, p=shares.ravel()), shares.shape)
        loadings = self.density.loadings[at]
        common = loadings @ rng.standard_normal((_REPLICAS, loadings.shape[2], 1))
        errors = common[..., 0] + rng.standard_normal(loadings.shape[:2])
        return parts.mean[at][:, 0] + np.exp(parts.log_sd[at][:, 0]) * errors

    def information(self, x: Floats, rng: np.random.Generator) -> Floats:
        """Fisher's at each row of `x`: the mean square of the scores of data sets like this one.

        Moments would miss what the components' weights tell.
        """

        def log_density(point: Floats, replicas: Floats) -> Floats:
            logs = self.density.joint(self.density.components(point[None]), replicas)
            return np.logaddexp.reduce(logs.reshape(-1, _REPLICAS), axis=0)

        found, steps = [], _STEP * np.eye(x.shape[1])
        for point in x:
            sets = self._replicas(point, rng)
            rises = [log_density(point + h, sets) - log_density(point - h, sets) for h in steps]
            scores = np.array(rises) / (2 * _STEP)
            found.append(scores @ scores.T / _REPLICAS)
        return np.array(found)
