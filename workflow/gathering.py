"""The runs that a wave learns from."""

import numpy as np

from ..emulators.arrays import Bools
from ..emulators.evidence import Evidence
from ..emulators.matching import Runs
from ..emulators.region import Region
from ..emulators.sampler import TASKS, Map
from .history import History


def _depth(x: np.ndarray, region: Region) -> np.ndarray:
    return region.depth(x)


def gather(history: History, wave: int, over_region: Map) -> tuple[Runs, Evidence, Bools]:
    """The good runs of every wave up to this one, their points, and which are this wave's."""
    design, runs = history.design(wave), history.good_runs(range(1, wave + 1))
    earlier = len(runs.x) - len(design.values)
    age = np.zeros(len(runs.x), dtype=np.int64)
    if earlier:
        depths = over_region(_depth, np.array_split(runs.x[:earlier], TASKS))
        age[:earlier] = wave - 1 - np.concatenate(depths)
    evidence = Evidence(runs.x, age, np.append(np.zeros(earlier, dtype=bool), design.held_out))
    return runs, evidence, np.arange(len(runs.x)) >= earlier
