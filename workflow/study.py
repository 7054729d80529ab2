"""The study: what to vary, what to match, and with which simulator."""

import os
from collections.abc import Callable, Mapping
from dataclasses import asdict
from pathlib import Path
from typing import TYPE_CHECKING, Any, NoReturn, TypeAlias

import numpy as np
from numpy.typing import ArrayLike, NDArray

from ..emulators.box import Box
from ..inference.families import Prior
from .analysis_settings import PosteriorSettings, ValidateSettings, VerifySettings
from .cluster_settings import ClusterSettings
from .errors import InputError
from .simulator_settings import SimulatorSettings
from .study_checks import checked
from .study_entries import Parameter, Target
from .study_file import read_study_file
from .study_mistakes import STUDY_KEYS, shown
from .wave_settings import WaveSettings

if TYPE_CHECKING:
    import pandas as pd

__all__ = ["Parameter", "Study", "Target", "load_study"]

Entries: TypeAlias = "Mapping[str, Any] | pd.DataFrame | str | os.PathLike[str]"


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
        priors: For some parameters, ``{"family", ...}``. The others are flat over their range.
        posterior, verify, validate: The keys of the tables for those commands. A study with
            `validate` needs no targets.

    Raises:
        InputError: Listing every mistake found.
    """

    seed: int
    parameters: dict[str, Parameter]
    targets: dict[str, Target]
    simulator: SimulatorSettings | None
    waves: WaveSettings
    cluster: ClusterSettings
    priors: dict[str, Prior]
    posterior: PosteriorSettings
    verify: VerifySettings
    validate: ValidateSettings | None

    def __init__(
        self,
        *,
        parameters: Entries,
        targets: "Entries | None" = None,
        simulator: Callable[..., Any] | Mapping[str, Any] | SimulatorSettings | None = None,
        waves: Mapping[str, Any] | WaveSettings | None = None,
        cluster: Mapping[str, Any] | ClusterSettings | None = None,
        seed: int = 1,
        priors: Mapping[str, Any] | None = None,
        posterior: Mapping[str, Any] | PosteriorSettings | None = None,
        verify: Mapping[str, Any] | VerifySettings | None = None,
        validate: Mapping[str, Any] | ValidateSettings | None = None,
    ) -> None:
        given = {
            "seed": seed,
            "simulator": simulator,
            "parameters": parameters,
            "targets": targets,
            "waves": waves,
            "cluster": cluster,
            "priors": priors,
            "posterior": posterior,
            "verify": verify,
            "validate": validate,
        }
        self.__dict__.update(checked(given, None))

    def to_unit(self, values: ArrayLike) -> NDArray[np.float64]:
        """Points, a column per parameter, mapped so that each range becomes 0 to 1.

        A value of 0 or less on a log scale maps to minus infinity.
        """
        return box_of(self).to_unit(self._points(values))

    def from_unit(self, unit: ArrayLike) -> NDArray[np.float64]:
        """The inverse of :meth:`to_unit`. The result always lies within the ranges."""
        return box_of(self).from_unit(self._points(unit))

    def to_dict(self) -> dict[str, Any]:
        """Plain data for JSON.

        ``Study(**data)`` is this study without `simulator`, `cluster`, `posterior` and `verify`.
        """
        optional = {
            "priors": {name: prior.table() for name, prior in self.priors.items()},
            "validate": self.validate and self.validate.model_dump(),
        }
        return {
            "seed": self.seed,
            "parameters": {name: asdict(item) for name, item in self.parameters.items()},
            "targets": {name: asdict(item) for name, item in self.targets.items()},
            "waves": self.waves.model_dump(),
            **{key: table for key, table in optional.items() if table},
        }

    def replace(self, **changes: Any) -> "Study":
        """A copy with some arguments changed. ``waves={"max": 3}`` keeps the other wave keys.

        So it is with `posterior`, `verify` and `validate`.
        """
        for key in ("waves", "posterior", "verify", "validate"):
            if isinstance(changes.get(key), Mapping) and (old := getattr(self, key)):
                kept = {name: getattr(old, name) for name in old.model_fields_set}
                changes[key] = {**kept, **changes[key]}
        return _assemble({key: getattr(self, key) for key in STUDY_KEYS} | changes, None)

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


def box_of(study: Study) -> Box:
    ranges = study.parameters.values()
    return Box(
        np.array([item.min for item in ranges]),
        np.array([item.max for item in ranges]),
        np.array([item.scale == "log" for item in ranges]),
    )


def simulator_of(study: Study) -> SimulatorSettings:
    if study.simulator is None:
        raise InputError(
            "The study has no simulator. Add a [simulator] table, or make the runs elsewhere "
            "with `wavematch propose` and `wavematch ingest`."
        )
    return study.simulator


def with_targets(study: Study) -> Study:
    if not study.targets:
        raise InputError(
            "The study has no targets, so it serves `wavematch validate` alone. Add a [targets] "
            "table to calibrate it."
        )
    return study


def _assemble(given: Mapping[str, Any], file: Path | None) -> Study:
    study = Study.__new__(Study)
    study.__dict__.update(checked(given, file))
    return study


def _listing(names: Mapping[str, Any], noun: str) -> str:
    first = ", ".join(list(names)[:6]) + (", ..." if len(names) > 6 else "")
    return f"{len(names)} {noun}{'s' * (len(names) != 1)} ({first})"
