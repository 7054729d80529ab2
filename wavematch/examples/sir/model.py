"""A small stochastic epidemic. Replace it with your own model."""

import numpy as np


def simulate(
    parameters: dict[str, float], rng: np.random.Generator, vaccinated: float = 0.0
) -> dict:
    """One run. Take every random number from `rng`, so that a run can be repeated.

    `vaccinated` is a setting: it is fixed while matching, and can be changed afterwards to study
    an intervention.
    """
    people, infected = 2000, 20
    susceptible = round((people - infected) * (1 - vaccinated))
    daily, cases = [], 0
    for _ in range(100):
        new = rng.binomial(susceptible, -np.expm1(-parameters["beta"] * infected / people))
        recovered = rng.binomial(infected, -np.expm1(-parameters["gamma"]))
        susceptible, infected, cases = susceptible - new, infected + new - recovered, cases + new
        daily.append(infected)
    return {"peak": max(daily), "cases": cases, "infected": daily}
