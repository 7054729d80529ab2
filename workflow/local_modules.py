"""Finds the user's own code that a simulator depends on, without running any of it."""

import ast
import site
import sys
import sysconfig
from collections.abc import Iterable, Iterator, Sequence
from functools import cache
from pathlib import Path
from types import ModuleType

from ..simulators.loading import package_root
from .simulator_settings import SimulatorSettings

_OWN_PACKAGE = __name__.partition(".")[0]


@cache
def _libraries() -> list[Path]:
    places = [sysconfig.get_path(name) for name in ("stdlib", "platstdlib", "scripts")]
    return [Path(place).resolve() for place in (*places, *site.getsitepackages())]


def is_installed(path: Path) -> bool:
    return bool({"site-packages", "dist-packages"} & set(path.parts)) or any(
        path.is_relative_to(library) for library in _libraries()
    )


def local_file(module: ModuleType | None) -> Path | None:
    """The source of a module that is the user's own."""
    name = getattr(module, "__file__", None)
    if module is None or not name or module.__name__.partition(".")[0] == _OWN_PACKAGE:
        return None
    file = Path(name).resolve()
    return None if is_installed(file) or not file.is_file() else file


def import_paths(simulator: SimulatorSettings) -> list[Path]:
    """The folders in which the simulator's own modules are looked for, in order."""
    paths = [simulator.folder]
    if simulator.names_a_file and (file := simulator.model_file) is not None:
        paths[:0] = [package_root(file), file.parent]
    others = (Path(entry).resolve() for entry in sys.path)
    paths += [path for path in others if path.is_dir() and not is_installed(path)]
    return list(dict.fromkeys(paths))


def module_files(name: str, roots: Sequence[Path]) -> list[Path]:
    """The files that importing ``name`` would run: its packages', then its own."""
    parts = name.split(".")
    if parts[0] == _OWN_PACKAGE:
        return []
    for root in roots:
        files = []
        for part in parts:
            root = root / part
            places = [root / "__init__.py", root.with_name(f"{part}.py")]
            files += [place for place in places if place.is_file()][:1]
        if files:
            return files
    return []


def with_imports(files: Iterable[Path], roots: Sequence[Path]) -> list[Path]:
    """These files, and every file under ``roots`` that they import, however indirectly."""
    found = list(dict.fromkeys(files))
    for file in found:
        for name, within in _imports(file):
            found += [new for new in module_files(name, within or roots) if new not in found]
    return found


def _imports(file: Path) -> Iterator[tuple[str, list[Path]]]:
    if (tree := parse(file)) is None:
        return
    for node in ast.walk(tree):
        if isinstance(node, ast.Import):
            yield from ((alias.name, []) for alias in node.names)
        elif isinstance(node, ast.ImportFrom):
            within = list(file.parents[node.level - 1 : node.level]) if node.level else []
            for alias in node.names:
                yield ".".join(filter(None, (node.module, alias.name))), within


def parse(file: Path) -> ast.Module | None:
    """A Python file's code, less any block that runs only when it is a script."""
    try:
        tree = ast.parse(file.read_bytes()) if file.suffix == ".py" else None
    except (SyntaxError, ValueError, OSError):
        return None
    if tree is not None:
        tree.body = [
            kept
            for node in tree.body
            for kept in (
                node.orelse
                if isinstance(node, ast.If) and ast.unparse(node.test) == "__name__ == '__main__'"
                else [node]
            )
        ]
    return tree


def model_files(simulator: SimulatorSettings) -> list[Path]:
    """For a simulator given as text, the user's own files that it consists of."""
    roots = import_paths(simulator)
    source = str(simulator.python).rpartition(":")[0]
    files = [] if simulator.names_a_file else module_files(source, roots)
    if (file := simulator.model_file) is not None:
        packages = [up for up in file.parents if package_root(file) in up.parents]
        files += [file, *(package / "__init__.py" for package in packages)]
    return with_imports(files, roots)
