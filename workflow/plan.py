"""A study's settings, with every choice that it leaves open made."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from ..emulators.matching import Goal
from ..emulators.selection import safe_cutoff
from .study import Study


@dataclass(frozen=True)
class WaveSize:
    points: int
    validation_points: int
    replicates: int
    validation_replicates: int


def wave_size(study: Study, earlier: list[dict[str, Any]]) -> WaveSize:
    """The size of the wave that follows the `earlier` ones, given as their summaries.

    Many points with few replicates teach emulators most, until the region shrinks slowly. Then its
    edge turns on the variance, and that needs more replicates. So does validation.
    """
    asked, size = study.waves, len(study.parameters)
    points = asked.points or max(60, min(3 * size**2, 50 * size))
    validation = asked.validation_points or int(np.clip(points // 10, 20, 40))
    slowed = (np.diff([0, *(wave["log10_volume"] for wave in earlier)]) > np.log10(1 / 3)).any()
    usual = int(np.clip(round(750 / points), 4 if slowed else 2, 10)), 16
    if earlier and earlier[-1]["deterministic"]:
        usual = 1, 2  # the validation points would still notice any randomness
    return WaveSize(
        points,
        validation,
        asked.replicates or usual[0],
        asked.validation_replicates or asked.replicates or usual[1],
    )


def make_goal(study: Study, wave: int = 1) -> Goal:
    waves, targets = study.waves, study.targets.values()
    shares = [target.discrepancy_share for target in targets]
    return Goal(
        value=np.array([target.value for target in targets], dtype=float),
        observation_variance=np.array([target.sd for target in targets], dtype=float) ** 2,
        discrepancy_variance=np.array([target.discrepancy_sd for target in targets], float) ** 2,
        discrepancy_share=np.array([waves.discrepancy_share if s is None else s for s in shares]),
        cutoff=waves.cutoff or safe_cutoff(max(len(targets), waves.nth), waves.nth),
        nth=waves.nth,
        caution=waves.caution,
        # What an early wave loses is lost for good, and what it spares a later one can rule out.
        widest_margin=waves.caution * max(0.16 * 0.8 ** (wave - 1), 0.025),
        fixed_variance=waves.variance == "fixed",
        most_emulated=max(waves.max_emulated, waves.nth),
    )
