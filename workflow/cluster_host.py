"""The process that holds the embedded cluster. It ends when its standard input closes."""

import asyncio
import json
import logging
import multiprocessing
import os
import pickle
import shutil
import sys
import tempfile
import threading
import traceback
from contextlib import suppress
from multiprocessing import forkserver
from typing import Any, NoReturn, TextIO

SCHEDULER_CONFIG = {
    # Shared objects stay on every worker that has fetched them.
    "distributed.scheduler.active-memory-manager.start": False,
    "distributed.scheduler.work-stealing-interval": "100ms",
}
THRIFTY_CONFIG = {
    # Many idle workers should cost no processor time.
    "distributed.worker.memory.monitor-interval": "10s",
    "distributed.worker.profile.enabled": False,
    "distributed.admin.tick.interval": "500ms",
    "distributed.admin.system-monitor.interval": "1s",
    # Trimming the heap after every large array is freed slows linear algebra.
    "distributed.nanny.pre-spawn-environ.MALLOC_TRIM_THRESHOLD_": None,
}
_CONFIG = {
    **SCHEDULER_CONFIG,
    **THRIFTY_CONFIG,
    # A worker's memory limit only sets the default for a run. The workers hold little.
    "distributed.worker.memory.target": False,
    "distributed.worker.memory.spill": False,
    "distributed.worker.memory.pause": False,
    "distributed.worker.memory.terminate": False,
    "distributed.scheduler.idle-timeout": None,
    "distributed.worker.lifetime.duration": None,
}
_LONGEST_SOCKET_FOLDER = 60  # the fork server's socket lies below it, and must fit in 108 bytes


def main(folder: str, workers: int, dashboard: str, emulating: bool) -> None:
    answer = os.fdopen(os.dup(1), "w")
    os.dup2(2, 1)
    tempfile.tempdir = folder
    try:
        forking = sys.platform == "linux" and len(folder) < _LONGEST_SOCKET_FOLDER
        if forking:  # Dask is imported once for all workers, while the scheduler starts
            own = "cluster_preload" if emulating else "runner_worker"
            multiprocessing.set_forkserver_preload([f"{__package__}.{own}", "distributed"])
            forkserver.ensure_running()
        import dask
        import distributed  # noqa: F401 (it adds its defaults to the configuration)

        dask.config.set({"distributed": pickle.load(sys.stdin.buffer)})
        threading.Thread(target=_watch_driver, args=(folder,), daemon=True).start()
        method = "forkserver" if forking else "spawn"
        dask.config.set({**_CONFIG, "distributed.worker.multiprocessing-method": method})
        asyncio.run(_serve(folder, workers, dashboard, answer))
    except BaseException:
        traceback.print_exc()
    _end(folder, 1)


async def _serve(folder: str, workers: int, dashboard: str, answer: TextIO) -> None:
    from dask.system import CPU_COUNT
    from distributed import LocalCluster
    from distributed.system import MEMORY_LIMIT

    workers = workers or CPU_COUNT
    cluster: Any = await LocalCluster(
        n_workers=0,
        threads_per_worker=1,
        memory_limit=MEMORY_LIMIT // min(workers, CPU_COUNT),
        host="127.0.0.1",
        dashboard_address=dashboard,
        local_directory=folder,
        silence_logs=logging.ERROR,
        asynchronous=True,
    )
    found = {"address": cluster.scheduler_address, "dashboard": cluster.dashboard_link}
    print(json.dumps({**found, "workers": workers}), file=answer, flush=True)
    cluster.scale(workers)
    failures = 0
    while cluster.scheduler.status.name == "running":
        # A nanny restarts its worker, but gives up if that dies while starting.
        for name, nanny in list(cluster.workers.items()):
            if nanny.status.name in ("closed", "failed"):
                del cluster.workers[name]
        try:
            await cluster._correct_state()
            failures = 0
        except Exception:
            if (failures := failures + 1) == 5:
                raise
        await asyncio.sleep(1)


def _watch_driver(folder: str) -> None:
    os.read(0, 1)
    _end(folder, 0)


def _end(folder: str, code: int) -> NoReturn:
    """Kill the workers, which hold nothing of value. Their simulators' keepers do the rest."""
    for worker in multiprocessing.active_children():
        with suppress(ValueError):
            worker.kill()
    shutil.rmtree(folder, ignore_errors=True)
    sys.stderr.flush()
    os._exit(code)
