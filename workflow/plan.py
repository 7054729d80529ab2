"""A study's settings, with every choice that it leaves open made."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from ..emulators.arrays import Floats
from ..emulators.matching import Goal
from ..emulators.selection import safe_cutoff
from .phases import Phase, phase_after
from .study import Study
from .wave_settings import USUAL_CAUTION

PATIENCE = {Phase.SEARCH: 3.0, Phase.APPROACH: 1.7, Phase.CHECK: 3.0}  # as multiples of `caution`
FEWEST_POINTS = 60
FIRST_REPLICATES = 4  # on average; a first wave that would have more has more points instead
WELL_COVERED = 2  # parameters whose box the fewest points fill
ALWAYS_COUNTED = 12  # parameters; a wave for fewer would have more replicates, and save few runs
BEARABLE_LOSS = 0.04  # of the matches, over all waves, at the usual caution
SLIGHT_LOSS = 0.02  # likewise: up to this, a closing cut gives up matches for a high precision
LIGHT = 0.6  # the share of the usual points that a wave gets after a provisional cut
CLOSING_MULTIPLE = 2.5  # of all the runs before it
# As multiples of a usual wave's runs: what a study spends in all, and what its closing wave gets
# however late it comes.
WHOLE_STUDY, LATE_CLOSING = 21, 6
ROUGH, PRECISE = 0.5, 0.8  # estimated precisions that call for all of a closing wave, and for none
FRUITFUL = 0.6  # the yield of a precise region


@dataclass(frozen=True)
class WaveSize:
    points: int
    validation_points: int
    replicates: int
    validation_replicates: int
    uneven: bool = False  # whether the training points' replicates are gathered at some of them

    @property
    def runs(self) -> int:
        return self.points * self.replicates + self.validation_points * self.validation_replicates


def _phase(study: Study, earlier: list[dict[str, Any]]) -> Phase:
    return phase_after(earlier, shifting=bool(_discrepancy_shares(study).any()))


def _discrepancy_shares(study: Study) -> Floats:
    shares = [target.discrepancy_share for target in study.targets.values()]
    return np.array([study.waves.discrepancy_share if each is None else each for each in shares])


def _counted_parameters(study: Study, earlier: list[dict[str, Any]]) -> int:
    """Twice those that any wave has found active, since more show as the region shrinks."""
    size = len(study.parameters)
    active = {column for wave in earlier for column in wave.get("active", range(size))}
    return min(size, max(2 * len(active), ALWAYS_COUNTED)) if earlier else size


def usual_size(study: Study, earlier: list[dict[str, Any]]) -> WaveSize:
    """The size of an ordinary wave after the `earlier` ones, given as their summaries.

    Many points with few replicates teach emulators most. But once the region shrinks slowly, its
    edge turns on the variance. A Gaussian process then needs more replicates, as validation does.
    """
    asked, size = study.waves, _counted_parameters(study, earlier)
    points = asked.points or max(FEWEST_POINTS, min(3 * size**2, 50 * size))
    validation = asked.validation_points or int(np.clip(points // 10, 20, 40))
    slowed = _phase(study, earlier) != Phase.SEARCH and not earlier[-1].get("network")
    usual = int(np.clip(round(750 / points), 4 if slowed else 2, 10)), 16
    if earlier and earlier[-1]["deterministic"]:
        usual = 1, 2  # the validation points would still notice any randomness
    return WaveSize(
        points,
        validation,
        asked.replicates or usual[0],
        asked.validation_replicates or asked.replicates or usual[1],
    )


def wave_size(study: Study, earlier: list[dict[str, Any]]) -> WaveSize:
    """Runs are saved for the closing wave, since it alone draws the edge.

    That is the larger, the less of the region matches. The check after it is run for its held-out
    points, and needs few others.
    """
    asked, size, phase = study.waves, usual_size(study, earlier), _phase(study, earlier)
    if asked.points:
        return size
    if not earlier:
        return _as_first(size, study)
    if phase == Phase.CHECK:
        return _as_check(size)
    if phase == Phase.CLOSE:
        return _as_closing(size, study, earlier)
    if phase in (Phase.SEARCH, Phase.APPROACH) and earlier[-1].get("provisional"):
        return _as_light(size, study)
    return size


def _as_first(size: WaveSize, study: Study) -> WaveSize:
    """The same runs at more points, since a mean varies far more over the box than its runs do.

    With few points an emulator can miss a ridge whole, and be sure that nothing there matches.
    """
    if study.waves.replicates or study.waves.allocation == "equal":
        return size
    if size.replicates <= FIRST_REPLICATES or len(study.parameters) <= WELL_COVERED:
        return size
    points = size.points * size.replicates // FIRST_REPLICATES
    return replace(size, points=points, replicates=FIRST_REPLICATES, uneven=True)


def _as_light(size: WaveSize, study: Study) -> WaveSize:
    asked, halved = study.waves, max(size.validation_replicates // 2, 2)
    return replace(
        size,
        points=max(round(LIGHT * size.points), FEWEST_POINTS),
        validation_replicates=asked.validation_replicates or asked.replicates or halved,
    )


def _as_check(size: WaveSize) -> WaveSize:
    return replace(size, points=max(size.points // 5, FEWEST_POINTS))


def _need(last: dict[str, Any]) -> float:
    """From 0 to 1, by the emulators if they can tell: a few points give a very noisy yield."""
    if (precision := last.get("estimated_precision")) is None:
        return float(last["yield"] < FRUITFUL)
    return float(np.interp(precision, [ROUGH, PRECISE], [1, 0]))


def _as_closing(size: WaveSize, study: Study, earlier: list[dict[str, Any]]) -> WaveSize:
    spent = sum(
        (_as_light(size, study) if before.get("provisional") else size).runs
        for before in [{}, *earlier[:-1]]
    )
    spare = max(WHOLE_STUDY * size.runs - spent - _as_check(size).runs, LATE_CLOSING * size.runs)
    runs = min(CLOSING_MULTIPLE * spent, spare) - replace(size, points=0).runs
    extra = _need(earlier[-1]) * (runs // size.replicates - size.points)
    return replace(size, points=size.points + int(extra))


def make_goal(study: Study) -> Goal:
    waves, targets = study.waves, study.targets.values()
    return Goal(
        value=np.array([target.value for target in targets], dtype=float),
        observation_variance=np.array([target.sd for target in targets], dtype=float) ** 2,
        discrepancy_variance=np.array([target.discrepancy_sd for target in targets], float) ** 2,
        discrepancy_share=_discrepancy_shares(study),
        cutoff=waves.cutoff or safe_cutoff(max(len(targets), waves.nth), waves.nth),
        nth=waves.nth,
        caution=waves.caution,
        fixed_variance=waves.variance == "fixed",
        most_emulated=max(waves.max_emulated, waves.nth),
    )


def _unspent(loss: float, caution: float, earlier: list[dict[str, Any]]) -> float:
    """What the waves before have left of a `loss`, which is given for the usual caution."""
    spent = sum(wave.get("estimated_loss") or 0 for wave in earlier if not wave.get("network"))
    return max(loss * (USUAL_CAUTION / caution) ** 2 - spent, 0)


def wave_goal(study: Study, earlier: list[dict[str, Any]]) -> Goal:
    """The goal, with the care that the wave after the `earlier` ones takes over it.

    What an early wave loses is lost for good, and what it spares a later one can rule out.
    """
    goal, caution, phase = make_goal(study), study.waves.caution, _phase(study, earlier)
    last = len(earlier) + 1 >= study.waves.max and phase != Phase.CHECK
    return replace(
        goal,
        widest_margin=caution * max(0.16 * 0.8 ** len(earlier), 0.025),
        patience=0.0 if last else caution * PATIENCE.get(phase, 0.0),
        allowance=_unspent(BEARABLE_LOSS, caution, earlier) / 3 if caution else 1.0,
        spare_loss=_unspent(SLIGHT_LOSS, caution, earlier) if caution else 0.0,
        local=caution > 0 and phase != Phase.SEARCH,  # a deep cut has a wider margin throughout
        first=not earlier,
        settling=phase in (Phase.APPROACH, Phase.CLOSE),
        closing=phase == Phase.CLOSE,
        checking=phase == Phase.CHECK,
        closing_caution=max(caution - USUAL_CAUTION, 0.0),
        # A stated tolerance is honoured. One that is a share of the region has no fixed edge.
        loose_edge=0 < caution <= USUAL_CAUTION and bool(goal.discrepancy_share.any()),
    )
