"""A simulator and its files as a worker receives them."""

import os
from contextlib import suppress
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Self

from ..simulators.loading import LoadError, Recipe
from .command_files import NamedPath


@dataclass(frozen=True)
class File:
    data: bytes | None  # None if it is too large to send
    size: int
    executable: bool
    needed: bool  # known to determine the runs, rather than merely lying beside the model

    @classmethod
    def read(cls, path: Path, *, needed: bool, send: bool) -> Self:
        data = path.read_bytes() if send else None
        return cls(data, path.stat().st_size, os.access(path, os.X_OK), needed)

    def is_at(self, path: Path) -> bool:
        with suppress(OSError):
            return path.stat().st_size == self.size and (
                self.data is None or path.read_bytes() == self.data
            )
        return False


@dataclass(frozen=True)
class Shipment:
    recipe: Recipe
    files: dict[Path, File]
    named: tuple[NamedPath, ...]
    folder_inode: int
    standalone: bool  # it needs nothing from the study's folder

    def unpack(self, scratch: Path) -> Recipe:
        """Use the study's own folder if this machine sees it unchanged, or else a copy.

        The copy mirrors the driver's full paths below ``scratch``, so relative paths still hold.
        """
        recipe = self.recipe
        if not self.standalone and self._in_place():
            return recipe

        def moved(path: Path | str) -> Path:
            return scratch / "files" / str(path).lstrip("/")

        moved(recipe.folder).mkdir(parents=True)
        for path, file in self.files.items():
            moved(path).parent.mkdir(parents=True, exist_ok=True)
            if file.data is not None:
                moved(path).write_bytes(file.data)
                moved(path).chmod(0o700 if file.executable else 0o600)
            elif file.is_at(path):
                moved(path).symlink_to(path)
            else:
                raise LoadError(f"{path} is too large to send; put it at that path on each worker")
        source, command = recipe.source, list(recipe.command or ())
        if isinstance(source, str) and source.startswith("/"):
            source = str(moved(source))
        for position, option, path in self.named:
            command[position] = f"{option}{moved(path) if moved(path).exists() else path}"
        return replace(
            recipe,
            folder=moved(recipe.folder),
            source=source,
            command=tuple(command) or None,
            import_paths=tuple(map(moved, recipe.import_paths)),
        )

    def _in_place(self) -> bool:
        try:
            same_folder = self.recipe.folder.stat().st_ino == self.folder_inode
        except OSError:
            return False
        return all(
            file.is_at(path) if file.needed else same_folder or file.is_at(path)
            for path, file in self.files.items()
        )
