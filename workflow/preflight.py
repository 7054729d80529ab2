"""Checks that the machines of a cluster have the same software as the driver."""

import platform
from collections.abc import Awaitable, Callable, Mapping
from functools import cache, partial
from importlib import metadata
from typing import TYPE_CHECKING, Any

from .errors import InputError

if TYPE_CHECKING:
    from .cluster import Cluster

_FOR_SCHEDULER = ("Python", "wavematch", "dask", "distributed")
_PACKAGES = (*_FOR_SCHEDULER[1:], "numpy", "scipy", "numba", "torch", "gpytorch", "scikit-learn")

Versions = Mapping[str, str | None]


@cache
def own_versions() -> Versions:
    """Read from the packages' metadata, so nothing is imported."""
    versions: dict[str, str | None] = {"Python": platform.python_version()}
    for name in _PACKAGES:
        try:
            versions[name] = metadata.version(name)
        except metadata.PackageNotFoundError:
            versions[name] = None
    return versions


def require_same(driver: Versions, machines: Mapping[str, Versions]) -> None:
    """Wavematch must be the same exactly; the rest may differ in patch level and build."""
    faults: dict[str, list[str]] = {}
    for machine, versions in machines.items():
        for name, theirs in versions.items():
            if (ours := driver.get(name)) is None:
                continue
            parts = None if name == "wavematch" else 2
            if theirs is None:
                faults.setdefault(f"{name} is {ours} here but missing", []).append(machine)
            elif theirs.split(".")[:parts] != ours.split(".")[:parts]:
                faults.setdefault(f"{name} is {ours} here but {theirs}", []).append(machine)
    lines = [
        f"  {fault} on {where[0]}" + (f" and {len(where) - 1} more" if where[1:] else "")
        for fault, where in faults.items()
    ]
    if lines:
        remedy = "Install the same versions everywhere, and restart the workers."
        raise InputError("\n".join(["The cluster's software differs:", *lines, remedy]))


def check_versions(cluster: "Cluster") -> None:
    """Asks through the standard library alone, which works whatever the other side lacks."""
    client, machines = cluster.client, dict[str, dict[str, str | None]]()
    for name in own_versions():
        question = (platform.python_version,) if name == "Python" else (metadata.version, name)
        replies = cluster.watch.call(partial(client.run, *question, on_error="return"))
        replies = {f"worker {address}": reply for address, reply in replies.items()}
        if name in _FOR_SCHEDULER:
            ask = partial(client.run_on_scheduler, *question)
            replies["the scheduler"] = cluster.watch.call(partial(_reply, ask))
        for machine, reply in replies.items():
            if isinstance(reply, str | ImportError):  # anything else is a worker that has left
                machines.setdefault(machine, {})[name] = reply if isinstance(reply, str) else None
    require_same(own_versions(), machines)


async def _reply(ask: Callable[[], Awaitable[Any]]) -> Any:
    try:
        return await ask()
    except Exception as error:
        return error
