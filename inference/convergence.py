"""Whether chains can be trusted, by ArviZ's R-hat and effective size (Vehtari et al. 2021)."""

import logging
import warnings
from dataclasses import dataclass
from functools import cache
from typing import Any

import numpy as np

from ..emulators.arrays import Floats

LARGEST_RHAT = 1.05
LEAST_SIZE = 400


@cache
def arviz() -> Any:
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", FutureWarning)  # it announces its next version
        import arviz

    logging.getLogger("arviz").setLevel(logging.ERROR)
    return arviz


def effective_size(chains: Floats, method: str = "bulk") -> Floats:
    """For each parameter of (chain, draw, parameter). Draws that never differ count as one."""
    sizes = np.ones(chains.shape[2])
    for column in np.flatnonzero(np.ptp(chains, axis=(0, 1)) > 0):
        with np.errstate(all="ignore"):
            sizes[column] = arviz().ess(chains[..., column], method=method)
    return np.nan_to_num(sizes, nan=1.0)


@dataclass(frozen=True)
class Convergence:
    rhat: Floats
    size: Floats  # the lesser of the bulk's and the tails'

    @classmethod
    def of(cls, chains: Floats) -> "Convergence":
        with np.errstate(all="ignore"):
            rhat = [arviz().rhat(chains[..., column]) for column in range(chains.shape[2])]
        size = np.minimum(effective_size(chains), effective_size(chains, "tail"))
        return cls(np.nan_to_num(rhat, nan=99.0).clip(max=99), size)

    @property
    def converged(self) -> bool:
        return bool(self.rhat.max() < LARGEST_RHAT and self.size.min() >= LEAST_SIZE)

    @property
    def ample(self) -> bool:
        """So far past the limits that more steps are not worth their time."""
        return bool(self.rhat.max() < 1.02 and self.size.min() >= 2.5 * LEAST_SIZE)


def nested_rhat(x: Floats) -> Floats:
    """R-hat within each team of (team, chain, draw, parameter), pooled over teams.

    For teams that each have their own posterior, and are too short to be judged alone.
    """
    half = x.shape[2] // 2
    split = np.concatenate([x[:, :, :half], x[:, :, half : 2 * half]], axis=1)
    within = split.var(axis=2).mean(axis=(0, 1))
    between = split.mean(axis=2).var(axis=1, ddof=1).mean(axis=0)
    return np.sqrt(1 + between / np.maximum(within, 1e-300)).clip(max=99)
