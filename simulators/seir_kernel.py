"""The compiled step-by-step loop of the spatial SEIR model.

Three shortcuts leave the distribution of the outputs as it is: the recovered are dropped, the run
ends once nobody can be exposed any more, and the wait for the next jump is drawn at once.

Agents are the columns of two tables, one for the susceptible and one for carriers (E or I). Lengths
are in sides of a population's square. The inner loops run on into the tables' padding, up to a
multiple of ``LANES``, so that they compile to vector instructions with no scalar remainder.
"""

from contextlib import suppress
from typing import Any

import numpy as np
from numba import njit
from numpy.typing import NDArray

X, Y, PLACE, AGENT = range(4)  # rows of a table; PLACE is the population that an agent is now in
NOWHERE = -1  # the place of the padding
LANES = 32
NEVER = 2**30  # a step after the end of any run
GOLDEN = np.uint64(0x9E3779B97F4A7C15)

Table = NDArray[np.float32]

# Nothing here allocates, so reference counting is off: it would cost more than the model itself.
_OPTIONS: dict[str, Any] = {"_nrt": False, "error_model": "numpy", "no_cfunc_wrapper": True}
_INTERNAL: dict[str, Any] = {**_OPTIONS, "no_cpython_wrapper": True}
_inlined = njit(forceinline=True, **_INTERNAL)


@_inlined
def _mix(z: np.uint64) -> np.uint64:
    """The output of SplitMix64 (Steele, Lea and Flood 2014), whose state grows by ``GOLDEN``."""
    z = (z ^ (z >> np.uint64(30))) * np.uint64(0xBF58476D1CE4E5B9)
    z = (z ^ (z >> np.uint64(27))) * np.uint64(0x94D049BB133111EB)
    return z ^ (z >> np.uint64(31))


@_inlined
def _uniform(state: NDArray[np.uint64]) -> float:
    state[0] += GOLDEN
    return np.int64(_mix(state[0]) >> np.uint64(11)) * 2.0**-53


@_inlined
def _padded(count: int) -> int:
    return (count + LANES - 1) // LANES * LANES


@_inlined
def _reflect(x: np.float32) -> np.float32:
    """Fold the line onto [0, 1], which is any number of bounces off the two walls."""
    return abs(x - np.float32(2) * np.rint(np.float32(0.5) * x))


@_inlined
def _move(table: Table, count: int, stride: float, state: NDArray[np.uint64]) -> None:
    x, y, scale, z = table[X], table[Y], np.float32(stride * 2.0**-31), state[0]
    for i in range(_padded(count)):
        z += GOLDEN
        bits = _mix(z)  # two signed 32-bit integers
        x[i] = _reflect(x[i] + scale * np.float32(np.int32(bits)))
        y[i] = _reflect(y[i] + scale * np.float32(np.int32(bits >> np.uint64(32))))
    state[0] = z


@_inlined
def _wait(probability: float, state: NDArray[np.uint64]) -> float:
    """The number of failed trials before a success."""
    if probability == 0:
        return np.inf
    return np.floor(np.log1p(-_uniform(state)) / np.log1p(-probability))


@_inlined
def _near(table: Table, i: int, x: float, y: float, place: float, reach: np.float32) -> bool:
    dx, dy = table[X, i] - x, table[Y, i] - y
    return (dx * dx + dy * dy < reach) & (table[PLACE, i] == place)


@_inlined
def _drop(table: Table, i: int, last: int) -> None:
    for row in range(4):
        table[row, i] = table[row, last]
    table[PLACE, last] = NOWHERE


@njit(nogil=True, **_OPTIONS)
def run(
    susceptibles: Table,
    carriers: Table,
    onset: NDArray[np.int64],
    exposed_steps: NDArray[np.int64],
    infectious_steps: NDArray[np.int64],
    strides: NDArray[np.float64],
    distance: float,
    jump_probability: float,
    state: NDArray[np.uint64],
) -> None:
    """Fill in ``onset``: each agent's step of passing from E to I, or ``NEVER``.

    On entry it is 0 for the first cases, who are the carriers. ``strides`` is the longest move
    along an axis at each step. Jumps are between places 0 and 1.
    """
    carrying = 0
    for step in onset:
        carrying += step != NEVER
    at_risk = len(onset) - carrying
    reach = np.float32(distance * distance)
    wait = _wait(jump_probability, state)
    for step in range(len(strides)):
        if carrying == 0 or at_risk == 0:
            return
        for table, count in ((susceptibles, at_risk), (carriers, carrying)):
            while wait < count:
                i = int(wait)
                table[X, i], table[Y, i] = _uniform(state), _uniform(state)
                table[PLACE, i] = 1 - table[PLACE, i]
                wait += 1 + _wait(jump_probability, state)
            wait -= count
            _move(table, count, strides[step], state)
        for source in range(carrying - 1, -1, -1):
            agent = np.uint32(carriers[AGENT, source])
            if step < onset[agent]:
                continue
            if step >= onset[agent] + infectious_steps[agent]:
                carrying -= 1
                _drop(carriers, source, carrying)
                continue
            x, y, place = carriers[X, source], carriers[Y, source], carriers[PLACE, source]
            contact = False
            for i in range(_padded(at_risk)):
                contact |= _near(susceptibles, i, x, y, place, reach)
            if not contact:
                continue
            for i in range(at_risk - 1, -1, -1):
                if _near(susceptibles, i, x, y, place, reach):
                    exposed = np.uint32(susceptibles[AGENT, i])
                    onset[exposed] = step + exposed_steps[exposed]
                    for row in range(4):
                        carriers[row, carrying] = susceptibles[row, i]
                    carrying += 1
                    at_risk -= 1
                    _drop(susceptibles, i, at_risk)


with suppress(RuntimeError):  # no folder is writable, so each process compiles for itself
    run.enable_caching()
