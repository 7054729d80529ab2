"""Turns a description of a simulator into something to call."""

import copy
import importlib
import importlib.util
import inspect
import pickle
import sys
import traceback
from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path
from types import FrameType
from typing import Any

from .external import Program
from .protocol import Simulator
from .seeding import seed_run

Run = Callable[[dict[str, float], int], Any]
"""One run, from parameters and a seed."""


class LoadError(Exception):
    """The simulator cannot be started."""


@dataclass(frozen=True)
class Recipe:
    """All that a process needs in order to run a simulator. Paths are absolute."""

    folder: Path
    source: str | bytes | None  # "/path/model.py:name", "module:name" or a pickled function
    command: tuple[str, ...] | None
    settings: bytes  # pickled, because they may refer to the model's own modules
    import_paths: tuple[Path, ...]
    linked: tuple[str, ...]  # what appears in a program's scratch folder, relative to `folder`
    parameter_names: tuple[str, ...]
    required: tuple[str, ...]
    timeout: float | None


def load(recipe: Recipe, scratch: Path) -> Run:
    """Import the model, which changes ``sys.path``, or find the program."""
    sys.path[:0] = map(str, recipe.import_paths)
    settings = pickle.loads(recipe.settings)
    if recipe.command is not None:
        return Program(
            recipe.command, settings, recipe.folder, recipe.linked, recipe.required, scratch
        )
    assert recipe.source is not None
    source = recipe.source
    return seeded(
        pickle.loads(source) if isinstance(source, bytes) else find_function(source), settings
    )


def seeded(simulate: Simulator, settings: dict[str, Any]) -> Run:
    _check_signature(simulate, settings)
    changeable = {key: v for key, v in settings.items() if isinstance(v, list | dict | set)}

    def run(parameters: dict[str, float], seed: int) -> Any:
        own = {**settings, **copy.deepcopy(changeable)} if changeable else settings
        return simulate(parameters, seed_run(seed), **own)

    return run


def _check_signature(simulate: Simulator, settings: dict[str, Any]) -> None:
    try:
        inspect.signature(simulate, follow_wrapped=False).bind({}, None, **settings)
    except ValueError:  # compiled functions may have no signature
        pass
    except TypeError as error:
        arguments = ", ".join(["parameters", "rng", *(f"{key}=..." for key in settings)])
        name = getattr(simulate, "__name__", "simulate")
        raise LoadError(f"it cannot be called as {name}({arguments}): {error}") from None


def package_root(file: Path) -> Path:
    """The folder from which a file is imported: above any package that holds it."""
    root = file.parent
    while (root / "__init__.py").is_file() and root.name.isidentifier():
        root = root.parent
    return root


def find_function(source: str) -> Simulator:
    place, _, name = source.rpartition(":")
    module = _import_file(Path(place)) if "/" in place else importlib.import_module(place)
    if not callable(simulate := getattr(module, name, None)):
        raise LoadError(f"{Path(place).name} has no function {name}")
    return simulate


def _import_file(file: Path) -> Any:
    *packages, name = file.relative_to(package_root(file)).with_suffix("").parts
    if packages and name.isidentifier():
        return importlib.import_module(".".join([*packages, name]).removesuffix(".__init__"))
    if name in sys.modules or not name.isidentifier():
        name = "wavematch_model"
    spec = importlib.util.spec_from_file_location(name, file)
    if spec is None or spec.loader is None:
        raise LoadError(f"{file.name} is not a Python file")
    sys.modules[name] = module = importlib.util.module_from_spec(spec)
    spec.loader.exec_module(module)
    return module


def _file_of(frame: FrameType) -> Path:
    code = frame.f_code
    if code.co_filename == "<dynamic-code>":  # what cloudpickle leaves of the name
        return Path(frame.f_globals.get("__file__") or code.co_name)
    return Path(code.co_filename)


def explain(error: BaseException) -> str:
    """An exception's type and message, and the line of the model that led to it."""
    frames = [
        (_file_of(frame), line)
        for frame, line in traceback.walk_tb(error.__traceback__)
        if frame.f_globals.get("__name__") not in (__name__, f"{__package__}.child")
        and not frame.f_code.co_filename.startswith("<frozen")
    ]
    libraries = Path(traceback.__file__).parent
    own = [
        (file, line)
        for file, line in frames
        if not file.is_relative_to(libraries)
        and not {"site-packages", "dist-packages"} & set(file.parts)
        and file.suffix not in (".pyx", ".pxi")
    ]
    try:
        message = str(error)[:1000]
    except Exception:
        message = ""
    text = f"{type(error).__name__}: {message}" if message else type(error).__name__
    if not frames:
        return text
    file, line = (own or frames)[-1]
    return f"{text} ({file.name}:{line})"
