"""Which words of an external program's command are the user's files."""

import os
import shutil
from collections.abc import Sequence
from pathlib import Path
from typing import NamedTuple

SCRIPTS = frozenset({".r", ".py", ".pl", ".jl", ".sh", ".js", ".rb", ".m", ".jar", ".lua", ".tcl"})


class NamedPath(NamedTuple):
    position: int
    option: str  # such as "--config=", or empty
    path: Path


def named_paths(command: Sequence[str], folder: Path) -> list[NamedPath]:
    """What exists relative to the study file, and scripts or programs given by a full path.

    Any other full path is left alone: it may be a place that the program writes to.
    """
    found = []
    for position, word in enumerate(command):
        option = word[: word.find("=") + 1] if word.startswith("-") else ""
        name = word.removeprefix(option)
        path = Path(os.path.normpath(folder / name))
        if not os.path.isabs(name):
            named = os.path.isfile(path) or ("/" in name and os.path.isdir(path))
        elif position == 0:
            installed = shutil.which(path.name) or path.parent.name == "bin"
            named = os.path.isfile(path) and (path.is_relative_to(folder) or not installed)
        else:
            named = os.path.isfile(path) and path.suffix.lower() in SCRIPTS
        if named:
            found.append(NamedPath(position, option, path))
    return found


def missing_script(command: Sequence[str], folder: Path) -> Path | None:
    """The program or its script, if the command names one in the study's folder in vain."""
    for position, word in enumerate(command):
        if "{" in word or " " in word:
            return None
        script = Path(word).suffix.lower() in SCRIPTS and not word.startswith("-")
        if script if position else "/" in word and not os.path.isabs(word):
            return None if os.path.isabs(word) or (folder / word).exists() else folder / word
    return None
