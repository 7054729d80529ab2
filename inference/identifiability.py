"""Decide what fixes each parameter: the data, the priors, or nothing (Semochkina and Walsh 2025).

A narrow posterior is no proof that the data identify a parameter, since a ridge looks narrow
wherever it meets the edge of a range. So the likelihood is asked too, twice: the Fisher
information sees flat directions, and the profile sees how far they reach. All sds here are shares
of a parameter's range.
"""

from dataclasses import dataclass

import numpy as np
from scipy.special import ndtri
from scipy.stats import rankdata

from ..emulators.arrays import Bools, Floats, Ints
from .fisher import conditional_sd, marginal_sd
from .peaks import has_several_peaks

PINNED = 0.15  # about half the sd of a flat prior
FLAT_PRECISION = 12.0
ECHO = 0.25  # contraction below which the data have added little
_VAGUE = 1e-2  # the precision of a prior ten ranges wide

BY_DATA = "identified by the data"
BY_PRIORS = "identified through the priors"
COMBINED = "identified only in combination"
ECHOES = "echoes its prior"
SEVERAL = "has several separate values"
WEAK = "weakly identified"


@dataclass(frozen=True)
class Assessment:
    """Arrays by parameter."""

    verdicts: list[str]
    pinned: Bools  # by the data, by priors, or by both
    contraction: Floats
    data_sd: Floats  # by the likelihood alone, with the other parameters free
    alone_sd: Floats  # and with them known

    @property
    def loose(self) -> Ints:
        """Those that the data respond to, but do not fix."""
        return np.flatnonzero((self.data_sd >= PINNED) & (self.alone_sd < 2 * PINNED))


def assess(draws: Floats, prior: Floats, matrices: Floats, profile_width: Floats) -> Assessment:
    """From draws of posterior and prior, Fisher information, and 95% profile intervals."""
    sd, prior_sd = draws.std(axis=0), prior.std(axis=0)
    contraction = 1 - (sd / prior_sd) ** 2
    shift = np.abs(draws.mean(axis=0) - prior.mean(axis=0)) / prior_sd
    vague = np.full(len(sd), _VAGUE)
    data_sd = np.maximum(marginal_sd(matrices, vague), profile_width / 3.92)
    alone_sd = conditional_sd(matrices)
    stated = np.where(prior_sd**-2 > 1.01 * FLAT_PRECISION, prior_sd**-2, _VAGUE)
    several = np.array([has_several_peaks(column, 0.1) for column in draws.T])
    by_data = (data_sd < PINNED) & ~several
    helped = (marginal_sd(matrices, stated) < PINNED) & (sd < PINNED) & (stated > _VAGUE).any()
    pinned = by_data | (helped & ~several)
    echoes = (np.abs(contraction) < ECHO) & (shift < 0.5)
    combined = (alone_sd < PINNED) & (data_sd > 2.5 * alone_sd)
    verdicts = np.select(
        [several, pinned & echoes, by_data, pinned, combined, echoes],
        [SEVERAL, ECHOES, BY_DATA, BY_PRIORS, COMBINED, ECHOES],
        WEAK,
    )
    return Assessment(verdicts.tolist(), pinned, contraction, data_sd, alone_sd)


def flat_directions(matrices: Floats) -> int:
    """In how many directions the data leave most of the ranges open, at a typical point."""
    return int(np.median((np.linalg.eigvalsh(matrices) < PINNED**-2).sum(axis=1)))


def rank_correlation(draws: Floats) -> Floats:
    """Of normal scores, so that a curved ridge counts as much as a straight one."""
    scores = ndtri(rankdata(draws, axis=0) / (len(draws) + 1))
    with np.errstate(invalid="ignore", divide="ignore"):
        correlation = np.nan_to_num(np.atleast_2d(np.corrcoef(scores.T)))
    np.fill_diagonal(correlation, 1)
    return correlation


def worth_of_evidence(draws: Floats, wanted: Bools, most: int = 4) -> list[tuple[int, float]]:
    """The parameters to learn from elsewhere, in the best order.

    Each comes with the share of the `wanted` parameters' variance that is gone once it and those
    before it are known.
    """
    sd = draws.std(axis=0) + 1e-12
    covariance = rank_correlation(draws) * sd * sd[:, None]
    total, order = np.diag(covariance)[wanted].sum(), []
    for _ in range(min(most, len(sd))):
        gains = (covariance[wanted] ** 2).sum(axis=0) / (np.diag(covariance) + 1e-9 * sd**2)
        best = int(gains.argmax())
        covariance = covariance - np.outer(covariance[best], covariance[best]) / (
            covariance[best, best] + 1e-300
        )
        order.append((best, float(1 - np.diag(covariance)[wanted].sum() / total)))
        if order[-1][1] > 0.85:
            break
    return order
