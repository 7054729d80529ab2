"""The spatial agent-based SEIR model of Horii et al. 2024 (Algorithm 3 and Table 1).

Agents walk at random in a square for each population, and may jump between the squares. One who
comes close to an infectious agent is exposed. docs/models.md describes the settings.
"""

from collections.abc import Mapping
from typing import Any

import numpy as np
from numpy.typing import NDArray

from . import seir_kernel as kernel
from .builtin import SEIR, SEIR_INTERVALS, SEIR_ONE, SEIR_STEPS


def simulate(
    parameters: dict[str, float], rng: np.random.Generator, **settings: Any
) -> dict[str, Any]:
    """Two populations, with the parameters ``mobility`` and ``jump_probability``."""
    return _epidemic(SEIR.resolve(parameters, settings), rng, populations=2)


def simulate_one(
    parameters: dict[str, float], rng: np.random.Generator, **settings: Any
) -> dict[str, Any]:
    """One population, with the parameter ``mobility``."""
    return _epidemic(SEIR_ONE.resolve(parameters, settings), rng, populations=1)


def _epidemic(v: Mapping[str, Any], rng: np.random.Generator, populations: int) -> dict[str, Any]:
    size, first_cases = v["population_size"], v["initial_infections"]
    count = populations * size
    agents = np.vstack([rng.random((2, count)), np.arange(count) // size, np.arange(count)])
    onset = np.full(count, kernel.NEVER, np.int64)
    onset[:first_cases] = 0
    strides = np.full(SEIR_STEPS, v["mobility"] * v["time_step"] / v["side"])
    strides[round(v["intervention_time"] / v["time_step"]) :] *= v["mobility_multiplier"]
    kernel.run(
        _table(agents[:, first_cases:], count),
        _table(agents[:, :first_cases], count),
        onset,
        _steps(v["exposed_mean"], v["exposed_sd"], v["time_step"], count, rng),
        _steps(v["infectious_mean"], v["infectious_sd"], v["time_step"], count, rng),
        strides,
        v["infection_distance"] / v["side"],
        v.get("jump_probability", 0.0),
        rng.integers(2**64, size=1, dtype=np.uint64),
    )
    onset[:first_cases] = kernel.NEVER  # they are not new infections
    outputs: dict[str, Any] = {}
    for number, steps in enumerate(onset.reshape(populations, size), start=1):
        series = np.bincount(steps[steps < SEIR_STEPS], minlength=SEIR_STEPS).astype(np.float64)
        outputs[f"new_infections_{number}"] = series
        outputs[f"interval_infections_{number}"] = series.reshape(SEIR_INTERVALS, -1).sum(axis=1)
    outputs["total_infections"] = float(np.count_nonzero(onset < SEIR_STEPS))
    return outputs


def _table(agents: NDArray[np.float64], capacity: int) -> kernel.Table:
    table = np.full((len(agents), capacity + kernel.LANES), kernel.NOWHERE, np.float32)
    table[:, : agents.shape[1]] = agents
    return table


def _steps(
    mean: float, sd: float, time_step: float, count: int, rng: np.random.Generator
) -> NDArray[np.int64]:
    """Gamma-distributed durations, each as the number of steps after which it has passed."""
    if sd < 1e-9 * mean:
        durations = np.full(count, mean)
    else:
        durations = rng.gamma((mean / sd) ** 2, sd**2 / mean, count)
    return np.clip(np.ceil(durations / time_step), 1, SEIR_STEPS).astype(np.int64)
