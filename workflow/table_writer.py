"""Write tables and other results without ever spoiling a file that is already there."""

import csv
import errno
import io
import os
import re
import secrets
import shutil
import sys
import tempfile
from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from .errors import InputError, WavematchError
from .table_cells import BLOCK_CELLS, guard_formula

_OTHER_FORMATS = (".xls", ".xlsm", ".ods", ".parquet", ".feather", ".rds", ".gz", ".zip")
_DISK_FAULTS = (errno.ENOSPC, errno.EDQUOT, errno.EFBIG, errno.EROFS)


def write_table(
    frames: pd.DataFrame | Iterable[pd.DataFrame], out: str | os.PathLike[str] | None
) -> None:
    """Write CSV, or TSV or xlsx if ``out`` ends so; to standard output if it is None.

    Frames are written as they come. The first sets the columns, and later ones may lack some.
    """
    if isinstance(frames, pd.DataFrame):
        frames = [frames]
    if out is None:
        _write_stdout(frames)
        return
    path = _path(out)
    check_writable(path)
    suffix = path.suffix.lower()
    if suffix == ".xlsx":
        from .table_excel import write_workbook

        with atomic_write(path) as temporary:
            rows = (row for block in _blocks(frames, _as_is) for row in block)
            write_workbook(rows, temporary, str(path))
        return
    delimiter = "\t" if suffix in (".tsv", ".tab") else ","
    with (
        _straight_to(path) if _is_stream(path) else atomic_write(path) as place,
        open(place, "a", encoding="utf-8", errors="replace", newline="") as file,
    ):
        file.writelines(_delimited(frames, delimiter))


def check_writable(out: str | os.PathLike[str] | None) -> None:
    """Raise ``InputError`` now if writing ``out`` would fail later. None is standard output."""
    if out is None:
        return
    path = _path(out)
    if os.path.isdir(path):
        raise InputError(f"Cannot write {path}: it is a folder. Give the name of a file.")
    if path.suffix.lower() in _OTHER_FORMATS:
        raise InputError(f"Cannot write {path}: tables are written as .csv, .tsv or .xlsx.")
    if os.path.exists(path) and not os.access(path, os.W_OK):
        raise InputError(f"Cannot write {path}: it is read-only. Choose another name.")
    if not _is_stream(path):
        _create_beside(path).unlink()


@contextmanager
def atomic_write(out: str | os.PathLike[str]) -> Iterator[Path]:
    """Yield a temporary path that becomes ``out`` if the block succeeds, and is removed if not."""
    path = _path(out)
    check_writable(path)
    if _is_stream(path):
        with _straight_to(path), tempfile.TemporaryDirectory() as folder:
            temporary = Path(folder, path.name)
            yield temporary
            with open(temporary, "rb") as source, open(path, "ab") as stream:
                shutil.copyfileobj(source, stream)
        return
    temporary, final = _create_beside(path), os.path.realpath(path)
    try:
        with _straight_to(path):
            yield temporary
            with open(temporary, "rb+") as file:
                os.fsync(file.fileno())
        with suppress(OSError):
            shutil.copymode(final, temporary)
        try:
            os.replace(temporary, final)
        except OSError as error:
            raise InputError(
                f"Cannot replace {path}: {error.strerror}. Close any program that has it open, "
                "or choose another name."
            ) from None
    finally:
        temporary.unlink(missing_ok=True)


@contextmanager
def _straight_to(path: Path) -> Iterator[Path]:
    """Yield ``path`` itself, and explain a disk that fills up meanwhile."""
    try:
        yield path
    except OSError as error:
        if error.errno not in _DISK_FAULTS:
            raise
        raise WavematchError(
            f"Cannot write {path}: {error.strerror}. Free some space or choose another place."
        ) from None


def _path(out: str | os.PathLike[str]) -> Path:
    return Path(os.path.expanduser(out))


def _is_stream(path: Path) -> bool:
    """Pipes and devices cannot be replaced; nor may /dev/stdout, even when it leads to a file."""
    if re.fullmatch(r"/dev/std(out|err)|/(dev|proc/\w+)/fd/\d+", os.path.abspath(path)):
        return True
    return os.path.exists(path) and not os.path.isfile(path)


def _create_beside(path: Path) -> Path:
    final = Path(os.path.realpath(path))
    temporary = final.with_name(f".{final.stem[:40]}.{secrets.token_hex(4)}{path.suffix[:10]}")
    try:
        with suppress(FileNotFoundError):
            final.stat()  # fails on a name that is too long
        temporary.touch(exist_ok=False)
    except FileNotFoundError:
        raise InputError(
            f"Cannot write {path}: the folder {path.parent} does not exist. Create it first."
        ) from None
    except OSError as error:
        raise InputError(f"Cannot write {path}: {error.strerror}. Choose another place.") from None
    return temporary


def _write_stdout(frames: Iterable[pd.DataFrame]) -> None:
    """Bytes go under the text layer, whose encoding may not have the letters of a name."""
    binary = getattr(sys.stdout, "buffer", None)
    with _straight_to(Path("standard output")):
        sys.stdout.flush()
        for text in _delimited(frames, ","):
            if binary is None:
                sys.stdout.write(text)
            else:
                binary.write(text.encode(errors="replace"))
            sys.stdout.flush()


def _delimited(frames: Iterable[pd.DataFrame], delimiter: str) -> Iterator[str]:
    for block in _blocks(frames, _as_csv):
        text = io.StringIO()
        csv.writer(text, delimiter=delimiter, lineterminator="\n").writerows(block)
        yield text.getvalue()


def _blocks(
    frames: Iterable[pd.DataFrame], convert: Callable[[Any], Any]
) -> Iterator[Iterable[Sequence[Any]]]:
    """The header, then the rows some thousands at a time, with None for what is missing."""
    columns = None
    for frame in frames:
        if columns is None:
            columns = frame.columns
            yield [[convert(str(name)) for name in columns]]
        elif not frame.columns.equals(columns):
            if extra := list(frame.columns.difference(columns)):
                raise ValueError(f"columns {extra} are not in the first frame")
            frame = frame.reindex(columns=columns)
        step = max(BLOCK_CELLS // max(len(columns), 1), 200)
        for start in range(0, len(frame), step):
            part = frame.iloc[start : start + step]
            yield zip(*(_values(series, convert) for _, series in part.items()), strict=True)


def _values(series: pd.Series, convert: Callable[[Any], Any]) -> list[Any]:
    values = series.tolist()
    for i in np.flatnonzero(pd.isna(series.array)):
        values[i] = None
    return values if series.dtype.kind in "fiu" else [convert(value) for value in values]


def _as_is(value: Any) -> Any:
    return value.item() if isinstance(value, np.generic) else value


def _as_csv(value: Any) -> Any:
    value = _as_is(value)
    if isinstance(value, bool):
        return "true" if value else "false"
    if value is None or isinstance(value, int | float):
        return value
    # The csv module leaves a lone carriage return unquoted, and other readers stop at NUL.
    return guard_formula(str(value).replace("\r\n", "\n").replace("\r", "\n").replace("\0", ""))
