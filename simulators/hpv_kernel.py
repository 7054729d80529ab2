"""The compiled part of the HPV model.

Rather than toss a coin each month, a woman draws the month in which her state ends, which gives
the same process.
"""

from contextlib import suppress

import numpy as np
from numba import njit
from numpy.typing import NDArray

Floats = NDArray[np.float64]

FIRST_AGE, YEARS = 9, 71
MONTHS = 12 * YEARS
OLD = 12 * (30 - FIRST_AGE)
INFECTED, CIN1, CIN23, HEALTHY, CANCER = range(5)
TYPES = 4
REGRESSES_TO_HEALTHY, REGRESSES_TO_CIN1 = 0.7, 0.15  # from CIN2/3; the rest stay infected


@njit(inline="always")
def _last_month(totals: Floats, row: int, month: int, budget: float) -> int:
    """The month in which the hazard since `month` uses up `budget`, or MONTHS."""
    for year in range(month // 12, YEARS):
        spent = totals[row, year] * (12 * year + 12 - month)
        if budget < spent:
            return month + int(budget / totals[row, year])
        budget, month = budget - spent, 12 * year + 12
    return MONTHS


@njit
def follow(
    lifespans: NDArray[np.int64],
    infection: Floats,
    exits: Floats,
    immunity: Floats,
    rng: np.random.Generator,
) -> tuple[Floats, Floats, Floats]:
    """Women by state, month and type; and the months and number of infections by age and type."""
    histories = 2**TYPES  # which types a woman has cleared
    risks = np.empty((histories, YEARS, TYPES))
    for history in range(histories):
        for kind in range(TYPES):
            risks[history, :, kind] = infection[:, kind] * (
                1 - immunity[kind] * (history >> kind & 1)
            )
    healthy, leaving = risks.sum(axis=2), np.empty((3 * TYPES, YEARS))
    for row in range(3 * TYPES):
        leaving[row] = exits[row // TYPES, :, row % TYPES].sum(axis=1)
    women = np.zeros((3, MONTHS + 2, TYPES))
    months, episodes = np.zeros((2, TYPES)), np.zeros((2, TYPES))
    for lifespan in lifespans:
        state, kind, history, month = HEALTHY, 0, 0, 0
        while month < lifespan and state != CANCER:
            budget, lot = rng.standard_exponential(), rng.random()
            if state == HEALTHY:
                last = _last_month(healthy, history, month, budget)
                if last < lifespan:
                    state, kind, lot = INFECTED, 0, lot * healthy[history, last // 12]
                    while kind < TYPES - 1 and lot >= risks[history, last // 12, kind]:
                        lot, kind = lot - risks[history, last // 12, kind], kind + 1
            else:
                last = _last_month(leaving, state * TYPES + kind, month, budget)
                women[state, month, kind] += 1
                women[state, min(last + 1, lifespan), kind] -= 1
                if state == INFECTED:
                    months[int(month >= OLD), kind] += min(last + 1, lifespan) - month
                    episodes[int(month >= OLD), kind] += last < lifespan
                if last < lifespan:
                    own, total = (
                        exits[state, last // 12, kind],
                        leaving[state * TYPES + kind, last // 12],
                    )
                    state = _next(state, lot * total, own[0], own[1])
                    history |= (state == HEALTHY) << kind
            month = last + 1
    for month in range(1, MONTHS):
        women[:, month] += women[:, month - 1]
    return women[:, :MONTHS], months, episodes


@njit(inline="always")
def _next(state: int, lot: float, back: float, onward: float) -> int:
    if lot >= back:
        return (
            CANCER
            if state == CIN23
            else CIN1
            if state == INFECTED and lot < back + onward
            else CIN23
        )
    if state != CIN23 or lot < REGRESSES_TO_HEALTHY * back:
        return HEALTHY
    return CIN1 if lot < (REGRESSES_TO_HEALTHY + REGRESSES_TO_CIN1) * back else INFECTED


@njit
def expect(women: Floats, exits: Floats, death: Floats) -> tuple[Floats, Floats]:
    """By month and type, the expected women with CIN2/3 and new cancers, given earlier states."""
    advanced, cancers = np.zeros((MONTHS + 1, TYPES)), np.zeros((MONTHS, TYPES))
    for year in range(YEARS):
        for kind in range(TYPES):
            totals = exits[:, year, kind].sum(axis=1) + 1e-300
            chances = -np.expm1(-totals) / totals  # of an exit in a month, for each unit of rate
            direct = chances[INFECTED] * exits[INFECTED, year, kind, 2]
            by_cin1 = chances[CIN1] * exits[CIN1, year, kind, 1]
            stay, survive = np.exp(-totals[CIN23]), np.exp(-death[year])
            for month in range(12 * year, 12 * year + 12):
                now = advanced[month, kind]
                new = direct * women[INFECTED, month, kind] + by_cin1 * women[CIN1, month, kind]
                cancers[month, kind] = now * chances[CIN23] * exits[CIN23, year, kind, 1]
                advanced[month + 1, kind] = survive * (stay * now + new)
    return advanced[:MONTHS], cancers


with suppress(RuntimeError):  # no folder is writable, so each process compiles for itself
    follow.enable_caching()
    expect.enable_caching()
