"""Tasks in flight on a cluster, and the objects that they share."""

import asyncio
import pickle
import queue
import re
import uuid
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any, Generic, Self, TypeVar

import cloudpickle

from .cluster_watch import Watch
from .cluster_worker import Parcel, execute
from .errors import WavematchError

if TYPE_CHECKING:
    from distributed import Client, Future

Tag = TypeVar("Tag")
_NO_SIZE_WARNING = {"distributed.admin.large-graph-warning-threshold": "1 TB"}
_MOST_FAILURES = 10


def task_prefix(label: str) -> str:
    """A name that the dashboard shows whole. It cuts names at the first ``-`` before a digit."""
    prefix = re.sub(r"[^A-Za-z0-9]+", "_", label).strip("_")
    return prefix if prefix[:1].isalpha() else f"task_{prefix}"


class Shared:
    """An object that the cluster holds for as long as this handle lives.

    It is the result of a task, so the scheduler makes it again if every copy is lost, workers
    fetch it from each other, and it goes when the driver does.
    """

    def __init__(self, client: "Client", value: Any) -> None:
        self._client = client
        self._data = cloudpickle.dumps(value)
        self._future: Future | None = None
        self._failures = 0

    def future(self) -> "Future":
        import dask

        if self._future is None or self._future.status in ("error", "cancelled"):
            self._failures += self._future is not None
            if self._failures > _MOST_FAILURES:
                raise WavematchError(
                    "Workers keep dying as they receive data, most likely for want of memory. "
                    "Give each more, and resume."
                )
            with dask.config.set(_NO_SIZE_WARNING):
                key = f"shared-{uuid.uuid4().hex}"
                self._future = self._client.submit(Parcel, self._data, key=key, priority=1)
        return self._future

    def release(self) -> None:
        if self._future is not None:
            self._future.release()
            self._future = None


@dataclass(frozen=True)
class Lost:
    """The outcome of a task whose workers kept dying. It need not have been the cause."""

    started: bool  # False if they died before its shared objects were ready


class Tasks(Generic[Tag]):
    """Calls of ``function(item, *shared)``, each known by a tag. Leaving cancels the rest."""

    def __init__(
        self,
        client: "Client",
        watch: Watch,
        function: Callable[..., Any],
        shared: Sequence[Shared],
        label: str,
    ) -> None:
        self._client, self._watch, self._function, self._shared = client, watch, function, shared
        self._name = f"{task_prefix(label)}-{uuid.uuid4().hex}"
        self._count = 0
        self._flying: dict[Any, tuple[Future, Tag, Any]] = {}
        self._arrived: queue.SimpleQueue[tuple[Any, Any]] = queue.SimpleQueue()

    def __len__(self) -> int:
        return len(self._flying)

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        while self._flying:
            self._flying.popitem()[1][0].release()

    def submit(self, work: Sequence[tuple[Tag, Any]], worker: str | None = None) -> None:
        """Send tagged items in one message, to be started in order."""
        import dask
        from dask.task_spec import Task, TaskRef

        if not work:
            return
        self._watch.require_connection()
        parcels = [TaskRef(handle.future().key) for handle in self._shared]
        graph = {}
        for _, item in work:
            key, self._count = (self._name, self._count), self._count + 1
            call = cloudpickle.dumps((self._function, item))
            # Marked so, a task waits on the scheduler for whichever worker is free. Otherwise
            # a few tasks all go to the one worker that holds their shared objects.
            graph[key] = Task(key, execute, call, *parcels, _data_producer=True)
        placing = {"workers": [worker], "allow_other_workers": True} if worker else {}
        with dask.config.set(_NO_SIZE_WARNING):
            started = self._client.get(
                graph, list(graph), sync=False, fifo_timeout="0 ms", **placing
            )
        for future, (tag, item) in zip(started, work, strict=True):
            self._flying[future.key] = (future, tag, item)
        self._watch.begin(lambda: asyncio.gather(*map(self._fetch, started)))

    async def _fetch(self, future: "Future") -> None:
        try:
            self._arrived.put((future.key, await future))
        except (Exception, asyncio.CancelledError) as error:
            self._arrived.put((future.key, error.with_traceback(None)))

    def collect(self, timeout: float = 0.2) -> list[tuple[Tag, Any]]:
        """The results that have come, or ``Lost``. Raises what a task raised."""
        try:
            arrivals = [self._arrived.get(timeout=timeout)]
        except queue.Empty:
            arrivals = []
        while not self._arrived.empty():
            arrivals.append(self._arrived.get())
        self._watch.check()
        results = []
        for key, answer in arrivals:
            future, tag, item = self._flying.pop(key)
            future.release()
            kind, value = (
                pickle.loads(answer) if isinstance(answer, bytes) else self._fate(key, answer)
            )
            if kind == "raised":
                raise value
            if kind == "abandoned":
                self.submit([(tag, item)])
            else:
                results.append((tag, value))
        return results

    def _fate(self, key: Any, error: BaseException) -> tuple[str, Any]:
        from distributed import KilledWorker

        if isinstance(error, KilledWorker):
            return "done", Lost(started=error.task == key)
        if isinstance(error, OSError) or "connection-lost" in str(getattr(error, "reason", "")):
            return "raised", self._watch.lost()
        return "raised", WavematchError(
            f"The cluster did not finish a task: {type(error).__name__}: {error}\nCheck that the "
            "scheduler and workers have the same packages as this machine, then resume."
        )
