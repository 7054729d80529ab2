"""What the bundled models take and give, so that a study is checked without loading numba."""

from collections.abc import Iterable, Mapping
from typing import Any

from .interface import Interface, Value, unknown

BUILTINS: dict[str, str] = {
    "mukwano": "wavematch.simulators.mukwano:simulate",
    "seir": "wavematch.simulators.seir:simulate",
    "seir-one": "wavematch.simulators.seir:simulate_one",
    "sis": "wavematch.simulators.sis:simulate",
    "hpv": "wavematch.simulators.hpv:simulate",
    "hiv": "wavematch.simulators.hiv:simulate",
}

MUKWANO_OUTPUTS = (
    *("psm", "psf", "ampi", "p92m", "p92f", "p01m", "p01f", "p07m", "p07f"),
    *("m1l", "m1s", "m1", "m2l", "m2s", "m2", "w2l", "w2s", "w2"),
)
MUKWANO_SERIES = ("population", "prevalence", "new_infections", "hiv_deaths")
MUKWANO_START = 1955


def _mukwano_outputs(settings: Mapping[str, Any]) -> dict[str, int | None]:
    years = settings["end_year"] - MUKWANO_START + 1
    series = dict.fromkeys(MUKWANO_SERIES, years) if settings["yearly_series"] else {}
    return {**dict.fromkeys(MUKWANO_OUTPUTS), **series}


# The limits are those within which a model makes sense, often wider than a paper's ranges.
# docs/models.md says what each name means.
_SHARE = Value(0, 1)
_CONTACTS = Value(0, 50)
_YEAR = Value(MUKWANO_START, 2100)

MUKWANO = Interface(
    "mukwano",
    parameters={
        **dict.fromkeys(("mhag", "whag", "mag"), _SHARE),
        **{"hacr1": _CONTACTS, "lacr1": _CONTACTS},
        **{"sy2": _YEAR, "hacr2": _CONTACTS, "lacr2": _CONTACTS},
        **{"sy3": _YEAR, "hacr3": _CONTACTS, "lacr3": _CONTACTS},
        **{"atp": _SHARE, "rtp": Value(0, 100), "lmhc": _SHARE, "lwhc": _SHARE},
        **dict.fromkeys(("mhc1", "fhc1", "mhc2", "fhc2", "mhc3", "fhc3"), _SHARE),
        "dlp": Value(0.25, 100),
    },
    settings={
        "initial_population": Value(2, 100_000, 1600, whole=True),
        "female_share": Value(0, 1, 0.535),
        "entry_rate": Value(0, 0.5, 0.137),
        "entry_age": Value(1, 50, 15, whole=True),
        "death_rate": Value(0, 1, 0.02),
        "short_partnership_months": Value(1.5, 1200, 5.5),
        "acts_per_month": Value(0, 100, 8),
        "seed_year": Value(MUKWANO_START, 2100, 1978),
        "seed_infections": Value(0, 1_000_000, 40, whole=True),
        "stage_months": Value(1, 1200, (3, 84, 18, 12, 180, 120, 12)),
        "stage_shape": Value(1, 20, 3, whole=True),
        "stage_infectiousness": Value(0, 100, (1, 0.04, 0.08, 0.25, 0.004, 0.004, 0.25)),
        "art_start_year": Value(MUKWANO_START, 2100, 2004),
        "art_ramp_years": Value(0, 100, 4),
        "art_coverage": Value(0, 1, 0.5),
        "intervention_year": Value(MUKWANO_START, 2100, 2009),
        "transmission_multiplier": Value(0, 100, 1),
        "end_year": Value(2008, 2060, 2008, whole=True),
        "yearly_series": Value(0, 1, False),
    },
    outputs=_mukwano_outputs,
)

SEIR_STEPS = 3000
SEIR_INTERVALS = 5


def _seir(name: str, parameters: dict[str, Value], populations: int) -> Interface:
    numbers = range(1, populations + 1)
    outputs: dict[str, int | None] = {
        **{f"new_infections_{number}": SEIR_STEPS for number in numbers},
        **{f"interval_infections_{number}": SEIR_INTERVALS for number in numbers},
        "total_infections": None,
    }
    settings = {
        "population_size": Value(1, 100_000, 100, whole=True),
        "initial_infections": Value(0, 100_000, 1, whole=True),
        "side": Value(1e-6, 1e6, 0.1),
        "infection_distance": Value(0, 1e6, 0.005),
        "time_step": Value(1e-6, 1e6, 0.1),
        "exposed_mean": Value(1e-6, 1e6, 11.6),
        "exposed_sd": Value(0, 1e6, 1.9),
        "infectious_mean": Value(1e-6, 1e6, 18.49),
        "infectious_sd": Value(0, 1e6, 3.71),
        "intervention_time": Value(0, 1e6, 0),
        "mobility_multiplier": Value(0, 100, 1),
    }
    at_most = (("initial_infections", "population_size"),)
    return Interface(name, parameters, settings, lambda _: outputs, at_most)


SEIR = _seir("seir", {"mobility": Value(0, 1000), "jump_probability": _SHARE}, populations=2)
SEIR_ONE = _seir("seir-one", {"mobility": Value(0, 1000)}, populations=1)

SIS = Interface(
    "sis",
    parameters={"c": Value(0, 1e6), "p": _SHARE, "d": Value(1e-6, 1e6)},
    settings={"initial_infected": Value(1e-12, 1, 0.01), "time": Value(0, 1e9, 2000)},
    outputs=lambda _: dict.fromkeys(("susceptible", "infected")),
)

HPV_TYPES = ("lr", "hr16", "hr18", "other")
HPV_OUTPUTS: dict[str, int | None] = {
    **{f"duration_{kind}_{age}": None for age in ("young", "old") for kind in HPV_TYPES},
    "prevalence": 5,
    **{f"{state}_{kind}": None for state in ("cin1", "cin23", "cancer") for kind in HPV_TYPES[1:]},
    "incidence": 11,
}
_MULTIPLIER = Value(0, 1000)

HPV = Interface(
    "hpv",
    parameters={
        **{
            f"{move}_{kind}": _MULTIPLIER
            for move in ("infection", "clearance", "hpv_cin1")
            for kind in HPV_TYPES
        },
        "hpv_cin23_hr16": _MULTIPLIER,
        **{f"cin1_cin23_{kind}": _MULTIPLIER for kind in HPV_TYPES},
        **{f"cin23_cancer_{kind}": _MULTIPLIER for kind in HPV_TYPES[1:]},
        **dict.fromkeys(("cin1_regression", "cin23_regression"), _MULTIPLIER),
        **{f"immunity_{kind}": _SHARE for kind in HPV_TYPES},
    },
    settings={
        "women": Value(100, 10_000_000, 6_000, whole=True),
        "hpv_cin23_others": Value(0, 1000, 0.05),
        "infection_curve": Value(0, 1, (0, 0.35, 1, 0.75, 0.5, 0.27, 0.17, 0.13, 0.1)),
        "progression_curve": Value(0, 1, (0, 0, 0.05, 0.1, 0.13, 0.15, 0.17, 0.25, 1)),
        "cancer_curve": Value(0, 1, (0, 0, 0.02, 0.12, 0.3, 0.7, 0.75, 0.8, 1)),
    },
    outputs=lambda _: HPV_OUTPUTS,
)

_RATE = Value(0, 2)

HIV = Interface(
    "hiv",
    parameters={
        **dict.fromkeys(("eps_A", "eps_C"), _SHARE),
        **dict.fromkeys(("mu1", "growth", "sigma1", "mu2", "mu3", "beta"), _RATE),
        **dict.fromkeys(("initial_prevalence", "c", "prevalence_2013"), _SHARE),
    },
    settings={
        "art_share": Value(0, 1, 0.1),
        "behaviour": Value(0, 2, 0.95),
        "circumcision": Value(0, 1, 0.4),
    },
    outputs=lambda _: dict.fromkeys(("prevalence_2020", "fitted_2013", "tau")),
)

INTERFACES = {each.name: each for each in (MUKWANO, SEIR, SEIR_ONE, SIS, HPV, HIV)}


def check_builtin(
    name: str,
    parameter_names: Iterable[str],
    settings: Mapping[str, Any],
    target_names: Iterable[str],
) -> None:
    """Raise a ValueError, one line a mistake, unless the bundled model can serve this study."""
    if name not in BUILTINS:
        raise ValueError(f"there is no bundled model {unknown(name, BUILTINS)}")
    INTERFACES[name].check(list(parameter_names), settings, target_names)
