"""How much room to leave around a cut that rests on the network."""

from dataclasses import replace
from itertools import pairwise

import numpy as np

from .arrays import Bools, Floats
from .diagnostics import WIDENINGS
from .emulator import Emulator, Points
from .pooling import Pooling
from .region import Cut

WITNESSES = 100
PRECISION = 0.8  # the share of a closed region that should lie in the true set
BEARABLE = 0.05  # the expected loss of matches for which that precision is given up
HIGH_PRECISION = 0.85  # sought while it costs few matches; past it, unseen errors cost too many
OUTLIER_WIDENING = 4.0  # a few outliers can call for this much; more means a poor emulator
ERROR_RATIO = 2**0.5  # of the members' joint error to their sd: all learn the same runs' noise


def stand_ins(members: Floats) -> Floats:
    """The network's `members`, moved apart until each lies as far from their mean as the truth."""
    mean = members.mean(axis=0)
    return np.asarray(mean + ERROR_RATIO * (members - mean))


def hedged(
    cut: Cut, x: Floats, verdicts: Bools, caution: float, bearable: float = 1.0, spare: float = 0.0
) -> Cut | None:
    """A closing cut with as much of `caution` as leaves its region precise enough, if any does.

    Precision is the share of the cut's points `x` that the :func:`stand_ins` keep too, by their
    `verdicts`: (member, point). The margin is not narrowed so far that the :func:`expected_loss`
    is more than `bearable`. Once the region is precise enough, it narrows on only while that loss
    is less than `spare`: the outer part of a margin holds many points, and hardly a match.
    """

    def careful(emulator: Emulator, level: float) -> Emulator:
        if not emulator.mean_from_network or level <= emulator.criterion.caution:
            return emulator
        rule = replace(emulator.criterion, caution=level, widest_margin=0.1)
        return replace(emulator, criterion=rule)

    def at(level: float) -> Cut:
        return replace(cut, emulators=tuple(careful(each, level) for each in cut.emulators))

    rows = np.flatnonzero(at(caution).passes(x, cut.cutoff))
    points = Points.at(x[rows], cut.network)
    agreeing = verdicts[:, rows].mean(axis=0)
    cuts = [at(level) for level in (caution * np.linspace(1, 0, 11)).tolist()]
    for wider, narrower in pairwise(cuts):
        passed = wider.emulators_pass(points, cut.cutoff)
        precision = agreeing[passed].mean() if passed.any() else 0.0
        limit = bearable if precision < PRECISION else spare
        if precision >= HIGH_PRECISION or not limit:
            return wider
        if limit < 1 and (expected_loss(narrower, x, verdicts) or 0) >= limit:
            return wider
    return None


def bare(cut: Cut, x: Floats) -> Cut | None:
    """The cut at the network's best guess of the edge, if enough of the points `x` lie within.

    Most of the points that the network's error alone would let in do not match.
    """

    def plain(emulator: Emulator) -> Emulator:
        if not emulator.mean_from_network or emulator.modes[0].widening > OUTLIER_WIDENING:
            return emulator
        return replace(emulator, criterion=replace(emulator.criterion, error_weight=0.0))

    cut = replace(cut, emulators=tuple(map(plain, cut.emulators)))
    return pooled(cut, x) if cut.passes(x, cut.cutoff).sum() >= WITNESSES else None


def pooled(cut: Cut, x: Floats) -> Cut:
    """A cut that keeps as many of the points `x`, but those likeliest to meet every target."""
    values = cut.by_network(Points.at(x, cut.network))
    if cut.nth > 1 or values.shape[1] < 2:
        return cut
    return replace(cut, pooling=Pooling.keeping_as_many(values, cut.cutoff))


def expected_loss(cut: Cut, x: Floats, verdicts: Bools) -> float | None:
    """The share of matches among `x` that the network's edge rules out, with `verdicts` as above.

    Points that the mixture or a Gaussian process rules out are taken not to match.
    """
    x, verdicts = x[verdicts.any(axis=0)], verdicts[:, verdicts.any(axis=0)]
    others = tuple(each for each in cut.emulators if not each.mean_from_network)
    matches = verdicts.sum(axis=0) * replace(cut, emulators=others, pooling=None).passes(
        x, cut.cutoff
    )
    if not matches.any():
        return None
    return float(matches[~cut.passes(x, cut.cutoff)].sum() / matches.sum())


def patient(cut: Cut, patience: float, counts: set[int]) -> Cut:
    """Give a provisional cut's margin to the Gaussian processes of heavy-tailed variances too.

    So few runs reach the tail that a process misses where such a variance peaks. Elsewhere its
    usual margin suffices, and in a cut without the network no closing wave may follow. Targets
    that are mostly-zero `counts` have a floor instead: more would make a wave look settled.
    """

    def raised(emulator: Emulator) -> Emulator:
        if emulator.target in counts or not any(mode.heavy_process for mode in emulator.modes):
            return emulator
        return replace(emulator, criterion=replace(emulator.criterion, patience=patience))

    if not any(emulator.mean_from_network for emulator in cut.emulators):
        return cut
    return replace(cut, emulators=tuple(map(raised, cut.emulators)))


def _enough(spared: Bools) -> bool:
    return bool(spared.sum() >= min(WITNESSES, len(spared) / 10))


def restrained(cut: Cut, x: Floats) -> Cut:
    """Widen the network's emulators until the cut spares enough of the points `x`.

    Unlike a Gaussian process, the network can be sure and wrong in a corner that it has not seen.
    """

    def widened(emulator: Emulator, factor: float) -> Emulator:
        mode = emulator.modes[0]
        if not emulator.mean_from_network:
            return emulator
        both = factor * mode.widening, factor**0.5 * mode.variance_widening
        return replace(
            emulator, modes=(replace(mode, widening=both[0], variance_widening=both[1]),)
        )

    points = Points.at(x, cut.network)
    for factor in WIDENINGS.tolist():
        wider = replace(cut, emulators=tuple(widened(each, factor) for each in cut.emulators))
        if _enough(wider.emulators_pass(points, cut.cutoff)):
            break
    return wider


def lenient(cut: Cut, x: Floats) -> Cut:
    """Widen the mixture likewise, so that the next wave looks where its modes come closest.

    Only for a provisional cut: a final one must be free to say that no mode matches anywhere.
    """
    assert cut.mixture
    x = x[cut.emulators_pass(Points.at(x, cut.network), cut.cutoff)]
    for factor in np.sqrt(WIDENINGS).tolist():
        mixture = replace(cut.mixture, widening=factor * cut.mixture.widening)
        if not len(x) or _enough(~mixture.rules_out(x, cut.cutoff, cut.nth)):
            break
    return replace(cut, mixture=mixture)
