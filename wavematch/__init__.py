"""History matching for slow stochastic simulators.

The names in ``__all__`` are the public API. Submodules are internal and may change.
"""

from importlib import import_module
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from .catalogue import init, load_study
    from .result import Result, open_store
    from .running import replay, run, simulate
    from .workflow.errors import InputError, WavematchError
    from .workflow.study import Study

__all__ = [
    "InputError",
    "Result",
    "Study",
    "WavematchError",
    "init",
    "load_study",
    "open_store",
    "replay",
    "run",
    "simulate",
]

# Imported on first use: `--help`, and a process that only simulates, need none of them.
_HOMES = {
    "InputError": "workflow.errors",
    "Result": "result",
    "Study": "workflow.study",
    "WavematchError": "workflow.errors",
    "init": "catalogue",
    "load_study": "catalogue",
    "open_store": "result",
    "replay": "running",
    "run": "running",
    "simulate": "running",
}


def __getattr__(name: str) -> Any:
    if name == "__version__":
        return import_module("importlib.metadata").version("wavematch")
    if name not in _HOMES:
        raise AttributeError(f"module 'wavematch' has no attribute {name!r}")
    return getattr(import_module(f".{_HOMES[name]}", __name__), name)


def __dir__() -> list[str]:
    return list(__all__)
