"""Notices what Dask would wait on in silence: no workers, or no scheduler."""

import asyncio
import time
from collections.abc import Awaitable, Callable
from concurrent import futures
from typing import TYPE_CHECKING, Any

from .errors import WavematchError

if TYPE_CHECKING:
    from distributed import Client

SILENCE = 60.0
"""Seconds for which a scheduler may fail to answer before it is taken for dead."""

_PERIOD = 0.5


class Watch:
    """Call :meth:`check` often while waiting on the cluster. It never blocks.

    ``patience`` is how long to go without workers, ``grace`` how long before saying so, and
    ``remedy`` what the user can do about it. ``fault`` reports trouble in a cluster that this
    process started.
    """

    def __init__(
        self,
        client: "Client",
        say: Callable[[str], None],
        *,
        patience: float | None,
        grace: float,
        remedy: str,
        fault: Callable[[], str | None],
    ) -> None:
        self.workers: dict[str, int] = {}  # threads by address
        self._client, self._say, self._fault = client, say, fault
        self._patience, self._grace, self._remedy = patience, grace, remedy
        self._address = client.scheduler.address if client.scheduler else ""
        self._question: futures.Future[Any] | None = None
        self._checked = self._asked = time.monotonic()
        self._silent = self._alone = 0.0
        self._next_notice = grace

    def begin(self, start: Callable[[], Awaitable[Any]]) -> "futures.Future[Any]":
        """Start a call on the client's event loop."""

        async def call() -> Any:
            return await start()

        self.require_connection()
        loop: Any = self._client.loop
        return asyncio.run_coroutine_threadsafe(call(), loop.asyncio_loop)

    def call(self, start: Callable[[], Awaitable[Any]]) -> Any:
        """Make an asynchronous call of the client, and keep watch until it returns."""
        answer = self.begin(start)
        try:
            while not futures.wait([answer], 0.2).done:
                self.check()
            return answer.result()
        except OSError:
            raise self.lost() from None
        finally:
            answer.cancel()

    def refresh(self) -> None:
        self.workers = self.call(self._count_workers)

    def _count_workers(self) -> Awaitable[dict[str, int]]:
        scheduler: Any = self._client.scheduler
        if scheduler is None:
            raise OSError("the client is closed")
        return scheduler.ncores_running()

    def require_connection(self) -> None:
        if fault := self._fault():
            raise WavematchError(fault)
        stream = self._client.scheduler_comm
        if self._client.status != "running" or stream is None or stream.closed():
            raise self.lost()

    def lost(self) -> WavematchError:
        return WavematchError(
            self._fault()
            or f"Lost the Dask scheduler at {self._address}. Once it is running again, give the "
            "same command to resume: saved runs are kept."
        )

    def check(self) -> None:
        self.require_connection()
        now = time.monotonic()
        # Time that the driver spent on other things, or suspended, is not the cluster's fault.
        step, self._checked = min(now - self._checked, 2.0), now
        if self._question is not None and self._question.done():
            if not self._question.cancelled() and self._question.exception() is None:
                self.workers, self._silent = self._question.result(), 0.0
            self._question = None
        if self._question is None and now > self._asked + (_PERIOD if self.workers else 0.05):
            self._question, self._asked = self.begin(self._count_workers), now
        self._silent += step
        if self._silent > SILENCE:
            raise self.lost()
        self._mind_workers(step)

    def _mind_workers(self, step: float) -> None:
        if self.workers:
            if self._next_notice > self._grace:
                count = len(self.workers)
                self._say(f"{count} worker{'s' * (count > 1)} connected.")
            self._alone, self._next_notice = 0.0, self._grace
            return
        self._alone += step
        if self._alone >= self._next_notice:
            self._say(f"Waiting for workers ({self._alone:.0f} s so far). {self._remedy}")
            self._next_notice += min(max(30.0, self._alone), 600.0)
        if self._patience is not None and self._alone > self._patience:
            raise WavematchError(
                f"No worker came in {self._patience:g} s. {self._remedy} "
                "To wait longer, set wait in [cluster]."
            )
