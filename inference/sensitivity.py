"""Weaker and stronger priors, for a sweep (Semochkina and Walsh 2025, section 4.1)."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from ..emulators.arrays import Floats
from .families import Prior
from .priors import Priors

STRENGTHS = (0.0, 0.01, 0.1, 1.0, 10.0)  # factors on a prior's precision; at 0 it is flat


def _strengthened(prior: Prior | None, strength: float) -> Prior | None:
    if prior is None or not prior.numbers:
        return prior
    if strength == 0:
        return None
    first, second = prior.numbers
    if prior.family.endswith("normal"):
        return Prior(prior.family, (first, second / strength**0.5))

    def raised(shape: float) -> float:
        """As in a power of the density, unless that would deepen a spike at the edge."""
        return shape * strength if shape < 1 < strength else 1 + (shape - 1) * strength

    other = second * strength if prior.family == "gamma" else raised(second)
    return Prior(prior.family, (raised(first), other))


def strengthened(priors: Priors, strength: float) -> Priors:
    return replace(priors, members=tuple(_strengthened(own, strength) for own in priors.members))


def trial_priors(priors: Priors, draws: Floats, columns: Sequence[int]) -> Priors:
    """What outside evidence might say: the posterior's median, with a fifth of its spread."""
    warped, members = priors.box.warp(priors.box.from_unit(draws)), list(priors.members)
    for column in columns:
        low, middle, high = np.quantile(warped[:, column], [0.16, 0.5, 0.84]).tolist()
        sd = max((high - low) / 10, 1e-9 * priors.box.width[column])
        members[column] = Prior("log-normal" if priors.box.log[column] else "normal", (middle, sd))
    return replace(priors, members=tuple(members))
