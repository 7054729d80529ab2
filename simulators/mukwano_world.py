"""The records that the Mukwano-style model's compiled loop reads and writes."""

from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

PERSON = np.dtype(
    [
        ("position", "u4"),  # within the pool
        ("next_due", "i4"),  # the next person on the same page of the calendar, or -1
        ("sex", "u1"),
        ("stage", "u1"),
        ("pool", "u1"),
        ("single_pool", "u1"),
        ("partnered_pool", "u1"),
    ],
    align=True,
)
PARTNERSHIP = np.dtype([("members", "u4", 2), ("live", "?"), ("watched", "?")], align=True)
LINK = np.dtype([("next", "u4"), ("previous", "u4")], align=True)


class Rules(NamedTuple):
    """What a run is given. Rates are per month."""

    founders: NDArray[np.int64]  # (sex)
    female_share: float
    entry_rate: float
    entry_delay: int
    death_hazard: float
    high_activity: NDArray[np.float64]  # (sex)
    high_concurrency: NDArray[np.float64]  # (sex), among low-activity people
    assortativity: float
    contact_rate: NDArray[np.float64]  # (month, activity)
    concurrency: NDArray[np.float64]  # (month, sex)
    separation_hazard: NDArray[np.float64]  # (kind)
    seed_month: int
    seed_infections: int
    stage_months: NDArray[np.float64]  # (stage)
    stage_shape: int
    art_coverage: NDArray[np.float64]  # (month)
    transmission: NDArray[np.float64]  # (before or after the intervention, source's sex, stage)
    intervention_month: int
    census_month: int


class World(NamedTuple):
    """What a run changes.

    The partnership in slot ``s`` has kind ``s % 2``. Each person's partnerships form a ring of
    links: link ``i`` anchors person ``i``, and link ``len(people) + 2 s + sex`` stands for slot
    ``s`` in the ring of its member of that sex.
    """

    random_state: NDArray[np.uint64]
    people: NDArray[Any]
    partnerships: NDArray[Any]
    links: NDArray[Any]
    pools: NDArray[np.uint32]  # (pool, position)
    pool_size: NDArray[np.uint32]
    slots_used: NDArray[np.uint32]  # (kind)
    free_slots: NDArray[np.uint32]  # (kind, position)
    free_count: NDArray[np.uint32]  # (kind)
    watched: NDArray[np.uint32]  # slots that may be serodiscordant
    watched_count: NDArray[np.uint32]
    chosen: NDArray[np.uint32]  # (sex, position): people about to be paired or infected
    calendar: NDArray[np.int32]  # (month): the first person whose stage ends, or -1
    tally: NDArray[np.int64]  # (column): the ledger's current row
    ledger: NDArray[np.int64]  # (month, column), at each month's end
    census: NDArray[np.int64]  # (sex, long partnerships, short partnerships), counted 0, 1, 2+
