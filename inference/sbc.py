"""Simulation-based calibration (Talts et al. 2018, as Horii et al. 2024 use it).

Draw a point from the prior, simulate data there, and find the posterior. If the method is right,
the point's rank among the posterior's draws is uniform.
"""

from dataclasses import dataclass

import numpy as np
from scipy import special

from ..emulators.arrays import Floats, Ints

RANK, QUANTILE, CRPS, VARIANCE, INDEPENDENT = range(5)
LEVELS = (0.5, 0.8, 0.95)
FALSE_ALARM = 0.01  # chance that a right method is called wrong, over all parameters


def crps(draws: Floats, truth: Floats) -> Floats:
    """The continuous ranked probability score of each column, without small-sample bias."""
    count = len(draws)
    weights = (2 * np.arange(count) + 1 - count) / max(count * (count - 1), 1)
    return np.abs(draws - truth).mean(axis=0) - weights @ np.sort(draws, axis=0)


def _quantile(draws: Floats, truth: Floats, rng: np.random.Generator) -> Floats:
    """The rank as a share, spread at random over its cell and over any ties."""
    below, ties = (draws < truth).sum(axis=0), (draws == truth).sum(axis=0)
    return (below + (ties + 1) * rng.random(len(truth))) / (len(draws) + 1)


def score(
    draws: Floats, truth: Floats, size: float, ranks: int, rng: np.random.Generator
) -> Floats:
    """One posterior against the point behind its data: five rows, a column for each parameter.

    Draws are thinned to `ranks`, or to their effective `size` if that is less. The rank is then
    rescaled at random, which unlike the paper's equation 6 leaves it exactly uniform.
    """
    count = int(np.clip(size, 1, min(ranks, len(draws))))
    thinned = draws[((np.arange(count) + 0.5) * len(draws) / count).astype(int)]
    rank = np.floor(_quantile(thinned, truth, rng) * (ranks + 1))
    whole = _quantile(draws, truth, rng)
    return np.array([rank, whole, crps(draws, truth), draws.var(axis=0), np.full_like(rank, count)])


def score_sweep(draws: Floats, truth: Floats, rng: np.random.Generator) -> Floats:
    """For posteriors by (..., draw, parameter): whether the central half covers, and the CRPS."""
    shape = (*draws.shape[:-2], draws.shape[-1])
    columns = np.moveaxis(draws, -2, 0).reshape(draws.shape[-2], -1)
    truths = np.broadcast_to(truth, shape).ravel()
    covered = np.abs(_quantile(columns, truths, rng) - 0.5) < 0.25
    return np.array([covered, crps(columns, truths)]).reshape(2, *shape)


def bins_for(ranks: int, sets: int) -> int:
    """The most bins of equal width that each expect ten sets."""
    cells = ranks + 1
    even = [count for count in range(2, cells + 1) if cells % count == 0 and sets >= 10 * count]
    return max(even) if even and max(even) >= 5 else int(np.clip(sets // 10, 2, cells))


def histogram(rank: Floats, ranks: int) -> tuple[Ints, Floats]:
    """The counts in each bin, and the share of the sets that it should hold."""
    bins = bins_for(ranks, len(rank))
    bin_of = np.arange(ranks + 1) * bins // (ranks + 1)
    counts = np.bincount(bin_of[rank.astype(int)], minlength=bins)
    return counts, np.bincount(bin_of) / (ranks + 1)


def coverage(quantiles: Floats, level: float) -> Floats:
    return (np.abs(quantiles - 0.5) < level / 2).mean(axis=0)


def ecdf_band(ranks: int, sets: int, rng: np.random.Generator) -> Floats:
    """Limits within which a uniform sample's whole ECDF stays, 95 times in 100.

    They are binomial limits at a level found by simulation (Säilynoja et al. 2022).
    """
    from scipy.stats import binom

    shares = np.arange(1, ranks + 2) / (ranks + 1)
    counts = rng.multinomial(sets, np.full(ranks + 1, 1 / (ranks + 1)), 1_000).cumsum(axis=1)
    tails = np.minimum(binom.cdf(counts, sets, shares), binom.sf(counts - 1, sets, shares))
    level = np.quantile(tails.min(axis=1), 0.05)
    return binom.ppf([[level], [1 - level]], sets, shares) / sets


@dataclass(frozen=True)
class Verdict:
    """What the sets say about one parameter."""

    p_value: float  # of the chi-squared test of uniform ranks
    faults: tuple[str, ...]
    informative: bool
    coverage: tuple[float, ...]  # at each of LEVELS
    crps: float
    prior_crps: float
    contraction: float

    @property
    def words(self) -> str:
        if self.faults:
            return " and ".join(self.faults)
        return "calibrated" if self.informative else "no better than the prior"


def _faults(rank: Floats, ranks: int, p_value: float, level: float) -> tuple[str, ...]:
    """The mean of the ranks' normal scores shows bias, and their variance a wrong width."""
    cells = special.ndtri((np.arange(ranks + 1) + 0.5) / (ranks + 1))
    scores, limit = cells[rank.astype(int)], -special.ndtri(level / 2) / np.sqrt(len(rank))
    bias = scores.mean() / cells.std()
    width = np.log(scores.var(ddof=1) / cells.var() + 1e-300) * cells.var()
    width /= max((cells**2).std(), 1e-9)
    faults = []
    # A large bias crowds the ranks at one end, which is no sign of too wide a posterior.
    if width > limit or (width < -1.15 * limit and abs(bias) < 0.75):
        faults.append("too narrow" if width > 0 else "too wide")
    if abs(bias) > limit:
        faults.append("biased low" if bias > 0 else "biased high")
    return tuple(faults) or (("wrong in shape",) if p_value < level else ())


def judge(scores: Floats, truths: Floats, ranks: int) -> list[Verdict]:
    """`scores` holds what :func:`score` gave for each set, and `truths` the sets' points."""
    sets, size = truths.shape
    verdicts = []
    for own, truth in zip(np.moveaxis(scores, 2, 0), truths.T, strict=True):
        counts, shares = histogram(own[:, RANK], ranks)
        statistic = ((counts - sets * shares) ** 2 / (sets * shares)).sum()
        p_value = float(special.chdtrc(len(counts) - 1, statistic))
        others = truth[:: -(-sets // 1_000)]
        gaps = np.abs(truth[:, None] - others).mean(axis=1) * len(others) / (len(others) - 1)
        prior = gaps - gaps.mean() / 2
        gain = prior - own[:, CRPS]
        verdicts.append(
            Verdict(
                p_value,
                _faults(own[:, RANK], ranks, p_value, FALSE_ALARM / (3 * size)),
                bool(gain.mean() > max(3 * gain.std() / np.sqrt(sets), 0.02 * prior.mean())),
                tuple(float(coverage(own[:, QUANTILE], level)) for level in LEVELS),
                float(own[:, CRPS].mean()),
                float(prior.mean()),
                float(1 - own[:, VARIANCE].mean() / truth.var(ddof=1)),
            )
        )
    return verdicts
