"""From a study's ``summaries`` setting to a function of data sets."""

from collections.abc import Callable, Sequence
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from ..emulators.arrays import Floats, Ints
from ..inference.summaries import Summarise, binned, cumulative
from ..simulators.loading import LoadError, explain, find_function, package_root
from ..simulators.outputs import series_in
from .analysis_settings import SUMMARIES
from .errors import InputError
from .fingerprint import fingerprint
from .runner import own_imports
from .simulator_settings import SimulatorSettings

Source = str | Callable[..., Any]


def _groups(targets: Sequence[str]) -> dict[str, Ints | int]:
    """The column of each single target, and the columns of each series in order."""
    place, series = {name: column for column, name in enumerate(targets)}, series_in(targets)
    elements = {name for members in series.values() for name in members.values()}
    found: dict[str, Ints | int] = {name: place[name] for name in targets if name not in elements}
    return found | {
        name: np.array([place[n] for n in own.values()]) for name, own in series.items()
    }


def own_function(source: Source, what: str) -> SimulatorSettings:
    """A user's function, checked, in the form that ships it to workers and notices its changes."""
    try:
        settings = SimulatorSettings.from_table({"python": source}, Path())
        if settings.names_a_file and settings.model_file:
            place = f"{settings.model_file.name}:{str(source).rpartition(':')[2]}"
            settings = SimulatorSettings.from_table({"python": place}, settings.model_file.parent)
        settings.check([], [])
    except ValueError as error:
        raise InputError(f"Cannot use {source} as {what}: {error}.") from None
    return settings


def summaries_key(source: Source, bins: int) -> Any:
    if source in SUMMARIES:
        return [source, bins]
    return fingerprint(own_function(source, "summaries"))


def summariser(source: Source, targets: Sequence[str], bins: int) -> Summarise:
    groups = _groups(targets)
    series = [np.atleast_1d(columns) for columns in groups.values()]
    if source == "plain":
        return np.asarray
    if source not in SUMMARIES:
        return partial(_own, _load(source), groups)
    if all(len(columns) == 1 for columns in series):
        raise InputError(
            f'summaries = "{source}" works on series, such as the targets I[0], I[1] and so on, '
            'and this study has none. Use "plain".'
        )
    return (
        partial(binned, series=series, bins=bins)
        if source == "binned"
        else partial(cumulative, series=series)
    )


def _load(source: Source) -> Callable[..., Any]:
    if callable(source):
        return source
    file = own_function(source, "summaries").model_file
    roots = [package_root(file)] if file else []
    try:
        with own_imports(roots, search=True):
            return find_function(f"{file}:{source.rpartition(':')[2]}" if file else source)
    except Exception as error:
        cause = error if isinstance(error, LoadError) else explain(error)
        raise InputError(f"Cannot load the summaries {source}: {cause}") from None


def _own(function: Callable[..., Any], groups: dict[str, Ints | int], data: Floats) -> Floats:
    def numbers(row: Floats) -> Floats:
        result = function({name: row[columns] for name, columns in groups.items()})
        parts = result.values() if isinstance(result, dict) else [result]
        return np.concatenate([np.ravel(part) for part in parts]).astype(np.float64)

    try:
        summaries = np.array([numbers(row) for row in data])
    except Exception as error:
        raise InputError(
            f"The summaries failed: {explain(error)}. They take a dict of the targets, and must "
            "return equally many numbers each time."
        ) from None
    if not summaries.size or not np.isfinite(summaries).all():
        raise InputError(
            "The summaries returned nothing, NaN or infinity. The data that they are given include "
            "observation error, so a count may be below zero."
        )
    return summaries
