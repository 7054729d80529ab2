"""The SIS model of Semochkina and Walsh 2025 (section 4), by its exact solution."""

import math
from typing import Any

import numpy as np

from .builtin import SIS


def simulate(
    parameters: dict[str, float], rng: np.random.Generator, **settings: Any
) -> dict[str, float]:
    """With contact rate ``c``, transmission probability ``p`` and infectious period ``d``."""
    v = SIS.resolve(parameters, settings)
    beta, time = v["c"] * v["p"], v["time"]
    growth = beta - 1 / v["d"]
    # The reciprocal of the infected share obeys a linear equation.
    exponent = min(-growth * time, 600)
    elapsed = -math.expm1(exponent) / growth if growth else time
    infected = 1 / (math.exp(exponent) / v["initial_infected"] + beta * elapsed)
    return {"susceptible": 1 - infected, "infected": infected}
