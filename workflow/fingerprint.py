"""Digests of what determines a simulator's runs, by which a resume notices a change."""

import dataclasses
import datetime
import dis
import functools
import hashlib
import importlib.util
import os
import sys
from collections.abc import Iterable, Mapping, Sequence
from enum import Enum
from pathlib import Path, PurePath
from types import FunctionType, MethodType, ModuleType
from typing import Any

import numpy as np

from .code_digest import canonical, function_text, nested
from .command_files import named_paths
from .local_modules import (
    import_paths,
    is_installed,
    local_file,
    model_files,
    module_files,
    parse,
    with_imports,
)
from .shipping import walk
from .simulator_settings import SimulatorSettings

_WRITTEN_SUFFIXES = (".log", ".out", ".err")
_PLAIN = (type(None), bool, int, float, complex, str, bytes, range, datetime.date, datetime.time)


def fingerprint(simulator: SimulatorSettings) -> dict[str, str]:
    """A digest for each thing that determines the runs, under a label that a user can read."""
    folder, python = simulator.folder, simulator.python
    roots = import_paths(simulator)
    values = _Values(roots)
    files = [file for path in simulator.listed_files() for file in walk(path)]
    texts = {"settings": values.text(simulator.settings)}
    if simulator.builtin is not None:
        texts["bundled model"] = _bundled_model(simulator.builtin)
    elif simulator.command is not None:
        words = list(simulator.command)
        if words[0] == sys.executable or is_installed(Path(words[0])):
            words[0] = Path(words[0]).name
        for position, option, path in named_paths(simulator.command, folder):
            words[position] = option + _label(path, [folder])
            if path.is_file() and path.suffix not in _WRITTEN_SUFFIXES:
                files += with_imports([path], [path.parent])
        texts["command"] = ascii(words)
    elif isinstance(python, str):
        source, _, name = python.rpartition(":")
        files += (own := model_files(simulator))
        texts["function"] = f"{Path(source).name}:{name}"
        if not own and (installed := _installed_module(source)):
            texts[f"module {source}"] = _file_digest(installed)
    else:
        texts["function"] = values.text(python)
    texts |= values.named
    digests = {label: _digest(text.encode()) for label, text in texts.items()}
    for file in [*files, *with_imports(values.files, roots)]:
        label, digest = f"file {_label(file, [folder, *roots])}", _file_digest(file)
        while digests.setdefault(label, digest) != digest:  # the same name in another folder
            label += "'"
    return digests


def _digest(data: bytes) -> str:
    return hashlib.sha256(data).hexdigest()[:32]


def _file_digest(file: Path) -> str:
    if (tree := parse(file)) is not None:
        return _digest(canonical(tree).encode())
    with file.open("rb") as stream:
        return hashlib.file_digest(stream, "sha256").hexdigest()[:32]


def _label(file: Path, roots: Sequence[Path]) -> str:
    file = Path(os.path.normpath(file))
    return str(file.relative_to(roots[0])) if file.is_relative_to(roots[0]) else file.name


def _bundled_model(name: str) -> str:
    """Its name and its own code, so that an upgrade matters only if it changes this model."""
    from ..simulators import builtin

    shared = Path(builtin.__file__)
    module = builtin.BUILTINS[name].partition(":")[0].rpartition(".")[2]
    files = with_imports([shared.with_name(f"{module}.py")], [])
    return ascii([name, *(_file_digest(file) for file in files if file.stem.startswith(module))])


def _installed_module(name: str) -> Path | None:
    top = name.partition(".")[0]
    try:
        spec = importlib.util.find_spec(top)
    except (ImportError, ValueError):
        return None
    if spec is None or not spec.has_location or spec.origin is None:
        return None
    root = Path(spec.origin).parents[1 if spec.submodule_search_locations else 0]
    return next(reversed(module_files(name, [root])), None)


class _Values:
    """Describes objects in text that is the same in every process.

    The user's own functions and classes are followed. What comes from a library is only named.
    """

    def __init__(self, roots: Sequence[Path]) -> None:
        self.named: dict[str, str] = {}  # the global and enclosing names that functions use
        self.files: list[Path] = []
        self._roots = roots
        self._open: set[int] = set()
        self._followed: set[int] = set()

    def text(self, value: Any) -> str:
        if isinstance(value, np.generic):
            value = value.item()
        if isinstance(value, Enum):
            return f"{value.name}={self.text(value.value)}"
        if isinstance(value, _PLAIN):
            return ascii(value)
        if id(value) in self._open:
            return "itself"
        self._open.add(id(value))
        try:
            return self._compound(value)
        finally:
            self._open.discard(id(value))

    def _all(self, values: Iterable[Any]) -> list[str]:
        return [self.text(value) for value in values]

    def _compound(self, value: Any) -> str:
        if isinstance(value, list | tuple):
            return f"[{','.join(self._all(value))}]"
        if isinstance(value, set | frozenset):
            return f"{{{','.join(sorted(self._all(value)))}}}"
        if isinstance(value, Mapping):
            return f"{{{','.join(sorted(self._all(value.items())))}}}"
        if isinstance(value, np.ndarray):
            if value.dtype.hasobject:
                return self.text(value.tolist())
            return f"{value.dtype}{value.shape}{_digest(value.tobytes())}"
        if isinstance(value, PurePath):
            return value.name
        if isinstance(value, ModuleType):
            self.files += filter(None, [local_file(value)])
            return value.__name__
        if isinstance(value, FunctionType):
            return self._function(value)
        if isinstance(value, MethodType):
            return self.text([value.__func__, value.__self__])
        if isinstance(value, functools.partial):
            return self.text([value.func, value.args, value.keywords])
        if isinstance(value, property):
            return self.text(value.fget)
        if isinstance(value, type):
            return self._class(value)
        return self._instance(value)

    def _instance(self, value: Any) -> str:
        kind = type(value)
        if kind.__module__.startswith("pandas") and hasattr(value, "to_csv"):
            return _digest(value.to_csv().encode())
        if dataclasses.is_dataclass(kind):
            fields = {f.name: getattr(value, f.name, None) for f in dataclasses.fields(kind)}
            return self.text([kind, fields])
        if _is_own(kind) or kind.__name__ in ("SimpleNamespace", "Namespace"):
            return self.text([kind, getattr(value, "__dict__", None)])
        if hasattr(value, "__wrapped__"):  # compiled or cached functions, and static methods
            return self.text(value.__wrapped__)
        return str(getattr(value, "__name__", kind.__name__))

    def _class(self, kind: type) -> str:
        if not _is_own(kind):
            return kind.__name__
        members = {
            name: member
            for name, member in vars(kind).items()
            if not name.startswith(("__", "_abc"))
            or (
                name in ("__init__", "__call__", "__post_init__")
                and getattr(getattr(member, "__code__", None), "co_filename", "") != "<string>"
            )
        }
        return self.text([members, kind.__bases__])

    def _function(self, function: FunctionType) -> str:
        code, namespace = function.__code__, function.__globals__
        if not _is_own(function) or is_installed(Path(code.co_filename)):
            wrapped = getattr(function, "__wrapped__", None)
            return function.__qualname__ if wrapped is None else self.text(wrapped)
        if id(function) not in self._followed:
            self._followed.add(id(function))
            for name, value in self._used_by(function).items():
                if isinstance(value, ModuleType):
                    self.text(value)
                    continue
                label, text = f"{name}, which the function uses", self.text(value)
                if self.named.setdefault(label, text) != text:
                    self.named[label] += text
        defaults = self.text([function.__defaults__, function.__kwdefaults__])
        return function_text(code, namespace) + defaults

    def _used_by(self, function: FunctionType) -> dict[str, Any]:
        used = {}
        for part in nested(function.__code__):
            for step in dis.get_instructions(part):
                name = step.argval
                if step.opname == "IMPORT_NAME" and name:
                    self.files += module_files(name, self._roots)
                elif step.opname in ("LOAD_GLOBAL", "LOAD_NAME") and name in function.__globals__:
                    used[name] = function.__globals__[name]
        cells = zip(function.__code__.co_freevars, function.__closure__ or (), strict=True)
        for name, cell in cells:
            try:
                used[name] = cell.cell_contents
            except ValueError:  # not yet assigned
                continue
        return {name: used[name] for name in sorted(used) if not name.startswith(("__", "@"))}


def _is_own(thing: Any) -> bool:
    module = sys.modules.get(thing.__module__ or "")
    return module is None or thing.__module__ == "__main__" or local_file(module) is not None
