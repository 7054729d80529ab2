"""What the bundled models take and give, so that a study is checked without loading numba."""

import difflib
import math
import re
from collections.abc import Callable, Collection, Iterable, Mapping
from dataclasses import dataclass
from numbers import Real
from typing import Any

BUILTINS: dict[str, str] = {
    "mukwano": "wavematch.simulators.mukwano:simulate",
    "seir": "wavematch.simulators.seir:simulate",
    "seir-one": "wavematch.simulators.seir:simulate_one",
}


@dataclass(frozen=True)
class Value:
    """The numbers that a parameter or setting accepts. The default shows the form."""

    low: float
    high: float
    default: float | tuple[float, ...] | None = None
    whole: bool = False

    def read(self, label: str, given: Any) -> Any:
        if isinstance(self.default, bool):
            if given not in (True, False):
                raise ValueError(f"{label} must be true or false, not {given!r}")
            return bool(given)
        if not isinstance(self.default, tuple):
            return self._number(label, given)
        listed = isinstance(given, Iterable) and not isinstance(given, str | Mapping)
        items = list(given) if listed else []
        if len(items) != len(self.default):
            raise ValueError(
                f"{label} must be a list of {len(self.default)} numbers, "
                f"like {list(self.default)}, not {given!r}"
            )
        return tuple(self._number(f"each element of {label}", item) for item in items)

    def _number(self, label: str, given: Any) -> float:
        number = float(given) if isinstance(given, Real) and type(given) is not bool else math.nan
        if not self.low <= number <= self.high or (self.whole and not number.is_integer()):
            kind = "a whole number" if self.whole else "a number"
            raise ValueError(
                f"{label} must be {kind} from {self.low:g} to {self.high:g}, not {given!r}"
            )
        return int(number) if self.whole else number


@dataclass(frozen=True)
class Interface:
    """A model's names. ``outputs`` gives, for the settings, each length (None for a scalar)."""

    name: str
    parameters: dict[str, Value]
    settings: dict[str, Value]
    outputs: Callable[[Mapping[str, Any]], dict[str, int | None]]
    at_most: tuple[tuple[str, str], ...] = ()  # settings that may not exceed another

    def resolve(
        self, parameters: Mapping[str, float], settings: Mapping[str, Any]
    ) -> dict[str, Any]:
        """Every parameter and setting by name, checked, with defaults filled in."""
        values, faults = self._read_settings(parameters, settings)
        _refuse(faults)
        for name, given in parameters.items():
            values[name] = self.parameters[name].read(f"{self.name} parameter '{name}'", given)
        return values

    def check(
        self, parameters: Collection[str], settings: Mapping[str, Any], targets: Iterable[str]
    ) -> None:
        values, faults = self._read_settings(parameters, settings)
        outputs = self.outputs(values)
        faults += filter(None, (self._target_fault(target, outputs) for target in targets))
        _refuse(faults)

    def _read_settings(
        self, parameters: Collection[str], settings: Mapping[str, Any]
    ) -> tuple[dict[str, Any], list[str]]:
        faults = []
        for name in parameters:
            if name in self.settings:
                faults.append(f"'{name}' is a setting of {self.name}, not a parameter")
            elif name not in self.parameters:
                faults.append(f"{self.name} has no parameter {_unknown(name, self.parameters)}")
            elif name in settings:
                faults.append(f"'{name}' is both a parameter and a setting; keep one of the two")
        if missing := [n for n in self.parameters if n not in parameters and n not in settings]:
            faults.append(
                f"{self.name} is missing the parameters {', '.join(missing)}; "
                "give each as a parameter, or fix it as a setting"
            )
        values: dict[str, Any] = {name: value.default for name, value in self.settings.items()}
        known = self.settings | self.parameters
        for name, given in settings.items():
            if name not in known:
                faults.append(f"{self.name} has no setting {_unknown(name, known)}")
                continue
            try:
                values[name] = known[name].read(f"{self.name} setting '{name}'", given)
            except ValueError as error:
                faults.append(str(error))
        for small, large in self.at_most:
            if values[small] > values[large]:
                faults.append(f"{self.name} setting '{small}' may not exceed '{large}'")
        return values, faults

    def _target_fault(self, target: str, outputs: Mapping[str, int | None]) -> str | None:
        element = re.fullmatch(r"(.+)\[(0|-?[1-9][0-9]*)\]", target)
        name = element[1] if element else target
        if name not in outputs:
            return f"{self.name} has no output {_unknown(name, outputs)}"
        length = outputs[name]
        if length is None:
            return f"target '{target}': '{name}' is one number, not a series" if element else None
        if element and 0 <= int(element[2]) < length:
            return None
        return f"target '{target}' must be one element, '{name}[0]' to '{name}[{length - 1}]'"


def _unknown(name: str, known: Collection[str]) -> str:
    if close := difflib.get_close_matches(name.lower(), list(known), n=1):
        return f"'{name}'; did you mean '{close[0]}'?"
    return f"'{name}'; choose from {', '.join(known)}"


def _refuse(faults: list[str]) -> None:
    if faults:
        raise ValueError("\n".join(faults))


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
INTERFACES = {interface.name: interface for interface in (MUKWANO, SEIR, SEIR_ONE)}


def check_builtin(
    name: str,
    parameter_names: Iterable[str],
    settings: Mapping[str, Any],
    target_names: Iterable[str],
) -> None:
    """Raise a ValueError, one line a mistake, unless the bundled model can serve this study."""
    if name not in BUILTINS:
        raise ValueError(f"there is no bundled model {_unknown(name, BUILTINS)}")
    INTERFACES[name].check(list(parameter_names), settings, target_names)
