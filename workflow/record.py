"""What an analysis keeps in the store: JSON notes and named arrays, under a key."""

import hashlib
import json
from dataclasses import dataclass, field
from typing import Any

import numpy as np
from numpy.typing import NDArray

from . import zarr_files as files
from .store import Store
from .zarr_files import Variable

ANALYSES = "analyses/"


def digest(*parts: Any) -> str:
    """A short key for all that determines a piece of work."""
    text = json.dumps(parts, sort_keys=True, default=lambda array: np.asarray(array).tolist())
    return hashlib.sha256(text.encode()).hexdigest()[:12]


def basis(store: Store) -> str:
    """A key for the data, priors and waves that results rest on, to tell when one is stale."""
    study = store.attributes["study"]
    data = study.get("validate", {}).get("data")
    return digest(study["targets"], study.get("priors"), data, store.waves)


@dataclass(frozen=True)
class Record:
    notes: dict[str, Any]
    arrays: dict[str, Variable] = field(default_factory=dict)

    def __getitem__(self, name: str) -> NDArray[Any]:
        return np.asarray(self.arrays[name][1])

    def save(self, store: Store, name: str, key: str = "") -> None:
        """In one step, in place of what had that name."""
        store.write(name, self.arrays, {"key": key, "notes": self.notes})
        store.commit(name)

    @classmethod
    def load(cls, store: Store, name: str, key: str | None = None) -> "Record | None":
        """None if there is no such record, or if it has another key."""
        if not store.has(name):
            return None
        attributes = store.notes(name)
        if key not in (None, attributes["key"]):
            return None
        arrays = {}
        for array in attributes["arrays"]:
            dimensions = files.open_array(store.group(name) / array).metadata.dimension_names
            arrays[array] = tuple(dimensions), store.read(name, array)
        return cls(attributes["notes"], dict(arrays))


def analyses_in(store: Store) -> list[str]:
    """The names of the finished analyses, such as ``posterior_abc``, oldest first."""
    names = store.attributes["committed"]
    return [name.removeprefix(ANALYSES) for name in names if name.startswith(ANALYSES)]
