"""Packs a simulator and its files, so that workers need no shared disk."""

import io
import os
import sys
from collections.abc import Callable, Iterator, Sequence
from contextlib import suppress
from itertools import islice
from pathlib import Path
from types import ModuleType
from typing import Any

import cloudpickle

from ..simulators.loading import Recipe
from .command_files import named_paths
from .errors import InputError
from .local_modules import import_paths, local_file, model_files, module_files, with_imports
from .shipment import File, Shipment
from .simulator_settings import SimulatorSettings

NEIGHBOUR_BYTES = 5_000_000  # for one file or one folder
NEIGHBOUR_FILES = 200  # in one folder
ALL_NEIGHBOUR_BYTES = 20_000_000
ALL_NEIGHBOUR_FILES = 2000
NEEDED_BYTES = 500_000_000

_SKIPPED_NAMES = ("__pycache__", "node_modules", "site-packages", "renv", "dask-worker-space")
_SKIPPED_SUFFIXES = (".zarr", ".pem", ".key", ".ipynb", ".log", ".pyc")
_SKIPPED_MARKS = ("zarr.json", ".zgroup", "pyvenv.cfg", "conda-meta")


def pack(
    simulator: SimulatorSettings, parameter_names: Sequence[str], required: Sequence[str]
) -> Shipment:
    """A snapshot of the simulator as it is now."""
    recipe, needed = make_recipe(simulator, parameter_names, required)
    homes = [simulator.folder]
    if simulator.model_file is not None:
        homes.append(simulator.model_file.parent)
    files, room = {}, NEEDED_BYTES
    for path in needed:
        try:
            files[path] = File.read(path, needed=True, send=path.stat().st_size <= room)
        except OSError as error:
            raise InputError(f"The simulator's file {path} cannot be read: {error}") from None
        room -= len(files[path].data or b"")
    for path in _neighbours(homes) if simulator.builtin is None else ():
        with suppress(OSError):
            files.setdefault(path, File.read(path, needed=False, send=True))
    named = named_paths(simulator.command or (), simulator.folder)
    inode = simulator.folder.stat().st_ino
    return Shipment(recipe, files, tuple(named), inode, standalone=simulator.builtin is not None)


def make_recipe(
    simulator: SimulatorSettings,
    parameter_names: Sequence[str],
    required: Sequence[str],
    *,
    pickled: bool = True,
) -> tuple[Recipe, list[Path]]:
    """How to run the simulator on this machine, and the files that it is known to need."""
    folder, python = simulator.folder, simulator.python
    roots = import_paths(simulator) if python is not None else []
    try:
        listed = [Path(os.path.normpath(path)) for path in simulator.listed_files()]
    except ValueError as error:
        raise InputError(str(error)) from None
    settings, needed = _pickle(simulator.settings, "settings", roots)
    source: str | bytes | None = None
    command = None
    if simulator.command is not None:
        command = list(simulator.command)
        for position, option, path in named_paths(command, folder):
            command[position] = f"{option}{path}"
            needed += with_imports([path], [path.parent]) if path.is_file() else []
    elif simulator.builtin is not None:
        from ..simulators.builtin import BUILTINS

        source = BUILTINS[simulator.builtin]
    elif isinstance(python, str):
        place, _, name = python.rpartition(":")
        source = f"{simulator.model_file}:{name}" if simulator.names_a_file else f"{place}:{name}"
        needed += model_files(simulator)
    elif python is not None and pickled:
        source, modules = _pickle_function(python, roots)
        needed += modules
    recipe = Recipe(
        folder=folder,
        source=source,
        command=None if command is None else tuple(command),
        settings=settings,
        import_paths=tuple(roots),
        linked=tuple(str(p.relative_to(folder)) for p in listed if folder in p.parents),
        parameter_names=tuple(parameter_names),
        required=tuple(required),
        timeout=simulator.timeout,
    )
    return recipe, list(dict.fromkeys([*needed, *(file for p in listed for file in walk(p))]))


def _pickle_function(function: Callable[..., Any], roots: list[Path]) -> tuple[bytes, list[Path]]:
    """By value if the function is the user's own, so that its module need not be imported."""
    inner = getattr(function, "func", function)
    module = sys.modules.get(getattr(inner, "__module__", ""))
    if module is None or (file := local_file(module)) is None:
        return _pickle(function, "function", roots)
    imported = with_imports([file], roots)[1:]  # a function may import when it is called
    registered = module.__name__ in cloudpickle.list_registry_pickle_by_value()
    cloudpickle.register_pickle_by_value(module)
    try:
        data, files = _pickle(function, "function", roots)
        return data, files + imported
    except InputError:  # it uses something, such as a C library, that only an import can make
        pass
    finally:
        if not registered:
            cloudpickle.unregister_pickle_by_value(module)
    return _pickle(function, "function", roots)


def _pickle(value: Any, what: str, roots: list[Path]) -> tuple[bytes, list[Path]]:
    """The pickle, and the user's own modules that it refers to."""
    names: set[str] = set()

    class Pickler(cloudpickle.Pickler):
        def reducer_override(self, part: Any) -> Any:
            reduced = super().reducer_override(part)
            if isinstance(part, ModuleType):
                names.add(part.__name__)
            elif reduced is NotImplemented and callable(part):
                names.add(str(getattr(part, "__module__", "")))
            return reduced

    stream = io.BytesIO()
    try:
        Pickler(stream).dump(value)
    except Exception as error:
        raise InputError(
            f"The simulator's {what} cannot be sent to workers: {error}. Create that object "
            'inside the function, or put the model in a file and name it as "model.py:simulate".'
        ) from None
    own = [name for name in sorted(names - {"__main__"}) if local_file(sys.modules.get(name))]
    return stream.getvalue(), with_imports((f for n in own for f in module_files(n, roots)), roots)


def walk(path: Path) -> Iterator[Path]:
    """A file, or the files in a folder, less hidden ones, stores and environments."""
    if path.is_file():
        yield path
    else:
        for entry in _entries(path):
            if entry.is_file() or not entry.is_symlink():
                yield from walk(entry)


def _entries(folder: Path) -> list[Path]:
    try:
        names = sorted(os.listdir(folder))
    except OSError:
        return []
    return [
        folder / name
        for name in names
        if not name.startswith(".")
        and name not in _SKIPPED_NAMES
        and not name.endswith(_SKIPPED_SUFFIXES)
        and os.access(folder / name, os.R_OK)
        and not any(os.path.exists(folder / name / mark) for mark in _SKIPPED_MARKS)
    ]


def _neighbours(homes: Sequence[Path]) -> list[Path]:
    """Small files and small folders, the smallest first, until the allowance is spent."""
    groups = []
    for home in dict.fromkeys(homes):
        for entry in _entries(home)[:ALL_NEIGHBOUR_FILES]:
            with suppress(OSError):
                files = list(islice(walk(entry), NEIGHBOUR_FILES + 1))
                size = sum(file.stat().st_size for file in files)
                if len(files) <= NEIGHBOUR_FILES and size <= NEIGHBOUR_BYTES:
                    groups.append((entry.is_dir(), size, files))
    chosen: list[Path] = []
    room = ALL_NEIGHBOUR_BYTES
    for _, size, files in sorted(groups):
        if size <= room and len(chosen) + len(files) <= ALL_NEIGHBOUR_FILES:
            chosen += files
            room -= size
    return chosen
