"""Set runs made at a posterior's draws beside the data."""

import numpy as np
from scipy.special import chdtrc

from ..emulators.arrays import Bools, Floats

BAND = (0.025, 0.5, 0.975)


def with_error(outputs: Floats, variance: Floats, rng: np.random.Generator) -> Floats:
    """Runs as the field would report them, with the targets' errors of this `variance`."""
    return outputs + np.sqrt(variance) * rng.standard_normal(outputs.shape)


def goodness_of_fit(outputs: Floats, data: Floats, variance: Floats) -> Floats:
    """Each run's sum of squared standardised errors (Semochkina and Walsh 2025, Appendix B)."""
    return ((outputs - data) ** 2 / variance).sum(axis=1)


def fit_p_value(fit: float, targets: int) -> float:
    """By chi-squared, which holds for independent targets and a simulator without noise."""
    return float(chdtrc(targets, fit))


def band(replicas: Floats) -> Floats:
    """The 2.5%, 50% and 97.5% points of each column of replicated data."""
    return np.quantile(replicas, BAND, axis=0)


def within(data: Floats, limits: Floats) -> Bools:
    return (limits[0] <= data) & (data <= limits[-1])
