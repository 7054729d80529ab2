"""The ``[simulator]`` table of a study."""

import ast
import difflib
import json
import re
from collections.abc import Callable, Mapping, Sequence
from pathlib import Path
from typing import Annotated, Any, Self

from pydantic import (
    BaseModel,
    BeforeValidator,
    ConfigDict,
    Field,
    PrivateAttr,
    field_validator,
    model_validator,
)

from .command_files import missing_script

_SIZE = re.compile(r"\s*(\d+\.?\d*|\.\d+)\s*([kmgt])(i?)b?\s*", re.IGNORECASE)


def parse_size(text: str) -> int:
    """Bytes in a size such as ``"2 GB"`` or ``"512MiB"``. Dask's parser is too slow to import."""
    match = _SIZE.fullmatch(text)
    if not match or float(match[1]) == 0:
        raise ValueError(f'{text!r} is not an amount of memory; write it like "2 GB" or "500 MB"')
    return int(float(match[1]) * (1024 if match[3] else 1000) ** " kmgt".index(match[2].lower()))


def _is_a_size(value: Any) -> Any:
    if value is not None:
        parse_size(str(value))
    return value


Size = Annotated[str | None, BeforeValidator(_is_a_size)]


class SimulatorSettings(BaseModel):
    """Which simulator to run, and the limits on one run."""

    model_config = ConfigDict(extra="forbid", frozen=True, allow_inf_nan=False)

    python: str | Callable[..., Any] | None = None
    builtin: str | None = None
    command: list[str] | None = Field(None, min_length=1)
    timeout: float | None = Field(None, gt=0)
    memory: Size = None
    files: list[str] = []
    settings: dict[str, Any] = {}

    _folder: Path = PrivateAttr(default_factory=Path.cwd)

    @classmethod
    def from_table(cls, table: Mapping[str, Any] | Callable[..., Any], folder: Path | str) -> Self:
        """Read a table, or wrap a function. Paths are relative to ``folder``."""
        simulator = cls.model_validate({"python": table} if callable(table) else table)
        simulator._folder = Path(folder).resolve()
        return simulator

    @field_validator("python", mode="before")
    @classmethod
    def _names_a_function(cls, value: Any) -> Any:
        if value is None or callable(value):
            return value
        source, _, name = value.rpartition(":") if isinstance(value, str) else ("", "", "")
        if not source or not name.isidentifier():
            raise ValueError(
                f'{value!r} must name a file or module and a function, like "model.py:simulate"'
            )
        return value

    @field_validator("command", mode="before")
    @classmethod
    def _is_a_list(cls, value: Any) -> Any:
        if isinstance(value, str):
            raise ValueError(
                "no shell is used, so give the command as a list of words, like "
                '["Rscript", "model.R", "{input}", "{output}"]'
            )
        return value

    @model_validator(mode="after")
    def _one_kind(self) -> Self:
        given = [key for key in ("python", "builtin", "command") if getattr(self, key) is not None]
        if len(given) != 1:
            found = f", not {' and '.join(given)}" if given else ""
            raise ValueError(f"give exactly one of python, builtin and command{found}")
        return self

    @property
    def folder(self) -> Path:
        """The folder that paths are relative to."""
        return self._folder

    @property
    def memory_bytes(self) -> int | None:
        return None if self.memory is None else parse_size(self.memory)

    @property
    def names_a_file(self) -> bool:
        """Whether ``python`` is a path, as against a module's name or a function."""
        source = self.python.rpartition(":")[0] if isinstance(self.python, str) else ""
        return source.endswith(".py") or "/" in source

    @property
    def model_file(self) -> Path | None:
        """The file that ``python`` names, unless it is a function or an installed module."""
        if not isinstance(self.python, str):
            return None
        source = self.python.rpartition(":")[0]
        if self.names_a_file:
            return (self.folder / Path(source).expanduser()).resolve()
        module = self.folder.joinpath(*source.split("."))
        places = (module / "__init__.py", module.with_name(f"{module.name}.py"))
        return next((place for place in places if place.is_file()), None)

    def listed_files(self) -> list[Path]:
        """What the patterns in ``files`` match. A folder is given as itself."""
        found: list[Path] = []
        for pattern in self.files:
            if not pattern or Path(pattern).is_absolute():
                raise ValueError(f"files: give {pattern!r} relative to the study file")
            path = self.folder / pattern
            matches = [path] if path.exists() else sorted(self.folder.glob(pattern))
            if not matches:
                raise ValueError(f"files: nothing in {self.folder} matches {pattern!r}")
            found += matches
        return found

    def with_settings(self, settings: Mapping[str, Any]) -> Self:
        """A copy in which these settings are added to, or replace, the present ones."""
        return self.model_copy(update={"settings": {**self.settings, **settings}})

    def describe(self) -> str:
        if self.command is not None:
            return " ".join(self.command)
        if self.builtin is not None:
            return f"the bundled model {self.builtin}"
        if isinstance(self.python, str):
            return self.python
        return f"the function {getattr(self.python, '__name__', type(self.python).__name__)}"

    def check(self, parameter_names: Sequence[str], target_names: Sequence[str]) -> None:
        """Raise ``ValueError`` for any mistake that shows without running the user's code."""
        self.listed_files()
        if self.builtin is not None:
            from ..simulators.builtin import check_builtin

            check_builtin(self.builtin, parameter_names, self.settings, target_names)
        elif self.command is not None:
            self._check_command(self.command)
        elif isinstance(self.python, str) and self.model_file is not None:
            _check_file(self.model_file, self.python.rpartition(":")[2])

    def _check_command(self, command: list[str]) -> None:
        for mark, role in (("{input}", "reads its parameters from"), ("{output}", "writes")):
            if not any(mark in word for word in command):
                raise ValueError(f"the command needs {mark}, the JSON file that the program {role}")
        if (script := missing_script(command, self.folder)) is not None:
            raise ValueError(f"the command names {script}, which does not exist")
        try:
            json.dumps(self.settings)
        except TypeError as error:
            raise ValueError(f"a program's settings must fit in JSON: {error}") from None


def _check_file(path: Path, function: str) -> None:
    if not path.is_file():
        raise ValueError(f"the model file {path} does not exist")
    try:
        tree = ast.parse(path.read_bytes(), str(path))
    except SyntaxError as error:
        raise ValueError(f"{path.name}, line {error.lineno}: {error.msg}") from None
    functions, bound = [], set()
    for node in ast.walk(tree):
        if isinstance(node, ast.FunctionDef | ast.ClassDef):
            functions.append(node.name)
        elif isinstance(node, ast.alias):
            bound.add(node.asname or node.name)
        elif isinstance(node, ast.Name) and isinstance(node.ctx, ast.Store):
            bound.add(node.id)
    if not {function, "*", "__getattr__"} & {*functions, *bound}:
        near = difflib.get_close_matches(function, functions, n=1)
        hint = f"did you mean {near[0]}?" if near else f"it has {', '.join(functions) or 'none'}"
        raise ValueError(f"{path.name} has no function {function}; {hint}")
