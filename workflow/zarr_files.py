"""zarr groups on a local disk, written to last and read with suspicion.

zarr itself neither flushes to disk nor minds a missing chunk, which it reads as the fill value.
Here every chunk is written, flushed and checksummed, so a missing or altered one is damage.
"""

import json
import os
import time
import uuid
import zlib
from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Any, TypeVar

import numpy as np
import zarr
from google_crc32c import value as crc32c
from numpy.typing import ArrayLike, NDArray
from zarr.codecs import Crc32cCodec, ZstdCodec
from zarr.storage import LocalStore, StorePath

from .errors import InputError, WavematchError

Variable = tuple[tuple[str, ...], ArrayLike]
"""Names of the dimensions, and values."""

Value = TypeVar("Value")
CHUNK_VALUES = 2**19
_SWAP_SECONDS = 0.1
_CONFIG: Any = {"write_empty_chunks": True}


def damaged(path: Path, cause: object) -> InputError:
    return InputError(
        f"The store is damaged at {path} ({cause}). Restore that from a backup, or run the study "
        "again in a new store: the same study gives the same runs."
    )


@contextmanager
def writing(path: Path) -> Iterator[None]:
    try:
        yield
    except OSError as error:
        raise WavematchError(
            f"Cannot write to the store at {path}: {error.strerror or error}. Every saved run is "
            "safe. Free some space or mend the disk, then give the same command to resume."
        ) from None


@contextmanager
def reading(path: Path) -> Iterator[None]:
    try:
        yield
    except (WavematchError, MemoryError):
        raise
    except PermissionError:
        raise InputError(f"No permission to read {path}. Ask its owner for access.") from None
    except Exception as error:  # each codec fails in its own way
        cause = "a file is missing" if isinstance(error, FileNotFoundError) else str(error)[:200]
        raise damaged(path, cause) from None


def flush_folder(folder: Path) -> None:
    with suppress(OSError):  # Windows and some network disks cannot
        descriptor = os.open(folder, os.O_RDONLY)
        try:
            os.fsync(descriptor)
        finally:
            os.close(descriptor)


def write_file(path: Path, data: bytes | memoryview) -> None:
    """Replace a file in one step, and only once its contents are on the disk."""
    path.parent.mkdir(parents=True, exist_ok=True)
    partial = path.with_name(f"{path.name}.{uuid.uuid4().hex}.partial")
    try:
        with partial.open("wb") as file:
            file.write(data)
            file.flush()
            os.fsync(file.fileno())
        partial.replace(path)
    finally:
        partial.unlink(missing_ok=True)
    flush_folder(path.parent)


class _Files(LocalStore):
    async def get(self, key: str, prototype: Any = None, byte_range: Any = None) -> Any:
        value = await super().get(key, prototype, byte_range)
        if value is None and key.startswith("c"):
            raise FileNotFoundError(key)
        return value

    async def set(self, key: str, value: Any) -> None:
        data = value.to_bytes()
        if key == "zarr.json":  # another shape or type would make sound chunks read wrongly
            metadata = json.loads(data)
            metadata["attributes"] = {"checksum": _layout_checksum(metadata)}
            data = json.dumps(metadata).encode()
        write_file(self.root / key, data)


def _checksum(attributes: Mapping[str, Any]) -> int:
    return zlib.crc32(json.dumps(attributes, sort_keys=True).encode())


def _layout_checksum(metadata: Mapping[str, Any]) -> int:
    return _checksum({**metadata, "attributes": None})


def write_attributes(group: Path, attributes: Mapping[str, Any]) -> None:
    plain = json.loads(json.dumps(attributes))
    plain["checksum"] = _checksum(plain)
    document = {"zarr_format": 3, "node_type": "group", "attributes": plain}
    write_file(group / "zarr.json", json.dumps(document).encode())


def read_attributes(group: Path) -> dict[str, Any]:
    with reading(group / "zarr.json"):
        attributes: dict[str, Any] = json.loads((group / "zarr.json").read_bytes())["attributes"]
        if attributes.pop("checksum") != _checksum(attributes):
            raise ValueError("it has been altered")
    return attributes


def create_array(
    path: Path,
    dimensions: tuple[str, ...],
    shape: tuple[int, ...],
    dtype: Any,
    chunks: tuple[int, ...] | None = None,
) -> Any:
    """An array with no chunks yet. The caller must write every one, whole."""
    text = np.dtype(dtype).kind in "OUT"
    if chunks is None:
        rows = max(1, CHUNK_VALUES // max(1, int(np.prod(shape[1:]))))
        chunks = tuple(max(1, size) for size in (min(rows, shape[0]), *shape[1:]))
    return zarr.create_array(
        _Fresh(path),
        shape=shape,
        dtype=str if text else dtype,
        chunks=chunks,
        fill_value=np.nan if np.dtype(dtype).kind == "f" else None,
        dimension_names=dimensions,
        compressors=[ZstdCodec(level=1), Crc32cCodec()],
        chunk_key_encoding={"name": "default", "separator": "."},
        config=_CONFIG,
    )


class _Fresh(_Files):
    """An array that is being made, whose chunks are rightly missing."""

    async def get(self, key: str, prototype: Any = None, byte_range: Any = None) -> Any:
        return await LocalStore.get(self, key, prototype, byte_range)


def write_array(path: Path, variable: Variable, chunks: tuple[int, ...] | None = None) -> None:
    dimensions, values = variable[0], np.asarray(variable[1])
    array = create_array(path, dimensions, values.shape, values.dtype, chunks)
    if values.size:
        array[...] = values


def open_array(path: Path) -> Any:
    with reading(path):
        metadata = json.loads((path / "zarr.json").read_bytes())
        if metadata["attributes"].get("checksum") not in (None, _layout_checksum(metadata)):
            raise ValueError("its zarr.json has been altered")
        place = StorePath(_Files(path))
        return zarr.Array(zarr.AsyncArray(metadata, place, config=_CONFIG))


def patiently(read: Callable[[], Value]) -> Value:
    """Read twice before reporting damage, since a driver may be swapping a group just then."""
    try:
        return read()
    except InputError:
        time.sleep(_SWAP_SECONDS)
        return read()


def read_array(path: Path, selection: Any = ...) -> NDArray[Any]:
    with reading(path):
        return np.asarray(open_array(path).oindex[selection])


def verify_array(path: Path) -> None:
    for index in np.ndindex(open_array(path).cdata_shape):
        chunk = path / ".".join(["c", *map(str, index)])
        with reading(chunk):
            data = chunk.read_bytes()
            if len(data) < 5 or crc32c(data[:-4]) != int.from_bytes(data[-4:], "little"):
                raise ValueError("its checksum is wrong")


def verify_group(group: Path) -> None:
    for name in read_attributes(group)["arrays"]:
        verify_array(group / name)
