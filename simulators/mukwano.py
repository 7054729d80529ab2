"""An individual-based model of partnerships and HIV, in the style of Mukwano.

The structure, the 22 parameters and the 18 outputs are those of Andrianakis et al. 2017 (section 2,
Tables 1 and 2). The settings are this project's choices; docs/models.md describes them.
"""

from collections.abc import Mapping
from typing import Any

import numpy as np
from numpy.typing import NDArray

from . import mukwano_kernel as kernel
from .builtin import MUKWANO, MUKWANO_START
from .mukwano_kernel import ALIVE, FEMALE, INFECTED, MALE
from .mukwano_world import LINK, PARTNERSHIP, PERSON, Rules, World

SURVEY_YEAR = 2008


def simulate(
    parameters: dict[str, float], rng: np.random.Generator, **settings: Any
) -> dict[str, Any]:
    """Run the model once and return the outputs of Table 2, with yearly series on request."""
    values = MUKWANO.resolve(parameters, settings)
    world = evolve(values, rng)
    outputs: dict[str, Any] = _survey(world)
    if values["yearly_series"]:
        outputs |= _yearly_series(world.ledger)
    return outputs


def evolve(values: Mapping[str, Any], rng: np.random.Generator, room: int = 16) -> World:
    """The world at the end of a run.

    Tables start with ``room`` rows a founder. A run that fills them is repeated in larger ones
    with the same random numbers, so their size never shows in the result.
    """
    rules = _rules(values)
    seed = rng.integers(2**64, dtype=np.uint64)
    rows = room * values["initial_population"]
    while not kernel.run(world := _empty_world(seed, rows, len(rules.art_coverage)), rules):
        rows *= 4
        if rows > 2**25:
            raise ValueError("mukwano grew too large; lower initial_population or entry_rate")
    return world


def _month(year: float) -> int:
    return round(12 * (year - MUKWANO_START))


def _rules(v: Mapping[str, Any]) -> Rules:
    month_ends = MUKWANO_START + np.arange(1, _month(v["end_year"] + 1) + 1) / 12

    def begun(year: float, years_to_full: float = 1 / 12) -> NDArray[np.float64]:
        return np.clip((month_ends - year) / max(years_to_full, 1 / 12), 0, 1)

    # A month in which a risk period begins mixes the two, so sy2 and sy3 act continuously.
    third = begun(v["sy3"])
    later = np.maximum(begun(v["sy2"]), third)
    periods = np.column_stack([1 - later, later - third, third])

    def by_month(*names: str) -> NDArray[np.float64]:
        return periods @ np.array([[v[f"{name}{period}"] for name in names] for period in "123"])

    by_source = 2 * v["atp"] * np.array([v["rtp"], 1]) / (1 + v["rtp"])
    per_act = np.multiply.outer(
        [1, v["transmission_multiplier"]], np.outer(by_source, [0, *v["stage_infectiousness"]])
    )
    women = round(v["initial_population"] * v["female_share"])
    return Rules(
        founders=np.array([v["initial_population"] - women, women], np.int64),
        female_share=float(v["female_share"]),
        entry_rate=v["entry_rate"] / 12,
        entry_delay=12 * v["entry_age"],
        death_hazard=v["death_rate"] / 12,
        high_activity=np.array([v["mhag"], v["whag"]]),
        high_concurrency=np.array([v["lmhc"], v["lwhc"]]),
        assortativity=v["mag"],
        contact_rate=by_month("lacr", "hacr") / 12,
        concurrency=by_month("mhc", "fhc"),
        separation_hazard=-np.log1p(-1 / np.array([12 * v["dlp"], v["short_partnership_months"]])),
        seed_month=_month(v["seed_year"]),
        seed_infections=v["seed_infections"],
        stage_months=np.array([0, *v["stage_months"]], np.float64),
        stage_shape=v["stage_shape"],
        art_coverage=v["art_coverage"] * begun(v["art_start_year"], v["art_ramp_years"]),
        transmission=1 - (1 - np.minimum(per_act, 1)) ** v["acts_per_month"],
        intervention_month=_month(v["intervention_year"]),
        census_month=_month(SURVEY_YEAR) + 5,
    )


def _empty_world(seed: np.uint64, rows: int, months: int) -> World:
    return World(
        random_state=np.array([seed]),
        people=np.empty(rows, PERSON),
        partnerships=np.empty(2 * rows, PARTNERSHIP),
        links=np.empty(5 * rows, LINK),
        pools=np.empty((kernel.POOLS, rows), np.uint32),
        pool_size=np.zeros(kernel.POOLS, np.uint32),
        slots_used=np.zeros(2, np.uint32),
        free_slots=np.empty((2, rows), np.uint32),
        free_count=np.zeros(2, np.uint32),
        watched=np.empty(2 * rows, np.uint32),
        watched_count=np.zeros(1, np.uint32),
        chosen=np.empty((2, 2 * rows), np.uint32),
        calendar=np.full(months, -1, np.int32),
        tally=np.zeros(kernel.COLUMNS, np.int64),
        ledger=np.zeros((months, kernel.COLUMNS), np.int64),
        census=np.zeros((2, 3, 3), np.int64),
    )


def _survey(world: World) -> dict[str, float]:
    """Table 2, at mid-year. A share of nobody is zero."""
    ledger, first = world.ledger, _month(SURVEY_YEAR)
    men, women = world.census
    formed = ledger[first + 11, kernel.FORMED] - ledger[first - 1, kernel.FORMED]
    outputs = {"psm": men.sum(), "psf": women.sum(), "ampi": formed / max(men.sum(), 1)}
    for year in (1992, 2001, 2007):
        row = ledger[_month(year) + 5]
        for sex, letter in ((MALE, "m"), (FEMALE, "f")):
            outputs[f"p{year % 100:02}{letter}"] = row[INFECTED + sex] / max(row[ALIVE + sex], 1)
    men, women = (100 * counts / max(counts.sum(), 1) for counts in (men, women))
    outputs |= {"m1l": men[1].sum(), "m1s": men[:, 1].sum(), "m1": men[0, 1] + men[1, 0]}
    for letter, percent in (("m", men), ("w", women)):
        outputs[f"{letter}2l"] = percent[2].sum()
        outputs[f"{letter}2s"] = percent[:, 2].sum()
        outputs[f"{letter}2"] = percent[2].sum() + percent[:2, 2].sum() + percent[1, 1]
    return {name: float(value) for name, value in outputs.items()}


def _yearly_series(ledger: NDArray[np.int64]) -> dict[str, NDArray[np.float64]]:
    mid_year, year_end = ledger[5::12].astype(np.float64), ledger[11::12].astype(np.float64)
    population = mid_year[:, ALIVE : ALIVE + 2].sum(axis=1)
    return {
        "population": population,
        "prevalence": mid_year[:, INFECTED : INFECTED + 2].sum(axis=1) / np.maximum(population, 1),
        "new_infections": np.diff(year_end[:, kernel.INFECTIONS], prepend=0),
        "hiv_deaths": np.diff(year_end[:, kernel.HIV_DEATHS], prepend=0),
    }
