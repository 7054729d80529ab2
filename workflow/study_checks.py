"""From what the user wrote to a study's attributes, with every mistake found on the way."""

import os
from collections.abc import Callable, Mapping
from functools import partial
from pathlib import Path
from typing import Any, NoReturn

from . import communities
from .analysis_settings import PosteriorSettings, ValidateSettings, VerifySettings
from .cluster_settings import ClusterSettings
from .simulator_settings import SimulatorSettings
from .study_entries import Entry, make_parameters, make_targets
from .study_mistakes import (
    STUDY_KEYS,
    Mistakes,
    keys_of,
    plain,
    settings_table,
    shown,
    unknown_key,
)
from .study_priors import make_priors
from .wave_settings import WaveSettings

_EXAMPLES = {
    "parameters": "beta = { min = 0.1, max = 0.5 }",
    "targets": "peak = { value = 150, sd = 20 }",
}


class _ReadOnly(dict[str, Any]):
    """Unlike a mapping proxy, this can be pickled and is a ``dict`` to other libraries."""

    def _refuse(self, *args: Any, **kwargs: Any) -> NoReturn:
        raise TypeError("A study cannot be changed. Use study.replace(...).")

    __setitem__ = __delitem__ = __ior__ = clear = pop = popitem = setdefault = update = _refuse

    def __reduce__(self) -> tuple[Any, ...]:
        return type(self), (dict(self),)


def checked(given: Mapping[str, Any], file: Path | None) -> dict[str, Any]:
    """The attributes of a study, or an ``InputError`` that lists every mistake."""
    folder = file.parent if file else Path()
    mistakes = Mistakes()
    for key in given:
        if key not in STUDY_KEYS:
            mistakes.add("", _stray_key(key))
    seed = _seed(given.get("seed", 1), mistakes)

    before = len(mistakes)
    parameters = make_parameters(_entries(given, "parameters", folder, mistakes), mistakes)
    targets, listed = {}, given.get("targets")
    if given.get("validate") is None or not (
        listed is None or (isinstance(listed, Mapping) and not listed)
    ):
        targets = make_targets(_entries(given, "targets", folder, mistakes), mistakes)
    names_complete = len(mistakes) == before
    for name in parameters:
        if name in targets:
            mistakes.add("", f"'{name}' names both a parameter and a target. Rename one")

    waves = _settings(given, "waves", WaveSettings, WaveSettings.model_validate, mistakes)
    if waves and names_complete and waves.nth > len(targets) > 0:
        cause = f"nth is {waves.nth}, but it must be at most the number of targets, {len(targets)}"
        mistakes.add("[waves]", cause)
    models: dict[str, Any] = {
        "cluster": ClusterSettings,
        "posterior": PosteriorSettings,
        "verify": VerifySettings,
    }
    folder = folder.absolute()
    tables = {
        key: _settings(given, key, model, partial(model.from_table, folder=folder), mistakes)
        for key, model in models.items()
    }
    simulator, priors, validate = _simulator(given, folder, mistakes), {}, None
    if names_complete:
        priors = make_priors(given.get("priors"), parameters, mistakes)
        validate = _validate(given, folder, list(parameters), mistakes)
    if simulator is not None and names_complete:
        with mistakes.catching("[simulator]"):
            if targets:
                simulator.check(list(parameters), list(targets))
            if validate:
                simulator.check([*parameters, *validate.inputs], [validate.output])

    mistakes.raise_any(str(file) if file else None)
    return {
        "seed": seed,
        "simulator": simulator,
        "parameters": _ReadOnly(parameters),
        "targets": _ReadOnly(targets),
        "waves": waves,
        "priors": _ReadOnly(priors),
        "validate": validate,
        **tables,
    }


def _validate(
    given: Mapping[str, Any], folder: Path, parameters: list[str], mistakes: Mistakes
) -> ValidateSettings | None:
    def make(table: Mapping[str, Any]) -> ValidateSettings:
        return communities.checked(ValidateSettings.model_validate(table), folder, parameters)

    if (table := given.get("validate")) is None:
        return None
    if isinstance(table, ValidateSettings):  # checked again, since the parameters may be others
        table = {name: getattr(table, name) for name in table.model_fields_set}
    return _settings({"validate": table}, "validate", ValidateSettings, make, mistakes)


def _stray_key(key: str) -> str:
    homes: dict[str, Any] = {
        "waves": WaveSettings,
        "simulator": SimulatorSettings,
        "cluster": ClusterSettings,
        "posterior": PosteriorSettings,
    }
    for table, model in homes.items():
        if key in keys_of(model):
            return f"'{key}' belongs in the [{table}] table. Move it there"
    return unknown_key(key, STUDY_KEYS)


def _seed(given: object, mistakes: Mistakes) -> int:
    seed = plain(given)
    if isinstance(seed, float) and seed.is_integer():
        seed = int(seed)
    if isinstance(seed, bool) or not isinstance(seed, int) or not 0 <= seed < 2**63:
        mistakes.add("", f"seed is {shown(seed)}, but it must be a whole number from 0 to 2^63 - 1")
    return seed


def _entries(given: Mapping[str, Any], kind: str, folder: Path, mistakes: Mistakes) -> list[Entry]:
    source = given.get(kind)
    if isinstance(source, str | os.PathLike) or hasattr(source, "columns"):
        from .study_tables import table_entries

        if isinstance(source, str):
            source = source.replace("\\", "/")
        if isinstance(source, str | os.PathLike):
            source = folder / os.path.expanduser(source)
        with mistakes.catching(""):
            return table_entries(source, kind)
    elif isinstance(source, Mapping) and source:
        entries = []
        for name, value in source.items():
            if name in STUDY_KEYS and not isinstance(value, Mapping | list | tuple):
                mistakes.add(f"[{kind}]", unknown_key(name, ()))
            else:
                entries.append(Entry(name, value, f"{kind[:-1]} {shown(name)}"))
        return entries
    elif source is None or isinstance(source, Mapping):
        mistakes.add("", f"there are no {kind}. Under [{kind}], add a line like {_EXAMPLES[kind]}")
    else:
        mistakes.add(
            f"[{kind}]",
            f"must be a table of names, as in {_EXAMPLES[kind]}, or the path of a CSV file; "
            f"not {shown(source)}",
        )
    return []


def _settings(
    given: Mapping[str, Any], key: str, model: Any, make: Callable[..., Any], mistakes: Mistakes
) -> Any:
    """The settings made from the table ``key``, or None if it has mistakes."""
    table = given.get(key)
    if isinstance(table, model):
        return table
    with mistakes.catching(f"[{key}]", model):
        return make(settings_table(table, model, f"[{key}]", mistakes))
    return None


def _simulator(
    given: Mapping[str, Any], folder: Path, mistakes: Mistakes
) -> SimulatorSettings | None:
    source = given.get("simulator")
    if isinstance(source, Mapping | SimulatorSettings):
        return _settings(
            given,
            "simulator",
            SimulatorSettings,
            lambda table: SimulatorSettings.from_table(table, folder),
            mistakes,
        )
    if callable(source):
        with mistakes.catching("[simulator]", SimulatorSettings):
            return SimulatorSettings.from_table(source, folder)
    elif source is not None:
        mistakes.add(
            "[simulator]",
            'must be a function, or a table with a key such as python = "model.py:simulate"; '
            f"not {shown(source)}",
        )
    return None
