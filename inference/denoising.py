"""Take the Gaussian processes' separate errors out of many outputs that move together.

A long series changes with the parameters in only a few ways, yet each day's emulator errs in a way
of its own. Summed over the days, those errors look like information, and narrow the posterior.
So principal components of the predictions that are no larger than the errors are taken out.
"""

from dataclasses import dataclass, replace

import numpy as np

from ..emulators.arrays import Floats, Ints
from ..emulators.prediction import Prediction, predict
from ..emulators.region import Cut

FEWEST_OUTPUTS = 10
NOISE = 4.0  # variance, in units of the errors', of a component that is half taken out
REACH = 3.0  # of its own sds, the most that a prediction is moved


@dataclass(frozen=True)
class Filter:
    columns: Ints
    centre: Floats
    matrix: Floats  # from deviations to the errors in them

    @classmethod
    def of(
        cls, columns: Ints, values: Floats, doubt: Floats, correlation: Floats
    ) -> "Filter | None":
        """For `values` whose errors have the variances `doubt`, and this `correlation`."""
        if len(columns) < FEWEST_OUTPUTS:
            return None
        values, sd = values[:, columns], np.sqrt(doubt[:, columns].mean(axis=0) + 1e-24)
        root = np.linalg.cholesky(correlation[np.ix_(columns, columns)] + 1e-6 * np.eye(len(sd))).T
        whitener, centre = np.linalg.inv(root) / sd[:, None], values.mean(axis=0)
        _, sizes, axes = np.linalg.svd((values - centre) @ whitener, full_matrices=False)
        shares = 1 / (1 + (sizes**2 / len(values) / NOISE) ** 2)
        return cls(columns, centre, whitener @ (axes.T * shares) @ axes @ root * sd)

    def errors(self, values: Floats, doubt: Floats) -> Floats:
        errors, reach = np.zeros_like(values), REACH * np.sqrt(doubt[:, self.columns] + 1e-24)
        found = (values[:, self.columns] - self.centre) @ self.matrix
        errors[:, self.columns] = reach * np.tanh(found / reach)
        return errors


def _scaled(found: Prediction, width: Floats) -> tuple[Floats, Floats]:
    return np.arcsinh(found.mean / width), found.doubt / (width**2 + found.mean**2)


def _logged(found: Prediction) -> tuple[Floats, Floats]:
    return np.log(np.maximum(found.variance, 1e-300)), found.variance_doubt


def _noisy_columns(cut: Cut) -> tuple[Ints, Ints]:
    """The outputs whose means have errors of their own, and those whose log variances have.

    The network has learned its outputs together already, and an output without noise has none to
    take out.
    """
    modes = [each.modes[0] for each in sorted(cut.emulators, key=lambda each: each.target)]
    means = np.flatnonzero([bool(m.log_variance and m.mean.process) for m in modes])
    return means, np.flatnonzero([bool(m.log_variance and m.log_variance.process) for m in modes])


@dataclass(frozen=True)
class Denoiser:
    """Means count by their logarithm beyond `width`, where their errors grow with them."""

    width: Floats
    means: Filter | None
    log_variances: Filter | None

    @staticmethod
    def applies_to(cut: Cut) -> bool:
        return max(map(len, _noisy_columns(cut))) >= FEWEST_OUTPUTS

    @classmethod
    def of(cls, cut: Cut, x: Floats, variance: Floats, correlation: Floats) -> "Denoiser":
        """For use near the points `x`. Errors are taken to have the runs' `correlation`."""
        (means, logs), found = _noisy_columns(cut), predict(cut, x)
        width = 3 * np.sqrt(variance + np.quantile(found.variance, 0.1, axis=0))
        return cls(
            width,
            Filter.of(means, *_scaled(found, width), correlation),
            Filter.of(logs, *_logged(found), correlation**2),
        )

    def __call__(self, found: Prediction) -> Prediction:
        mean, variance = found.mean, found.variance
        if self.means:
            scaled, doubt = _scaled(found, self.width)
            mean = self.width * np.sinh(scaled - self.means.errors(scaled, doubt))
        if self.log_variances:
            variance = variance * np.exp(-self.log_variances.errors(*_logged(found)))
        return replace(found, mean=mean, variance=variance)
