"""An individual-based model of HPV and cervical cancer, after Semochkina and Walsh 2025.

Women are followed month by month from age 9, one infection at a time. Parameters multiply baseline
rates. The ranges of those rates over age are Table 2 of Goldhaber-Fiebert et al. 2007 (Population
Health Metrics 5:11); the curves that run between them are this project's.
"""

from collections.abc import Mapping
from typing import Any

import numpy as np
from numpy.typing import NDArray

from . import hpv_kernel as kernel
from .builtin import HPV, HPV_TYPES
from .hpv_kernel import CIN1, CIN23, FIRST_AGE, INFECTED, YEARS

Floats = NDArray[np.float64]

KNOTS = (9, 15, 20, 25, 30, 40, 50, 60, 80)  # the ages at which a curve is given
AGES = FIRST_AGE + 0.5 + np.arange(YEARS)
PREVALENCE_BANDS = (20, 25, 35, 45, 55, 65)
INCIDENCE_BANDS = tuple(range(25, 81, 5))

# The least and the greatest rate per 1,000 a year, for each type.
INFECTION = ((0.1, 34.5), (0.1, 23.4), (0, 13.8), (1.2, 114.5))
TO_CIN1 = ((55.8, 64.7), *[(57.5, 102.3)] * 3)
TO_CIN23 = ((0.4, 9.3), *[(2.2, 46.7)] * 3)
TO_CANCER = ((0, 0), *[(0.6, 72.2)] * 3)
CIN23_REGRESSION = ((11.8, 42.4),) * 4
CLEARANCE = ((371.7, 371.7),) * 4
DEATH = 0.1e-3 * (297.1 / 0.1) ** ((AGES - FIRST_AGE) / (100 - FIRST_AGE))


def _rates(ends: tuple[tuple[float, float], ...], curve: Floats, multipliers: Any) -> Floats:
    """Monthly rates by year of age and type."""
    least, most = np.array(ends).T
    return (least + curve[:, None] * (most - least)) * np.asarray(multipliers) / 12_000


def rates(v: Mapping[str, Any]) -> tuple[Floats, Floats]:
    """Of infection; and by state, year, type and exit: to healthy, then on to later states."""
    infection, rising, cancer = (
        np.interp(AGES, KNOTS, v[f"{name}_curve"])
        for name in ("infection", "progression", "cancer")
    )

    def each(move: str, otherwise: float = 0.0) -> list[float]:
        return [v.get(f"{move}_{kind}", otherwise) for kind in HPV_TYPES]

    exits = np.zeros((3, YEARS, len(HPV_TYPES), 3))
    exits[INFECTED, ..., 0] = _rates(CLEARANCE, rising, each("clearance"))
    exits[INFECTED, ..., 1] = _rates(TO_CIN1, rising, each("hpv_cin1"))
    exits[INFECTED, ..., 2] = _rates(TO_CIN23, rising, each("hpv_cin23", v["hpv_cin23_others"]))
    exits[CIN1, ..., 0] = _rates(CLEARANCE, rising, v["cin1_regression"])
    exits[CIN1, ..., 1] = _rates(TO_CIN23, rising, each("cin1_cin23"))
    exits[CIN23, ..., 0] = _rates(CIN23_REGRESSION, 1 - rising, v["cin23_regression"])
    exits[CIN23, ..., 1] = _rates(TO_CANCER, cancer, each("cin23_cancer"))
    return _rates(INFECTION, infection, each("infection")), exits


def _by_band(monthly: Floats, bands: tuple[int, ...]) -> Floats:
    return np.diff(np.append(0, monthly.cumsum())[12 * (np.array(bands) - FIRST_AGE)])


def simulate(
    parameters: dict[str, float], rng: np.random.Generator, **settings: Any
) -> dict[str, Any]:
    v = HPV.resolve(parameters, settings)
    infection, exits = rates(v)
    immunity = np.array([v[f"immunity_{kind}"] for kind in HPV_TYPES], dtype=float)
    lifespans = np.searchsorted(
        np.repeat(DEATH / 12, 12).cumsum(), rng.exponential(size=v["women"])
    )
    women, months, episodes = kernel.follow(lifespans, infection, exits, immunity, rng)
    alive = np.maximum(
        v["women"] - np.bincount(lifespans, minlength=12 * YEARS + 1).cumsum()[:-1], 1
    )
    # Too few women reach CIN2/3 or cancer to count, so these are expected from those at risk.
    advanced, cancers = kernel.expect(women, exits, DEATH / 12)

    outputs: dict[str, Any] = {}
    for age, durations in zip(("young", "old"), months / np.maximum(episodes, 1), strict=True):
        outputs |= {f"duration_{k}_{age}": own for k, own in zip(HPV_TYPES, durations, strict=True)}
    high_risk = women[:, :, 1:].sum(axis=(0, 2))
    outputs["prevalence"] = _by_band(high_risk, PREVALENCE_BANDS) / _by_band(
        alive, PREVALENCE_BANDS
    )
    for state, counts in (("cin1", women[CIN1]), ("cin23", advanced), ("cancer", cancers)):
        shares = counts.sum(axis=0) / max(counts.sum(), 1e-300)
        outputs |= {f"{state}_{k}": own for k, own in zip(HPV_TYPES[1:], shares[1:], strict=True)}
    years = _by_band(alive, INCIDENCE_BANDS) / 12
    outputs["incidence"] = 1e5 * _by_band(cancers.sum(axis=1), INCIDENCE_BANDS) / years
    return outputs
