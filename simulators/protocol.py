"""What a simulator is, and what can become of one run."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from enum import IntEnum
from typing import Any

import numpy as np
from numpy.typing import NDArray

Simulator = Callable[..., Mapping[str, Any]]
"""``simulate(parameters, rng, **settings)``, returning numbers or series by name."""


class Status(IntEnum):
    """The fate of a run. Stores hold the numbers, so they never change; users see the names."""

    PENDING = 0
    OK = 1
    ERROR = 2
    NAN = 3
    MISSING = 4
    TIMEOUT = 5
    CRASHED = 6
    MEMORY = 7


@dataclass(frozen=True)
class Batch:
    """Finished runs. Element ``i`` of a series ``I`` is the output ``I[i]``, counted from 0."""

    index: NDArray[np.int64]  # positions in the list of runs that was asked for
    status: NDArray[np.uint8]
    reasons: list[str]  # empty for a run that is OK
    names: tuple[str, ...]  # every output that any of these runs returned
    outputs: NDArray[np.float64]  # (run, name), NaN where a run gave nothing
    seconds: NDArray[np.float64]  # time inside the simulator
    ragged: bool = False  # whether these runs returned different outputs
