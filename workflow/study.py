"""The study: what to vary, what to match, and with which simulator."""

import os
from collections.abc import Callable, Mapping
from dataclasses import asdict
from pathlib import Path
from typing import TYPE_CHECKING, Any, NoReturn, TypeAlias

import numpy as np
from numpy.typing import ArrayLike, NDArray

from .cluster_settings import ClusterSettings
from .errors import InputError
from .simulator_settings import SimulatorSettings
from .study_entries import Entry, Parameter, Target, make_parameters, make_targets
from .study_file import read_study_file
from .study_mistakes import (
    STUDY_KEYS,
    Mistakes,
    keys_of,
    plain,
    settings_table,
    shown,
    unknown_key,
)
from .wave_settings import WaveSettings

if TYPE_CHECKING:
    import pandas as pd

__all__ = ["Parameter", "Study", "Target", "load_study"]

Entries: TypeAlias = "Mapping[str, Any] | pd.DataFrame | str | os.PathLike[str]"

_EXAMPLES = {
    "parameters": "beta = { min = 0.1, max = 0.5 }",
    "targets": "peak = { value = 150, sd = 20 }",
}


class Study:
    """A calibration problem. It is checked when made, and cannot be changed afterwards.

    Args:
        parameters: Each name with ``(min, max)`` or ``{"min", "max", "scale"}``; or a DataFrame
            or a table's path, with those columns and ``name``.
        targets: Each name with ``{"value", "sd"}`` or a 95% interval ``{"min", "max"}``, and
            optionally ``"discrepancy_sd"`` and ``"discrepancy_share"``; or a DataFrame or a path.
            Lists of values under the name ``I`` stand for the targets ``I[0]``, ``I[1]`` and so
            on, or for the positions listed in ``"index"``.
        simulator: A function ``simulate(parameters, rng)``, or the keys of a study file's
            ``[simulator]`` table. None if the runs are made elsewhere.
        waves: The keys of the ``[waves]`` table.
        cluster: The keys of the ``[cluster]`` table.
        seed: The source of every random number in the study.

    Raises:
        InputError: Listing every mistake found.
    """

    seed: int
    parameters: dict[str, Parameter]
    targets: dict[str, Target]
    simulator: SimulatorSettings | None
    waves: WaveSettings
    cluster: ClusterSettings

    def __init__(
        self,
        *,
        parameters: Entries,
        targets: Entries,
        simulator: Callable[..., Any] | Mapping[str, Any] | SimulatorSettings | None = None,
        waves: Mapping[str, Any] | WaveSettings | None = None,
        cluster: Mapping[str, Any] | ClusterSettings | None = None,
        seed: int = 1,
    ) -> None:
        given = {
            "seed": seed,
            "simulator": simulator,
            "parameters": parameters,
            "targets": targets,
            "waves": waves,
            "cluster": cluster,
        }
        self.__dict__.update(_checked(given, None))

    def to_unit(self, values: ArrayLike) -> NDArray[np.float64]:
        """Points, a column per parameter, mapped so that each range becomes 0 to 1.

        A value of 0 or less on a log scale maps to minus infinity.
        """
        low, high, log = self._box()
        start, end = _warp(low, log), _warp(high, log)
        return (_warp(self._points(values), log) - start) / (end - start)

    def from_unit(self, unit: ArrayLike) -> NDArray[np.float64]:
        """The inverse of :meth:`to_unit`. The result always lies within the ranges."""
        low, high, log = self._box()
        start, end = _warp(low, log), _warp(high, log)
        shares = self._points(unit)
        values = start + shares * (end - start)
        values[..., log] = np.exp(values[..., log])
        np.copyto(values, low, where=shares <= 0)
        np.copyto(values, high, where=shares >= 1)
        return np.clip(values, low, high, out=values)

    def to_dict(self) -> dict[str, Any]:
        """Plain data for JSON. ``Study(**data)`` is this study without simulator and cluster."""
        return {
            "seed": self.seed,
            "parameters": {name: asdict(item) for name, item in self.parameters.items()},
            "targets": {name: asdict(item) for name, item in self.targets.items()},
            "waves": self.waves.model_dump(),
        }

    def replace(self, **changes: Any) -> "Study":
        """A copy with some arguments changed. ``waves={"max": 3}`` keeps the other wave keys."""
        if isinstance(changes.get("waves"), Mapping):
            changes["waves"] = {**self.waves.model_dump(exclude_unset=True), **changes["waves"]}
        return _assemble({key: getattr(self, key) for key in STUDY_KEYS} | changes, None)

    def _box(self) -> tuple[NDArray[np.float64], NDArray[np.float64], NDArray[np.bool_]]:
        ranges = self.parameters.values()
        return (
            np.array([item.min for item in ranges]),
            np.array([item.max for item in ranges]),
            np.array([item.scale == "log" for item in ranges]),
        )

    def _points(self, given: ArrayLike) -> NDArray[np.float64]:
        points = np.asarray(given, dtype=np.float64)
        if points.shape[-1:] != (len(self.parameters),):
            raise InputError(
                f"Points need a column for each of the {_listing(self.parameters, 'parameter')}, "
                f"but their shape is {points.shape}."
            )
        return points

    def __setattr__(self, name: str, value: object) -> NoReturn:
        raise AttributeError(f"A study cannot be changed. Use study.replace({name}=...).")

    def __delattr__(self, name: str) -> NoReturn:
        raise AttributeError("A study cannot be changed. Use study.replace(...).")

    def __eq__(self, other: object) -> bool:
        if not isinstance(other, Study):
            return NotImplemented
        return self.__dict__ == other.__dict__ and list(self.parameters) == list(other.parameters)

    def __hash__(self) -> int:
        return hash((self.seed, *self.parameters.items()))

    def __repr__(self) -> str:
        parts = [_listing(self.parameters, "parameter"), _listing(self.targets, "target")]
        if self.simulator is None:
            parts.append("no simulator")
        return f"<Study of {', '.join(parts)}, seed {self.seed}>"


def load_study(path: str | os.PathLike[str]) -> Study:
    """Read a TOML file, or the ``study.toml`` in a folder. Paths in it are relative to the file."""
    if not isinstance(path, str | os.PathLike):
        raise InputError(f"Give the path of a study file, not {shown(path)}.")
    file = Path(os.path.expanduser(path))
    if os.path.isdir(file):
        file /= "study.toml"
    return _assemble(read_study_file(file), file)


class _ReadOnly(dict[str, Any]):
    """Unlike a mapping proxy, this can be pickled and is a ``dict`` to other libraries."""

    def _refuse(self, *args: Any, **kwargs: Any) -> NoReturn:
        raise TypeError("A study cannot be changed. Use study.replace(...).")

    __setitem__ = __delitem__ = __ior__ = clear = pop = popitem = setdefault = update = _refuse

    def __reduce__(self) -> tuple[Any, ...]:
        return type(self), (dict(self),)


def _assemble(given: Mapping[str, Any], file: Path | None) -> Study:
    study = Study.__new__(Study)
    study.__dict__.update(_checked(given, file))
    return study


def _checked(given: Mapping[str, Any], file: Path | None) -> dict[str, Any]:
    """The attributes of a study, or an ``InputError`` that lists every mistake."""
    folder = file.parent if file else Path()
    mistakes = Mistakes()
    for key in given:
        if key not in STUDY_KEYS:
            mistakes.add("", _stray_key(key))
    seed = _seed(given.get("seed", 1), mistakes)

    before = len(mistakes)
    parameters = make_parameters(_entries(given, "parameters", folder, mistakes), mistakes)
    targets = make_targets(_entries(given, "targets", folder, mistakes), mistakes)
    names_complete = len(mistakes) == before
    for name in parameters:
        if name in targets:
            mistakes.add("", f"'{name}' names both a parameter and a target. Rename one")

    waves = _settings(given, "waves", WaveSettings, WaveSettings.model_validate, mistakes)
    if waves and names_complete and waves.nth > len(targets):
        cause = f"nth is {waves.nth}, but it must be at most the number of targets, {len(targets)}"
        mistakes.add("[waves]", cause)
    cluster = _settings(
        given,
        "cluster",
        ClusterSettings,
        lambda table: ClusterSettings.from_table(table, folder.absolute()),
        mistakes,
    )
    simulator = _simulator(given, folder.absolute(), mistakes)
    if simulator is not None and names_complete:
        with mistakes.catching("[simulator]"):
            simulator.check(list(parameters), list(targets))

    mistakes.raise_any(str(file) if file else None)
    return {
        "seed": seed,
        "simulator": simulator,
        "parameters": _ReadOnly(parameters),
        "targets": _ReadOnly(targets),
        "waves": waves,
        "cluster": cluster,
    }


def _stray_key(key: str) -> str:
    homes: dict[str, Any] = {
        "waves": WaveSettings,
        "simulator": SimulatorSettings,
        "cluster": ClusterSettings,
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


def _warp(values: NDArray[np.float64], log: NDArray[np.bool_]) -> NDArray[np.float64]:
    warped = values.copy()
    with np.errstate(divide="ignore"):
        warped[..., log] = np.log(np.maximum(values[..., log], 0))
    return warped


def _listing(names: Mapping[str, Any], noun: str) -> str:
    first = ", ".join(list(names)[:6]) + (", ..." if len(names) > 6 else "")
    return f"{len(names)} {noun}{'s' * (len(names) != 1)} ({first})"
