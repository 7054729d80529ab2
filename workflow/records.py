"""Trees of dataclasses as one array of numbers and a JSON outline, so that no store holds a pickle.

The names of these classes and of their fields are part of the store format.
"""

from dataclasses import fields, is_dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ..emulators.box import Box
from ..emulators.criterion import Criterion
from ..emulators.diagnostics import Diagnosis
from ..emulators.emulator import Emulator, Mode, Surface
from ..emulators.gated import GatedNetwork
from ..emulators.gp import GaussianProcess
from ..emulators.kernel import Kernel
from ..emulators.local_errors import LocalErrors
from ..emulators.mixture import Mixture
from ..emulators.network import Network
from ..emulators.pooling import Pooling
from ..emulators.region import Cut
from ..emulators.stairs import Stairs
from ..emulators.transform import Transform
from ..inference.denoising import Denoiser, Filter
from ..inference.density import Density, Scales, Standard
from ..inference.emulated import Emulated
from ..inference.power import Powers
from ..inference.scatter import Scatter

_CLASSES = {
    kind.__name__: kind
    for kind in (
        *(Box, Criterion, Cut, Diagnosis, Emulator, GatedNetwork, GaussianProcess),
        *(Kernel, LocalErrors, Mixture, Mode, Network, Pooling, Stairs, Surface, Transform),
        *(Denoiser, Density, Emulated, Filter, Powers, Scales, Scatter, Standard),
    )
}


def pack(tree: Any) -> tuple[Any, NDArray[np.float64]]:
    parts: list[NDArray[Any]] = [np.empty(0)]
    size = 0

    def outline(node: Any) -> Any:
        nonlocal size
        if isinstance(node, np.ndarray):
            parts.append(node.ravel())
            size += node.size
            return {"start": size - node.size, "shape": node.shape, "dtype": node.dtype.name}
        if is_dataclass(node):
            members = {field.name: outline(getattr(node, field.name)) for field in fields(node)}
            return {"class": type(node).__name__, "fields": members}
        if isinstance(node, tuple):
            return [outline(member) for member in node]
        return node.item() if isinstance(node, np.generic) else node

    return outline(tree), np.concatenate(parts, dtype=np.float64)


def unpack(outline: Any, numbers: NDArray[np.float64]) -> Any:
    if isinstance(outline, list):
        return tuple(unpack(member, numbers) for member in outline)
    if not isinstance(outline, dict):
        return outline
    if "class" in outline:
        members = {name: unpack(member, numbers) for name, member in outline["fields"].items()}
        return _CLASSES[outline["class"]](**members)
    end = outline["start"] + int(np.prod(outline["shape"]))
    return numbers[outline["start"] : end].reshape(outline["shape"]).astype(outline["dtype"])
