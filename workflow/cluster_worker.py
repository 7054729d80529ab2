"""The part of every task that runs on a worker.

Functions, arguments and results travel as bytes. The scheduler therefore imports nothing for
them, and a failure to unpickle is an ordinary error, not the death of a worker.
"""

import os
import pickle
import sys
import threading
import traceback
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager
from typing import Any

import cloudpickle
from threadpoolctl import ThreadpoolController

from ..simulators.process import ONE_THREAD, Abandoned


class Parcel:
    """A shared object as Dask holds it: bytes that each worker unpacks once."""

    def __init__(self, data: bytes) -> None:
        self._data = data
        self._opened: list[Any] = []
        self._lock = threading.Lock()

    def __reduce__(self) -> tuple[Any, ...]:
        return Parcel, (self._data,)

    def __sizeof__(self) -> int:
        return len(self._data)

    def open(self) -> Any:
        with self._lock:
            if not self._opened:
                self._opened.append(pickle.loads(self._data))
        return self._opened[0]


def execute(call: bytes, *parcels: Parcel) -> bytes:
    """Returns, pickled, ``("done", result)``, ``("raised", error)`` or ``("abandoned", None)``."""
    try:
        with _one_thread():
            function, item = pickle.loads(call)
            shared = [parcel.open() for parcel in parcels]
            with _one_thread():  # again, as unpickling imports libraries
                return cloudpickle.dumps(("done", function(item, *shared)))
    except Abandoned:
        return pickle.dumps(("abandoned", None))
    except Exception as error:
        trace = traceback.format_exc()
        try:
            error.add_note(f"On the worker:\n{trace}")
            pickle.loads(data := cloudpickle.dumps(("raised", error.with_traceback(None))))
            return data
        except Exception:
            return pickle.dumps(("raised", RuntimeError(trace)))


def cancellation() -> Callable[[], bool]:
    """A test of whether the calling task is no longer wanted. Dask cannot stop a task itself."""
    from distributed import get_worker

    worker = get_worker()
    key = worker.get_current_task()

    def cancelled() -> bool:
        task = worker.state.tasks.get(key)
        closing = worker.status.name in ("closing", "closed", "failed")
        return closing or task is None or task.state == "cancelled"

    return cancelled


class _OneThread:
    """Holds numerical libraries to one thread until the last task on this worker has ended."""

    def __init__(self) -> None:
        self._lock = threading.Lock()
        self._tasks = 0
        self._undo = ExitStack()
        self._modules = 0
        self._pools: list[Any] = []

    @contextmanager
    def __call__(self) -> Iterator[None]:
        with self._lock:
            self._limit()
            self._tasks += 1
        try:
            yield
        finally:
            with self._lock:
                self._tasks -= 1
                if not self._tasks:
                    self._undo.close()

    def _limit(self) -> None:
        for name in ONE_THREAD:  # for libraries that the task imports
            if (before := os.environ.get(name)) != "1":
                os.environ[name] = "1"
                self._undo.callback(_restore_variable, name, before)
        if len(sys.modules) != self._modules:  # looking for libraries takes milliseconds
            self._modules, self._pools = len(sys.modules), ThreadpoolController().lib_controllers
        torch: Any = sys.modules.get("torch")
        if hasattr(torch, "get_num_threads") and (threads := torch.get_num_threads()) != 1:
            torch.set_num_threads(1)
            self._undo.callback(torch.set_num_threads, threads)
        for pool in self._pools:
            if (threads := pool.num_threads) not in (1, None):
                _set_threads(pool, 1)
                self._undo.callback(_set_threads, pool, threads)


def _set_threads(pool: Any, threads: int) -> None:
    """Recent versions of threadpoolctl ignore all but the thread that first limited OpenBLAS."""
    disown = getattr(pool, "clear_controlling_thread", lambda force: None)
    disown(force=True)
    pool.set_num_threads(threads)
    disown(force=True)


def _restore_variable(name: str, value: str | None) -> None:
    if value is None:
        os.environ.pop(name, None)
    else:
        os.environ[name] = value


_one_thread = _OneThread()
