"""The course of a study whose cuts rest on the network.

Every cut errs somewhere along its edge, and nested cuts add their errors up. With many targets most
of the region lies near an edge. So such a study cuts provisionally until the region has settled,
draws the edge once, in a large closing wave, and measures the yield in one more.
"""

from enum import Enum, auto
from typing import Any

import numpy as np

from ..emulators.arrays import Floats

SLOW, SETTLED = 1 / 3, 0.6  # shares of the region that a wave keeps
MOST_SLOW_WAVES = 4
LATE = 12  # waves, after which the default limit just leaves room for a closing wave and its check


class Phase(Enum):
    SEARCH = auto()
    APPROACH = auto()  # the region shrinks slowly
    CLOSE = auto()
    CHECK = auto()
    BEYOND = auto()


def shares_kept(waves: list[dict[str, Any]]) -> Floats:
    """The share of the region before it that each wave left."""
    return 10 ** np.diff([0.0, *(wave["log10_volume"] for wave in waves)])


def is_sure(wave: dict[str, Any]) -> bool:
    """Whether every emulator's variance was below the other uncertainties."""
    return wave["relative_variance"] < 1 and not wave["left_out"]


def phase_after(earlier: list[dict[str, Any]], shifting: bool = False) -> Phase:
    """The phase of the wave that follows these, given as their summaries.

    The edge is `shifting` if the discrepancy is a share. One wave can then keep much of a region
    that is far from settled: a search wave does not follow the discrepancy down, and a later one
    may miss the second mode that holds it up. So it takes two slow waves running.
    """
    if any(wave.get("closing") for wave in earlier):
        return Phase.CHECK if earlier[-1].get("closing") else Phase.BEYOND
    kept = shares_kept(earlier)
    slow = int((kept > SLOW).sum())
    if not slow:
        return Phase.SEARCH
    last = earlier[-1]
    ready = last.get("network") and is_sure(last) and not last["imported"]
    overdue = slow >= MOST_SLOW_WAVES or len(earlier) >= LATE
    settled = kept[-1] > (SLOW if overdue else SETTLED)
    confirmed = not shifting or len(earlier) >= LATE or (kept[-2:] > SLOW).sum() == 2
    return Phase.CLOSE if ready and settled and confirmed else Phase.APPROACH
