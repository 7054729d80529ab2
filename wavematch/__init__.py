"""History matching for slow stochastic simulators.

The names in ``__all__`` are the public API. Other submodules are internal and may change.
"""

from importlib import import_module
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from . import figures
    from .analyses import identify, posterior, validate, verify
    from .answers import Identification, Posterior, Validation, Verification
    from .catalogue import init, load_study
    from .exchange import ingest, propose
    from .intervention import compare
    from .reporting.page import report
    from .result import Result, open_store
    from .running import replay, run, simulate
    from .workflow.errors import InputError, WavematchError
    from .workflow.study import Study

__all__ = [
    "Identification",
    "InputError",
    "Posterior",
    "Result",
    "Study",
    "Validation",
    "Verification",
    "WavematchError",
    "compare",
    "figures",
    "identify",
    "ingest",
    "init",
    "load_study",
    "open_store",
    "posterior",
    "propose",
    "replay",
    "report",
    "run",
    "simulate",
    "validate",
    "verify",
]

# Imported on first use: `--help`, and a process that only simulates, need none of them.
_HOMES = {
    **dict.fromkeys(("identify", "posterior", "validate", "verify"), "analyses"),
    **dict.fromkeys(("Identification", "Posterior", "Validation", "Verification"), "answers"),
    "InputError": "workflow.errors",
    "Result": "result",
    "Study": "workflow.study",
    "WavematchError": "workflow.errors",
    "compare": "intervention",
    "ingest": "exchange",
    "init": "catalogue",
    "load_study": "catalogue",
    "open_store": "result",
    "propose": "exchange",
    "replay": "running",
    "report": "reporting.page",
    "run": "running",
    "simulate": "running",
}


def __getattr__(name: str) -> Any:
    if name == "__version__":
        return import_module("importlib.metadata").version("wavematch")
    if name == "figures":
        return import_module(".figures", __name__)
    if name not in _HOMES:
        raise AttributeError(f"module 'wavematch' has no attribute {name!r}")
    return getattr(import_module(f".{_HOMES[name]}", __name__), name)


def __dir__() -> list[str]:
    return list(__all__)
