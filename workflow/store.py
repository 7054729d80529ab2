"""The store: one zarr hierarchy that holds a whole study. docs/store.md gives the format.

A group is written aside, moved into place, and then named in the root's ``committed`` list. Only
that last step, one atomic file replacement, makes it count.
"""

import json
import os
import shutil
import time
from collections.abc import Iterator, Mapping
from contextlib import contextmanager, suppress
from functools import cached_property, partial
from pathlib import Path
from typing import Any

import numpy as np
from filelock import FileLock, Timeout
from numpy.typing import NDArray

from . import zarr_files as files
from .errors import InputError
from .study import Study
from .zarr_files import Variable

FORMAT = 14  # each format only adds to the one before, so earlier ones are read as they are
Location = str | os.PathLike[str]

# The folder of the array `driver` doubles as the driver's workspace. zarr and xarray do not look
# inside an array, whereas they warn of stray files in a group.
_WORKSPACE = "driver"
_PARENTS = ("wave_[0-9][0-9][0-9]", "runs_*", "checkpoints", "analyses")
_STUDY_ARRAYS = ("parameter", "min", "max", "target", "value", "sd")


def stage_name(wave: int, stage: str) -> str:
    return f"wave_{wave:03d}/{stage}"


class Store:
    """A study's store as it stood when opened. Only the one from :func:`driving` may write."""

    def __init__(self, path: Path, attributes: dict[str, Any]) -> None:
        self.path, self.attributes = path, attributes

    @classmethod
    def open(cls, location: Location) -> "Store":
        path = Path(location).expanduser()
        attributes = _root_attributes(path)
        if not attributes:
            raise InputError(
                f"There is no store at {path}. Check the path, or make one with: "
                f"wavematch run STUDY --store {path}"
            )
        return cls(path, attributes)

    @cached_property
    def study(self) -> Study:
        """The study without its simulator."""
        return Study(**self.attributes["study"])

    @property
    def waves(self) -> int:
        """How many waves are complete."""
        return sum(name.endswith("/region") for name in self.attributes["committed"])

    @property
    def waves_with_runs(self) -> range:
        return range(1, self.waves + 1 + self.has(stage_name(self.waves + 1, "runs")))

    @property
    def has_waves(self) -> bool:
        """Whether a wave has been designed. A store may hold analyses alone."""
        return self.has(stage_name(1, "design"))

    @property
    def workspace(self) -> Path:
        return self.path / _WORKSPACE

    def has(self, name: str) -> bool:
        return name in self.attributes["committed"]

    def group(self, name: str) -> Path:
        """A committed group's folder. One that a crash caught mid-swap is found where it waits."""
        place, aside = self.path / name, self.workspace / "replaced" / name
        return aside if not place.exists() and aside.exists() else place

    def notes(self, name: str) -> dict[str, Any]:
        return files.patiently(lambda: files.read_attributes(self.group(name)))

    def read(self, name: str, array: str, selection: Any = ...) -> NDArray[Any]:
        return files.patiently(lambda: files.read_array(self.group(name) / array, selection))

    def verify(self) -> None:
        """Raise if any committed file is missing or altered. Checksums only, so it is quick."""
        for name in _STUDY_ARRAYS:
            files.patiently(partial(files.verify_array, self.path / name))
        for name in self.attributes["committed"]:
            files.patiently(partial(self._verify, name))

    def _verify(self, name: str) -> None:
        files.read_attributes((self.path / name).parent)
        files.verify_group(self.group(name))

    def driver_is_alive(self) -> bool:
        lock = FileLock(self.workspace / "lock", timeout=0)
        try:
            with lock:
                return False
        except Timeout:
            return True
        except OSError:  # a reader who may not write goes by the driver's last sign of life
            return time.time() - self.read_progress().get("time", 0) < 120

    def read_progress(self) -> dict[str, Any]:
        try:
            return dict(json.loads((self.workspace / "progress.json").read_bytes()))
        except (OSError, ValueError):
            return {}

    def write_progress(self, progress: Mapping[str, Any]) -> None:
        with suppress(OSError):  # nothing rests on it
            draft = self.workspace / "progress.partial"
            draft.write_text(json.dumps({**progress, "time": time.time()}))
            draft.replace(self.workspace / "progress.json")

    def update(self, **changes: Any) -> None:
        attributes = self.attributes | changes
        if attributes != self.attributes:
            with files.writing(self.path):
                files.write_attributes(self.path, attributes)
            self.attributes = attributes
            self.__dict__.pop("study", None)

    def begin(self, study: Study, **attributes: Any) -> None:
        """Make this the empty store of `study`."""
        parameters, targets = study.parameters.values(), study.targets.values()
        arrays: dict[str, Variable] = {
            "parameter": (("parameter",), list(study.parameters)),
            "min": (("parameter",), np.array([item.min for item in parameters], dtype=float)),
            "max": (("parameter",), np.array([item.max for item in parameters], dtype=float)),
            "target": (("target",), list(study.targets)),
            "value": (("target",), np.array([item.value for item in targets], dtype=float)),
            "sd": (("target",), np.array([item.sd for item in targets], dtype=float)),
            _WORKSPACE: ((_WORKSPACE,), ["wavematch"]),
        }
        with files.writing(self.path):
            if self.attributes:
                self.update(committed=[])
            self._tidy()
            (self.path / "zarr.json").unlink(missing_ok=True)
            for name, variable in arrays.items():
                for stale in ("zarr.json", "c.0"):
                    (self.path / name / stale).unlink(missing_ok=True)
                files.write_array(self.path / name, variable)
        self.attributes = {}
        self.update(wavematch_format=FORMAT, study=study.to_dict(), committed=[], **attributes)

    def revise(self, study: dict[str, Any], **attributes: Any) -> None:
        """Take a study that has the same parameters and targets, though perhaps other data."""
        if study["targets"] != self.attributes["study"]["targets"]:
            for key in ("value", "sd"):
                with files.writing(self.path):
                    files.open_array(self.path / key)[:] = [
                        t[key] for t in study["targets"].values()
                    ]
        self.update(wavematch_format=FORMAT, study=study, **attributes)

    @contextmanager
    def staging(self, name: str, notes: Mapping[str, Any] | None = None) -> Iterator[Path]:
        """A folder to fill, which then takes the place of the group `name`. It is not committed."""
        draft, aside = self.workspace / "draft", self.workspace / "replaced" / name
        place = self.path / name
        with files.writing(self.path):
            shutil.rmtree(draft, ignore_errors=True)
            try:
                draft.mkdir()
                yield draft
                arrays = sorted(entry.name for entry in draft.iterdir() if entry.is_dir())
                files.write_attributes(draft, {**(notes or {}), "arrays": arrays})
                if not (place.parent / "zarr.json").exists():
                    files.write_attributes(place.parent, {})
                if place.exists():
                    aside.parent.mkdir(parents=True, exist_ok=True)
                    place.rename(aside)
                draft.rename(place)
                files.flush_folder(place.parent)
                shutil.rmtree(self.workspace / "replaced", ignore_errors=True)
            finally:
                shutil.rmtree(draft, ignore_errors=True)

    def write(
        self, name: str, arrays: Mapping[str, Variable], notes: Mapping[str, Any] | None = None
    ) -> None:
        with self.staging(name, notes) as folder:
            for array, variable in arrays.items():
                files.write_array(folder / array, variable)

    def commit(self, *names: str) -> None:
        """Make written groups count, all in one step."""
        committed = self.attributes["committed"]
        self.update(committed=[*committed, *(name for name in names if name not in committed)])

    def _tidy(self) -> None:
        """Undo what an interrupted driver left half done."""
        committed = self.attributes.get("committed", [])
        for name in committed:
            if self.group(name) != self.path / name:
                self.group(name).rename(self.path / name)
        for leftover in ("draft", "replaced"):
            shutil.rmtree(self.workspace / leftover, ignore_errors=True)
        for unfinished in self.path.rglob("*.partial"):
            unfinished.unlink()
        for parent in [found for pattern in _PARENTS for found in self.path.glob(f"{pattern}/")]:
            begun = (parent / "zarr.json").exists() or not any(parent.iterdir())
            if not (begun or parent.name.startswith("wave_")):
                continue  # the user's own folder
            for group in (parent, *parent.iterdir()):
                name = group.relative_to(self.path).as_posix()
                if group.is_dir() and not any(
                    f"{own}/".startswith(f"{name}/") for own in committed
                ):
                    shutil.rmtree(group)


def _root_attributes(path: Path) -> dict[str, Any]:
    """Empty if a store could be made at `path`."""
    try:
        entries = [entry.name for entry in path.iterdir()]
    except FileNotFoundError:
        return {}
    except OSError as error:
        raise InputError(f"{path} cannot be a store: {error.strerror}. Give a folder.") from None
    if "zarr.json" not in entries:
        if _WORKSPACE in entries and any(name.startswith("wave_") for name in entries):
            raise files.damaged(path / "zarr.json", "it is missing")
        own = (*_STUDY_ARRAYS, _WORKSPACE) if (path / _WORKSPACE).is_dir() else ()
        stray = {name for name in entries if name[0] != "." and not name.endswith(".partial")}
        if stray - {*own, "lost+found"}:
            raise InputError(f"{path} holds other files and is not a store. Give a new folder.")
        return {}
    if _WORKSPACE not in entries and not any(name.startswith("wave_") for name in entries):
        raise InputError(f"{path} is a zarr store that wavematch did not write. Give a new folder.")
    with files.reading(path / "zarr.json"):
        version = json.loads((path / "zarr.json").read_bytes())["attributes"]["wavematch_format"]
        if version > FORMAT:
            raise InputError(
                f"{path} has store format {version}, and this wavematch reads up to {FORMAT}. "
                "Upgrade wavematch."
            )
    return files.read_attributes(path)


@contextmanager
def driving(location: Location) -> Iterator[Store]:
    """The store, locked for writing. If it is new, its attributes are empty until `begin`."""
    path = Path(location).expanduser().absolute()
    _root_attributes(path)
    # The system frees the lock when its holder dies. The wait is for a reader's brief look at it.
    lock = FileLock(path / _WORKSPACE / "lock", timeout=1.5)
    try:
        (path / _WORKSPACE).mkdir(parents=True, exist_ok=True)
        lock.acquire()
    except Timeout:
        who = Store(path, {}).read_progress().get("driver", "unknown")
        raise InputError(
            f"Another driver is already running on {path}, and holds its lock ({who}). Wait for "
            f"it, stop it, or use another store. `wavematch status {path}` shows its progress."
        ) from None
    except OSError as error:
        raise InputError(
            f"Cannot write a store at {path}: {error.strerror or error}. Choose another place."
        ) from None
    try:
        store = Store(path, _root_attributes(path))
        if store.attributes:
            store.verify()
            with files.writing(path):
                store._tidy()
        yield store
    finally:
        lock.release()
