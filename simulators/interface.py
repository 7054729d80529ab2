"""The names that a bundled model takes and gives, and the checks on them."""

import difflib
import math
import re
from collections.abc import Callable, Collection, Iterable, Mapping
from dataclasses import dataclass
from numbers import Real
from typing import Any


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
                faults.append(f"{self.name} has no parameter {unknown(name, self.parameters)}")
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
                faults.append(f"{self.name} has no setting {unknown(name, known)}")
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
            return f"{self.name} has no output {unknown(name, outputs)}"
        length = outputs[name]
        if length is None:
            return f"target '{target}': '{name}' is one number, not a series" if element else None
        if element and 0 <= int(element[2]) < length:
            return None
        return f"target '{target}' must be one element, '{name}[0]' to '{name}[{length - 1}]'"


def unknown(name: str, known: Collection[str]) -> str:
    if close := difflib.get_close_matches(name.lower(), list(known), n=1):
        return f"'{name}'; did you mean '{close[0]}'?"
    return f"'{name}'; choose from {', '.join(known)}"


def _refuse(faults: list[str]) -> None:
    if faults:
        raise ValueError("\n".join(faults))
