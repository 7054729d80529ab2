"""The HIV model of Dasgupta et al. 2021 (Appendix C), for one community.

The paper's equations cannot be right as printed; docs/models.md gives those used here.
"""

from contextlib import suppress
from typing import Any

import numpy as np
from numba import njit
from numpy.typing import NDArray

from .builtin import HIV

START, SURVEY, INTERVENTION, END = 1980, 2013, 2015, 2020
ENTRY_AGE = 15
STEPS_A_YEAR = 20
FITTING_STEPS_A_YEAR = 4  # enough to fit tau, whose error is then far below a survey's
LEAST_TAU, MOST_TAU = 0.001, 0.85

_NAMES = (
    *("eps_A", "eps_C", "mu1", "growth", "sigma1", "mu2", "mu3", "beta", "initial_prevalence"),
    *("c", "art_share", "behaviour", "circumcision"),
)
# The two groups who are not at risk differ in nothing that matters, so they are one here.
State = tuple[float, float, float, float, float, float, float]


def simulate(
    parameters: dict[str, float], rng: np.random.Generator, **settings: Any
) -> dict[str, float]:
    """The share not at risk, tau, is fitted to the community's ``prevalence_2013`` every time."""
    values = HIV.resolve(parameters, settings)
    v = np.array([values[name] for name in _NAMES], dtype=np.float64)
    tau = _fit(v, values["prevalence_2013"])
    fitted, early = solve(v, tau, END, STEPS_A_YEAR)
    return {"prevalence_2020": early, "fitted_2013": fitted, "tau": tau}


@njit(fastmath=True, inline="always")
def _moved(y: State, k: State, h: float) -> State:
    first = y[0] + h * k[0], y[1] + h * k[1], y[2] + h * k[2], y[3] + h * k[3]
    return first[0], first[1], first[2], first[3], y[4] + h * k[4], y[5] + h * k[5], y[6] + h * k[6]


@njit(fastmath=True, inline="always")
def _total(y: State) -> float:
    return (y[0] + y[1]) + (y[2] + y[3]) + (y[4] + y[5] + y[6])


@njit(fastmath=True, inline="always")
def _slopes(y: State, v: NDArray[np.float64], tau: float, parents: float, after: bool) -> State:
    safe, circumcised, others, first, second, treated, untreated = y
    eps_a, eps_c, mu1, growth, sigma1, mu2, mu3, beta = (
        v[0],
        v[1],
        v[2],
        v[3],
        v[4],
        v[5],
        v[6],
        v[7],
    )
    alpha, eta, c = (v[10], v[11], v[12]) if after else (0.0, 1.0, v[9])
    births = (mu1 + growth) * parents
    force = beta * eta * (first + second + untreated + (1 - eps_a) * treated) / _total(y)
    return (
        births * tau - mu1 * safe,
        births * (1 - tau) * c - ((1 - eps_c) * force + mu1) * circumcised,
        births * (1 - tau) * (1 - c) - (force + mu1) * others,
        force * ((1 - eps_c) * circumcised + others) - (mu1 + sigma1) * first,
        sigma1 * first - (mu1 + 1) * second,
        alpha * second - (mu1 + mu3) * treated,
        (1 - alpha) * second - (mu1 + mu2) * untreated,
    )


@njit(fastmath=True)
def solve(v: NDArray[np.float64], tau: float, end: int, per_year: int) -> tuple[float, float]:
    """The share infected in 2013, and the share in the first two stages at the `end`, by RK4."""
    infected, c, h, lag = v[8], v[9], 1 / per_year, ENTRY_AGE * per_year
    well = 1 - infected
    y = (
        well * tau,
        well * (1 - tau) * c,
        well * (1 - tau) * (1 - c),
        infected / 2,
        infected / 2,
        0.0,
        0.0,
    )
    steps, surveyed = (end - START) * per_year, 0.0
    sizes = np.ones(lag + steps + 1)
    for step in range(steps):
        after = step >= (INTERVENTION - START) * per_year
        middle = (sizes[step] + sizes[step + 1]) / 2
        k1 = _slopes(y, v, tau, sizes[step], after)
        k2 = _slopes(_moved(y, k1, h / 2), v, tau, middle, after)
        k3 = _slopes(_moved(y, k2, h / 2), v, tau, middle, after)
        k4 = _slopes(_moved(y, k3, h), v, tau, sizes[step + 1], after)
        y = _moved(y, _moved(_moved(k1, k4, 1.0), _moved(k2, k3, 1.0), 2.0), h / 6)
        sizes[lag + step + 1] = _total(y)
        if step + 1 == (SURVEY - START) * per_year:
            surveyed = (y[3] + y[4] + y[5] + y[6]) / _total(y)
    return surveyed, (y[3] + y[4]) / _total(y)


@njit
def _fit(v: NDArray[np.float64], prevalence: float) -> float:
    """False position with the Illinois rule. A prevalence out of reach gives the nearer limit."""

    def excess(tau: float) -> float:
        return np.sqrt(abs(solve(v, tau, SURVEY, FITTING_STEPS_A_YEAR)[0])) - np.sqrt(prevalence)

    old, new = LEAST_TAU, MOST_TAU
    at_old, at_new = excess(old), excess(new)
    if at_old * at_new >= 0:
        return old if abs(at_old) < abs(at_new) else new
    for _ in range(60):
        tau = new - at_new * (new - old) / (at_new - at_old)
        at_tau = excess(tau)
        if abs(at_tau) < 1e-5 * np.sqrt(prevalence):
            break
        old, at_old = (new, at_new) if at_tau * at_new < 0 else (old, at_old / 2)
        new, at_new = tau, at_tau
    return tau


with suppress(RuntimeError):  # no folder is writable, so each process compiles for itself
    solve.enable_caching()
    _fit.enable_caching()
