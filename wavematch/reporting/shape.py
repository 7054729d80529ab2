"""What the region's shape says about the parameters, from uniform points on the unit cube."""

from dataclasses import dataclass
from itertools import combinations

import numpy as np
from scipy import stats

from ..emulators.arrays import Floats

TIGHT, LOOSE = 0.5, 0.93  # effective shares below which a parameter is constrained, or somewhat
_STRONG = 0.6  # a correlation, or a dependence that carries as much information
_PINNED = 0.4  # of a parameter's spread, left once the others are known
_MOST_PAIRED = 40  # parameters searched for pairs


@dataclass(frozen=True)
class Tie:
    """Parameters that the targets constrain together."""

    members: tuple[int, ...]
    correlation: float = 0.0  # of a pair, by rank
    left: float = 1.0  # share of the first member's spread that the others leave it


def effective_shares(x: Floats) -> Floats:
    """The width of an even spread with each parameter's entropy. Gaps and thin tails count less."""
    bins = 30
    entropies = [stats.entropy(np.histogram(column, bins)[0]) for column in x.T]
    return np.exp(entropies) / bins * np.ptp(x, axis=0)


def windows(x: Floats) -> Floats:
    """For each parameter, the ends of a span that holds the region with room to spare."""
    room = np.maximum(0.2 * np.ptp(x, axis=0), 1e-9)
    spans = np.column_stack([x.min(axis=0) - room, x.max(axis=0) + room]).clip(0, 1)
    spans[np.ptp(spans, axis=1) > 0.6] = (0, 1)
    return spans


def pressed_edges(x: Floats) -> list[tuple[int, str]]:
    """Ends of ranges at which the region is still thick, unlike at the other end."""
    found = []
    for index in np.flatnonzero(effective_shares(x) < LOOSE).tolist():
        column = x[:, index]
        for end, inward in (("lower", column), ("upper", 1 - column)):
            counts = np.histogram(inward, 10, (0, inward.max()))[0]
            one_sided = inward.max() < 0.9 or counts[-1] < 0.5 * counts[0]
            if one_sided and counts[0] > 0.6 * counts.max() and inward.min() < 0.01 * inward.max():
                found.append((index, end))
    return found


def ties(x: Floats) -> list[Tie]:
    """Strongly dependent pairs, strongest first; then parameters pinned by several others."""
    if x.shape[1] < 2:
        return []
    ranks = stats.rankdata(x, axis=0) / (len(x) + 1)
    by_rank = np.nan_to_num(np.corrcoef(ranks.T))
    linked = np.abs(by_rank - np.eye(len(by_rank))).max(axis=0)
    searched = sorted(np.argsort(-linked)[:_MOST_PAIRED].tolist())
    strengths = {
        pair: max(_dependence(ranks[:, pair]), abs(by_rank[pair]))
        for pair in combinations(searched, 2)
    }
    strong = sorted((p for p in strengths if strengths[p] > _STRONG), key=lambda p: -strengths[p])
    found = [Tie(pair, float(by_rank[pair])) for pair in strong]

    precision = np.linalg.inv(np.nan_to_num(np.corrcoef(x.T)) + 1e-12 * np.eye(x.shape[1]))
    left = 1 / np.sqrt(np.diag(precision))
    told: set[int] = set()
    for index in np.argsort(left).tolist():
        weights = np.abs(precision[index]) / precision[index, index]
        others = [i for i in np.argsort(-weights).tolist() if i != index and weights[i] > 0.2]
        if left[index] < _PINNED and len(others) > 1 and index not in told:
            found.append(Tie((index, *others), left=float(left[index])))
            told.update(others)
    return found


def _dependence(ranks: Floats) -> float:
    """The correlation of a Gaussian pair with the same mutual information, so curves count."""
    bins = 8
    counts = np.histogram2d(ranks[:, 0], ranks[:, 1], bins, [(0, 1), (0, 1)])[0]
    information = 2 * np.log(bins) - stats.entropy(counts.ravel())
    return float(np.sqrt(1 - np.exp(-2 * max(information, 0))))


def most_constrained(x: Floats) -> list[int]:
    """Parameters in order of how far they are narrowed, alone or by a tie."""
    shares = effective_shares(x)
    factor = np.ones(len(shares))
    for tie in ties(x):
        members = list(tie.members)
        factor[members] = 0.7
    return np.argsort(shares * factor, kind="stable").tolist()
