"""The Dask cluster that a study works on."""

import logging
import uuid
import weakref
from collections import Counter, deque
from collections.abc import Callable, Iterator, Sequence
from contextlib import ExitStack, contextmanager, suppress
from typing import TYPE_CHECKING, Any

from .cluster_local import local_scheduler
from .cluster_settings import ClusterSettings
from .cluster_tasks import Lost, Shared, Tasks
from .cluster_watch import Watch
from .errors import InputError, WavematchError

if TYPE_CHECKING:
    from distributed import Client

_CONNECT_SECONDS = 10.0
_WAIT_SECONDS = 600.0
_MOST_LOSSES = 3  # times that Dask may give up on one task, each after four deaths of workers


class Cluster:
    """Work on a client's workers. ``expected`` is the number of threads that may yet join."""

    def __init__(
        self,
        client: "Client",
        watch: Watch,
        say: Callable[[str], None],
        *,
        expected: int = 1,
        embedded: bool = False,
    ) -> None:
        self.client, self.watch, self.say, self.embedded = client, watch, say, embedded
        self._expected = expected
        self._shared: weakref.WeakSet[Shared] = weakref.WeakSet()

    @property
    def threads(self) -> int:
        """How many tasks can run at once, or will once the expected workers have come."""
        return max(self._expected, sum(self.watch.workers.values()))

    @property
    def window(self) -> int:
        """Tasks to keep in flight: for each thread one running, one waiting and one on its way."""
        return 3 * self.threads + 2

    def share(self, value: Any) -> Shared:
        """A handle that stands for ``value`` among the shared arguments of :meth:`map`."""
        handle = Shared(self.client, value)
        self._shared.add(handle)
        return handle

    def tasks(self, function: Callable[..., Any], *shared: Any, label: str) -> Tasks[Any]:
        handles = [value if isinstance(value, Shared) else self.share(value) for value in shared]
        return Tasks(self.client, self.watch, function, handles, label)

    def map(
        self,
        function: Callable[..., Any],
        items: Sequence[Any],
        *shared: Any,
        label: str,
        advance: Callable[[int], None] | None = None,
    ) -> list[Any]:
        """``function(item, *shared)`` for each item, in order. ``advance`` counts them off."""
        results: list[Any] = [None] * len(items)
        waiting = deque(range(len(items)))
        losses: Counter[int] = Counter()
        with self.tasks(function, *shared, label=label) as tasks:
            while waiting or tasks:
                room = min(len(waiting), self.window - len(tasks))
                tasks.submit([(i, items[i]) for i in (waiting.popleft() for _ in range(room))])
                arrived = tasks.collect()
                if advance is not None:  # even with nothing, so that a long task is not silent
                    advance(sum(not isinstance(result, Lost) for _, result in arrived))
                for i, result in arrived:
                    if not isinstance(result, Lost):
                        results[i] = result
                        continue
                    losses[i] += 1
                    waiting.append(i)
                    if losses[i] == _MOST_LOSSES:
                        raise WavematchError(
                            f"Workers keep dying during {label}, most likely for want of memory. "
                            "Give each more, or use fewer, and resume."
                        )
        return results

    def wait_for_workers(self) -> None:
        """Return once a worker has run a task. Adaptive clusters start none until there is one."""
        self.watch.refresh()
        if not self.watch.workers:
            future = self.client.submit(int, key=f"wait-for-workers-{uuid.uuid4().hex}")
            try:
                self.watch.call(lambda: _settle(future))
            finally:
                future.release()
            self.watch.refresh()
            self.watch.check()

    def release(self) -> None:
        for handle in list(self._shared):
            handle.release()


async def _settle(future: Any) -> None:
    with suppress(Exception):
        await future


@contextmanager
def open_cluster(
    settings: ClusterSettings,
    *,
    client: "Client | None" = None,
    workers: int | None = None,
    scheduler: str | None = None,
    emulating: bool = False,
    say: Callable[[str], None],
) -> Iterator[Cluster]:
    """Start or join a cluster. The arguments override the settings; a client is left open.

    If it will be `emulating`, an embedded cluster starts later but is ready for that sooner.
    """
    if workers is not None and workers < 1:
        raise InputError(f"The number of workers must be at least 1, not {workers}.")
    if workers is None:  # asking for a number of workers means starting them
        scheduler = scheduler or settings.scheduler
    elif client is not None or scheduler is not None:
        say("The number of workers is ignored: an existing cluster has its own.")
    patience: float | None = settings.wait or _WAIT_SECONDS
    grace, expected, embedded = 1.0, 1, False
    fault: Callable[[], str | None] = lambda: None  # noqa: E731
    link = remedy = None
    with ExitStack() as stack:
        if client is not None:
            if client.asynchronous or client.status != "running":
                raise InputError("The Dask client must be open, and not asynchronous.")
        else:
            if scheduler is None and settings.kind == "local":
                count = workers or settings.workers
                local = stack.enter_context(local_scheduler(count, settings, emulating))
                scheduler, link, fault = local.address, local.dashboard, local.fault
                grace, expected, embedded = 20.0, local.workers, True
                remedy = "They are starting on this machine."
            stack.enter_context(_quiet_dask())
            if scheduler is None:
                from .cluster_queue import job_queue

                jobs = stack.enter_context(job_queue(settings, workers, say))
                scheduler, link, fault = jobs.address, jobs.dashboard, jobs.fault
                patience, expected, remedy = settings.wait, jobs.most_workers, jobs.remedy
            from .cluster_client import connect  # it imports Dask, which is slow

            limit = 60.0 if embedded else _CONNECT_SECONDS
            client = stack.enter_context(connect(scheduler, limit))
        assert client.scheduler is not None
        remedy = remedy or f"Start some with: dask worker {client.scheduler.address} --nthreads 1"
        watch = Watch(client, say, patience=patience, grace=grace, remedy=remedy, fault=fault)
        cluster = Cluster(client, watch, say, expected=expected, embedded=embedded)
        stack.callback(cluster.release)
        watch.refresh()
        with suppress(KeyError):  # a scheduler may have no dashboard
            say(f"Dashboard: {link or client.dashboard_link}")
        yield cluster


@contextmanager
def _quiet_dask() -> Iterator[None]:
    """Keep Dask's logs off the terminal. What matters in them is reported as an error."""
    import distributed  # noqa: F401 (importing it installs its handlers)

    loggers = [logging.getLogger(name) for name in ("distributed", "tornado", "bokeh")]
    loggers += [logging.getLogger(name) for name in ("dask_jobqueue", "distributed.client")]
    before = [(logger.handlers, logger.propagate) for logger in loggers]
    for logger in loggers:
        logger.handlers, logger.propagate = [logging.NullHandler()], False
    try:
        yield
    finally:
        for logger, state in zip(loggers, before, strict=True):
            logger.handlers, logger.propagate = state
