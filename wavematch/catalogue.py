"""The bundled example studies."""

import difflib
import os
import shutil
from pathlib import Path

from .workflow import study as studies
from .workflow.errors import InputError
from .workflow.study import Study

StudyLike = Study | str | os.PathLike[str]

_FOLDER = Path(__file__).parent / "examples"


def example_names() -> list[str]:
    return sorted(file.parent.name for file in _FOLDER.glob("*/study.toml"))


def _choices(name: str) -> str:
    near = difflib.get_close_matches(name, example_names(), n=1)
    return f"Did you mean {near[0]}?" if near else f"The examples are {', '.join(example_names())}."


def load_study(study: StudyLike) -> Study:
    """Read a study file, or the bundled example of that name. A file of that name comes first."""
    if isinstance(study, Study):
        return study
    if isinstance(study, str) and not any(
        os.path.isfile(path) for path in (study, os.path.join(study, "study.toml"))
    ):
        if study in example_names():
            return studies.load_study(_FOLDER / study)
        if Path(study).name == study and "." not in study and not os.path.exists(study):
            raise InputError(f"'{study}' is neither a study file nor an example. {_choices(study)}")
    return studies.load_study(study)


def init(folder: str | os.PathLike[str], example: str = "sir") -> Path:
    """Write a working study to edit, and return the path of its study file."""
    if example not in example_names():
        raise InputError(f"There is no example called '{example}'. {_choices(example)}")
    place = Path(folder).expanduser()
    files = sorted(file for file in (_FOLDER / example).iterdir() if file.is_file())
    if taken := [str(place / file.name) for file in files if os.path.lexists(place / file.name)]:
        raise InputError(f"{', '.join(taken)} would be overwritten. Choose another folder.")
    try:
        place.mkdir(parents=True, exist_ok=True)
        for file in files:
            shutil.copyfile(file, place / file.name)
    except OSError as error:
        raise InputError(f"Cannot write to {place}: {error.strerror}. Choose another.") from None
    return place / "study.toml"
