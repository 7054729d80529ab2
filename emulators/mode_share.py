"""Emulate the share of a point's runs that fall in a mode.

torch is imported inside the task, so only the workers that fit emulators pay for it.
"""

from dataclasses import dataclass, replace

import numpy as np

from .arrays import Ints
from .emulator import RAREST_MODE, Surface
from .evidence import Evidence
from .gp import BASIS

REWEIGHINGS = 2


@dataclass(frozen=True)
class ModeCounts:
    """At each point of the `evidence`: the runs in the mode, and all runs."""

    evidence: Evidence
    own: Ints
    total: Ints

    def share(self, rng: np.random.Generator) -> Surface:
        from .gp_training import Observations, train

        everything = replace(self.evidence, held_out=np.zeros_like(self.evidence.held_out))
        rows = everything.nearest(self.total > 0, BASIS, rng)
        own, runs = self.own[rows], self.total[rows]
        smoothed = (own + 0.5) / (runs + 1)
        noise = smoothed * (1 - smoothed) / runs
        data = Observations(everything.x[rows], own / runs, noise, everything.age[rows] > 0)
        learned = train(data, steps=30, rough=True)
        # By its own runs a point without the mode seems the surest, which halves a rare share.
        for _ in range(REWEIGHINGS):
            fitted = learned.condition(data).mean(data.x).clip(RAREST_MODE, 1 - RAREST_MODE)
            data = replace(data, noise=fitted * (1 - fitted) / runs)
        return Surface(learned.condition(data), learned.nugget)
