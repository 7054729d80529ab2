"""A study's settings, with every choice that it leaves open made."""

from dataclasses import dataclass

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


def wave_size(study: Study, deterministic: bool = False) -> WaveSize:
    """Many points with few replicates teach emulators most. Validation needs more replicates."""
    asked = study.waves
    size = len(study.parameters)
    points = asked.points or max(60, min(3 * size**2, 50 * size))
    validation = asked.validation_points or int(np.clip(points // 10, 20, 40))
    # Replicated validation points would notice if a simulator turned out to be random after all.
    usual = (1, 2) if deterministic else (int(np.clip(round(750 / points), 2, 10)), 16)
    return WaveSize(
        points,
        validation,
        asked.replicates or usual[0],
        asked.validation_replicates or asked.replicates or usual[1],
    )


def make_goal(study: Study) -> Goal:
    waves, targets = study.waves, study.targets.values()
    shares = [target.discrepancy_share for target in targets]
    return Goal(
        value=np.array([target.value for target in targets], dtype=float),
        observation_variance=np.array([target.sd for target in targets], dtype=float) ** 2,
        discrepancy_variance=np.array([target.discrepancy_sd for target in targets], float) ** 2,
        discrepancy_share=np.array([waves.discrepancy_share if s is None else s for s in shares]),
        cutoff=waves.cutoff or safe_cutoff(len(targets), waves.nth),
        nth=waves.nth,
        caution=waves.caution,
        fixed_variance=waves.variance == "fixed",
        most_emulated=max(waves.max_emulated, waves.nth),
    )
