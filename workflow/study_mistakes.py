"""Collect the mistakes in a study and put them in the user's words."""

import difflib
import reprlib
from collections.abc import Iterable, Iterator, Mapping
from contextlib import contextmanager
from typing import Any

from pydantic import BaseModel, ValidationError

from .errors import InputError

STUDY_KEYS = (
    *("seed", "simulator", "parameters", "targets", "waves", "cluster"),
    *("priors", "posterior", "verify", "validate"),
)
MOST_SHOWN = 20

# Other names for a key. A table's header may use them; a study file is pointed to the key.
SYNONYMS: dict[str, tuple[str, ...]] = {
    "min": ("minimum", "lower", "low", "lo", "lb", "lwr", "lower bound", "lower limit"),
    "max": ("maximum", "upper", "high", "hi", "ub", "upr", "upper bound", "upper limit"),
    "scale": ("transform", "log", "log scale"),
    "value": ("mean", "val", "estimate", "observed", "observation"),
    "sd": ("sigma", "σ", "std", "stdev", "std dev", "standard deviation", "se", "standard error"),
    "discrepancy_sd": ("discrepancy", "model discrepancy"),
}


def suggest(word: object, known: Iterable[str]) -> str | None:
    """The known name that ``word`` most likely stands for."""
    by_case = {name.casefold(): name for name in known}
    typed = str(word).strip().casefold()
    for name in by_case.values():
        if typed.replace("_", " ") in SYNONYMS.get(name, ()):
            return name
    close = difflib.get_close_matches(typed, by_case, n=1, cutoff=0.65)
    close = close or [name for name in by_case if name in typed.split("_")]
    return by_case[close[0]] if close else None


def shown(value: object) -> str:
    """A value as the user would write it, cut short if it is long."""
    if isinstance(value, bool):
        return str(value).lower()
    if isinstance(value, int) and value.bit_length() > 128:
        return "a number of over 38 digits"
    if isinstance(value, str):
        return repr(value if len(value) <= 80 else f"{value[:77]}...")
    return reprlib.repr(value)


def plain(value: Any) -> Any:
    """numpy and pandas numbers and arrays as Python numbers and lists."""
    if isinstance(value, range):
        return list(value)
    return value.tolist() if hasattr(value, "tolist") and not isinstance(value, type) else value


def unknown_key(key: object, known: Iterable[str]) -> str:
    known = list(known)
    if key in STUDY_KEYS and key not in known:
        return (
            f"'{key}' does not belong here. In a study file, put the line `{key} = ...` at the "
            "top, above the first [table]"
        )
    if guess := suggest(key, known):
        return f"unknown key {shown(key)}. Did you mean '{guess}'?"
    return f"unknown key {shown(key)}. The keys are {', '.join(known)}"


class Mistakes:
    """Everything found wrong so far, so that the user can mend it all in one go."""

    def __init__(self) -> None:
        self._found: list[str] = []

    def __len__(self) -> int:
        return len(self._found)

    def add(self, place: str, cause: str) -> None:
        text = f"{place}: {cause}" if place else cause
        self._found.append(text if text.endswith((".", "?")) else f"{text}.")

    @contextmanager
    def catching(self, place: str, model: type[BaseModel] | None = None) -> Iterator[None]:
        """Record a ``ValueError`` from the block, pydantic's included, and carry on."""
        try:
            yield
        except ValidationError as error:
            for detail in error.errors():
                self.add(place, _translate(detail, model))
        except ValueError as error:
            self.add("" if str(error).startswith(place) else place, str(error))

    def raise_any(self, source: str | None = None) -> None:
        found = list(dict.fromkeys(self._found))
        if len(found) == 1:
            raise InputError(f"{source}: {found[0]}" if source else found[0])
        if found:
            lines = [f"{source or 'The study'} has {len(found)} mistakes:"]
            lines += [f"  - {text}" for text in found[:MOST_SHOWN]]
            if len(found) > MOST_SHOWN:
                lines.append(f"  and {len(found) - MOST_SHOWN} more.")
            raise InputError("\n".join(lines))


def _translate(detail: Mapping[str, Any], model: type[BaseModel] | None) -> str:
    location, kind = detail["loc"], detail["type"]
    key = ".".join(part for part in location if isinstance(part, str) and "[" not in part)
    if kind in ("extra_forbidden", "invalid_key"):
        if model is not None and len(location) == 1:
            return unknown_key(location[0], keys_of(model))
        return f"unknown key '{key}'. Check its spelling"
    if kind == "missing":
        return f"'{key}' is missing. Add it"
    if kind == "value_error":
        cause = detail["msg"].removeprefix("Value error, ")
        return cause if cause.startswith(key) else f"{key}: {cause}"
    demand = detail["msg"].split(", unable to")[0].split(", got a")[0]
    for theirs, ours in (
        ("Input should be", "it must be"),
        ("a valid integer", "a whole number"),
        ("a valid number", "a number"),
        ("a valid boolean", "true or false"),
        ("a valid string", "text in quotes"),
        ("a valid dictionary", "a table of keys and values"),
        ("a valid tuple", "a list"),
        ("a valid list", "a list"),
        ("greater than or equal to", "at least"),
        ("less than or equal to", "at most"),
    ):
        demand = demand.replace(theirs, ours)
    return f"{key or 'the value'} is {shown(detail['input'])}, but {demand[0].lower()}{demand[1:]}"


def keys_of(model: type[BaseModel]) -> list[str]:
    """The keys that a user may write in a settings table."""
    return [name for name, field in model.model_fields.items() if not field.exclude]


def settings_table(
    table: object, model: type[BaseModel], place: str, mistakes: Mistakes
) -> dict[str, Any]:
    """The user's table, less what pydantic would misread: it takes ``true`` for the number 1."""
    if table is None:
        return {}
    if not isinstance(table, Mapping):
        keys = ", ".join(keys_of(model))
        mistakes.add(place, f"must be a table with keys among {keys}; not {shown(table)}")
        return {}
    kept = {}
    for key, given in table.items():
        value, field = plain(given), model.model_fields.get(key)
        if not isinstance(key, str):
            mistakes.add(place, unknown_key(key, keys_of(model)))
        elif isinstance(value, bool) and field and _wants_number(field.annotation):
            mistakes.add(place, f"{key} is {shown(value)}, but it must be a number")
        else:
            kept[key] = value
    return kept


def _wants_number(annotation: object) -> bool:
    kinds = getattr(annotation, "__args__", (annotation,))
    return bool not in kinds and (int in kinds or float in kinds)
