"""How many matches a cut can expect to lose and to hold, going by its emulators' own errors.

Equation 9 adds a mean's error in quadrature, which leaves little room for one that is about as
large as the other uncertainties. If more runs do not shrink it, each wave loses some more matches.
"""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from scipy.special import ndtr

from .arrays import Bools, Floats
from .criterion import Criterion, Terms
from .emulator import Emulator, Points
from .region import Cut
from .summaries import nth_largest

PROBES = 1_000
FEWEST_MATCHES = 5  # that the probes are expected to hold, for a loss to be worked out
# Losses come of the largest errors. Sample variances are too noisy to show a log variance's, which
# count this many times their stated size.
UNSHOWN = 1.5
MARGINS = np.linspace(0, 3, 31)  # in standard errors of the edge


def _chance(terms: Terms, criterion: Criterion, factor: float) -> Floats:
    """That the mode meets the target by equation 6, with the log variance's sd times `factor`."""
    reach, of_mean = criterion.reach(terms.simulator), terms.local * terms.emulator
    of_variance = criterion.edge_doubt(terms.simulator, factor * terms.log_sd)
    sd = np.sqrt(terms.leverage**2 * of_mean + of_variance) + 1e-300
    with np.errstate(over="ignore"):
        chance = ndtr((reach - terms.distance) / sd) - ndtr((-reach - terms.distance) / sd)
    return chance * (terms.absence <= criterion.cutoff)


@dataclass(frozen=True)
class Probes:
    """A cut's emulators at uniform points of the region before it, to try other margins on."""

    cut: Cut
    terms: list[list[Terms]]  # by emulator and mode

    @classmethod
    def of(cls, cut: Cut, x: Floats) -> "Probes":
        points = Points.at(x[:: max(len(x) // PROBES, 1)], cut.network)
        return cls(cut, [emulator.terms(points) for emulator in cut.emulators])

    def kept(self, emulators: tuple[Emulator, ...]) -> Bools:
        """By the cut's own `emulators`, whose criteria may have other margins."""
        values = replace(self.cut, emulators=emulators).judge(self.terms)
        return nth_largest(values, self.cut.nth) <= self.cut.cutoff

    def chances(self, factor: float = 1.0) -> Floats:
        """Of a match at each point, if the emulators err independently."""
        branches = range(2 if self.cut.fork else 1)
        return np.max([self._chances(branch, factor) for branch in branches], axis=0)

    def _chances(self, branch: int, factor: float) -> Floats:
        failing = np.eye(self.cut.nth, 1)  # the chances of no failed target so far, of one, ...
        for emulator, own in zip(self.cut.emulators, self.terms, strict=True):
            modes = [own[branch]] if emulator.target in self.cut.fork else own
            chance = np.max([_chance(mode, emulator.criterion, factor) for mode in modes], axis=0)
            one_fewer = np.vstack([np.zeros_like(failing[:1]), failing[:-1]])
            failing = chance * failing + (1 - chance) * one_fewer
        return np.asarray(failing.sum(axis=0))

    @cached_property
    def _matches(self) -> Floats:
        return self.chances(UNSHOWN)

    def loss(self, emulators: tuple[Emulator, ...]) -> float | None:
        """The share of matches that they rule out, unless too few of the points may match."""
        if self._matches.sum() < FEWEST_MATCHES:
            return None
        return float(self._matches[~self.kept(emulators)].sum() / self._matches.sum())


def estimated_precision(cut: Cut, x: Floats) -> float | None:
    """The mean chance of a match at points `x` of the cut's own region.

    None without emulators, or with a fixed variance, which says nothing of a point's own.
    """
    if not cut.emulators or cut.emulators[0].criterion.fixed_variance is not None:
        return None
    return float(Probes.of(cut, cut.placed(x)).chances().mean())


def thrifty(cut: Cut, probes: Probes, allowance: float) -> Cut:
    """The cut, with the least margin that keeps its expected loss within the `allowance`."""
    for margin in MARGINS.tolist():
        emulators = tuple(
            replace(each, criterion=replace(each.criterion, least_margin=margin))
            for each in cut.emulators
        )
        if (probes.loss(emulators) or 0) <= allowance:
            break
    return replace(cut, emulators=emulators)
