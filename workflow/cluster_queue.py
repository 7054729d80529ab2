"""Workers as SLURM or PBS jobs, through dask-jobqueue."""

import asyncio
import getpass
import itertools
import math
import re
import shutil
import subprocess
import sys
import time
import warnings
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from typing import Any

from .cluster_host import SCHEDULER_CONFIG
from .cluster_settings import ClusterSettings
from .errors import InputError
from .simulator_settings import parse_size

IDLE_SECONDS = 60.0
"""How long a job goes without work before it is given back, if there is a ``maximum``."""

_GONE_SECONDS = 10.0  # long enough for a nanny to restart a worker
_MEMORY_PER_CORE = 4_000_000_000
_REFUSED_SECONDS = 120.0
_LOOK_SECONDS = 60.0  # between looks at the queue, while a job has no workers yet
_MOST_FALSE_STARTS = 3
_LIST_JOBS = {"slurm": ("squeue", "--all", "--noheader", "--format=%A"), "pbs": ("qselect",)}


def lifetime(walltime: int) -> tuple[int, int]:
    """When workers retire, in seconds from their start, and by how much that is staggered."""
    margin = min(max(walltime // 10, 60), 600, walltime // 2)
    return walltime - margin, margin // 4


def job_options(settings: ClusterSettings) -> dict[str, Any]:
    """Arguments for dask-jobqueue's cluster classes: one single-threaded worker a core."""
    from distributed import Security

    options = dict(settings.options)
    if taken := sorted({"cores", "processes", "memory", "walltime", "n_workers"} & set(options)):
        raise InputError(f"[cluster] options may not set {taken[0]}: the table's own keys do.")
    seconds = settings.walltime_seconds
    retire, stagger = lifetime(seconds)
    memory = parse_size(settings.memory) if settings.memory else _MEMORY_PER_CORE * settings.cores
    worker_arguments = [
        *("--lifetime", f"{retire}s", "--lifetime-stagger", f"{stagger}s"),
        *("--no-dashboard", "--dashboard-address", "127.0.0.1:0"),
        *options.pop("worker_extra_args", _configured(settings, "worker-extra-args") or []),
    ]
    scheduler = options.pop("scheduler_options", _configured(settings, "scheduler-options") or {})
    logs = options.pop("log_directory", _configured(settings, "log-directory") or ".wavematch-jobs")
    security = Security()
    return {
        "job_name": "wavematch",
        "queue": settings.queue,
        "account": settings.account,
        **({"security": security} if security.require_encryption else {}),
        **options,
        "cores": settings.cores,
        "processes": settings.cores,
        "memory": f"{memory}B",
        "walltime": f"{seconds // 3600:02}:{seconds // 60 % 60:02}:{seconds % 60:02}",
        "worker_extra_args": worker_arguments,
        "scheduler_options": {"dashboard_address": settings.dashboard, **scheduler},
        "log_directory": str(settings.folder / logs),
    }


def _configured(settings: ClusterSettings, key: str) -> Any:
    import dask

    return dask.config.get(f"jobqueue.{settings.kind}.{key}", None)


def live_jobs(kind: str) -> set[str] | None:
    """The numbers of this user's jobs that wait or run, or None if the queue does not answer."""
    try:
        command = [*_LIST_JOBS[kind], "-u", getpass.getuser()]
        listed = subprocess.run(command, capture_output=True, text=True, timeout=30, check=True)
    except (OSError, KeyError, subprocess.SubprocessError):
        return None
    return set(re.findall(r"^\s*(\d+)", listed.stdout, re.MULTILINE))


class Jobs:
    """Keeps as many jobs in the queue as the work calls for.

    Dask's own adaptive scaling goes on counting a job that has ended, so it never replaces
    those that reach their walltime.
    """

    def __init__(self, cluster: Any, cores: int, least: int, most: int, logs: str) -> None:
        self.address, self.dashboard = cluster.scheduler_address, cluster.dashboard_link
        self.most_workers, self._logs = most, logs
        self.remedy = f"Their jobs are in the queue; logs go to {logs}."
        self._cluster, self._cores = cluster, cores
        self._least, self._most = math.ceil(least / cores), math.ceil(most / cores)
        self._seen: dict[str, float] = {}
        self._busy: dict[str, float] = {}
        self._numbers = itertools.count(1)
        self._wanted_at = self._looked_at = time.monotonic()
        self._false_starts = 0
        self._refusal: tuple[float, str] | None = None

    def fault(self) -> str | None:
        """Jobs that are refused, or that fail, stop the study only once no worker is left."""
        if self._cluster.scheduler.workers:
            return None
        if self._false_starts >= _MOST_FALSE_STARTS:
            return (
                "Jobs keep ending before their workers connect. Their logs in "
                f"{self._logs} should say why. Put that right, and resume."
            )
        if self._refusal is None:
            return None
        since, message = self._refusal
        return message if time.monotonic() > since + _REFUSED_SECONDS else None

    async def manage(self) -> None:
        while True:
            await asyncio.sleep(1)
            try:
                await self._drop_ended()
                await self.adjust()
                self._refusal = None
            except Exception as error:
                since = self._refusal[0] if self._refusal else time.monotonic()
                self._refusal = (since, describe_refusal(error))
                await asyncio.sleep(30)

    async def _drop_ended(self) -> None:
        """Forget jobs that ended before any of their workers connected, so that others go in."""
        cluster = self._cluster
        unseen = {job: own.job_id for job, own in cluster.workers.items() if job not in self._seen}
        if not unseen or time.monotonic() < self._looked_at + _LOOK_SECONDS:
            return
        live = await asyncio.to_thread(live_jobs, cluster.job_cls.config_name)
        self._looked_at = time.monotonic()
        ended = [job for job, number in unseen.items() if live is not None and number not in live]
        for job in ended:
            cluster.worker_spec.pop(job, None)
        self._false_starts += bool(ended)

    async def adjust(self, at_least: int = 0) -> None:
        cluster, scheduler, now = self._cluster, self._cluster.scheduler, time.monotonic()
        tasks = len(scheduler.queued) + len(scheduler.unrunnable)
        for worker in scheduler.workers.values():
            job = worker.name.rpartition("-")[0] if self._cores > 1 else worker.name
            tasks += len(worker.processing)
            if job not in self._seen:
                self._false_starts = 0
            self._seen[job] = now
            if worker.processing or job not in self._busy:
                self._busy[job] = now
        wanted = min(max(math.ceil(tasks / self._cores), self._least, at_least), self._most)
        jobs = [j for j in cluster.worker_spec if now - self._seen.get(j, now) < _GONE_SECONDS]
        if wanted >= len(jobs):
            self._wanted_at = now
        spare = [j for j in jobs if now - self._busy.get(j, self._wanted_at) > IDLE_SECONDS]
        spare.sort(key=lambda job: job in self._seen)  # those still in the queue go first
        kept = set(jobs) - set(spare[: max(0, len(jobs) - wanted)])
        for job in set(cluster.worker_spec) - kept:
            del cluster.worker_spec[job]
        while len(cluster.worker_spec) < wanted:
            cluster.worker_spec[f"job{next(self._numbers)}"] = cluster.new_spec
        try:
            await cluster._correct_state()
        finally:
            for job, process in list(cluster.workers.items()):
                if process.job_id is None:  # refused, and to be offered again
                    del cluster.workers[job]


def describe_refusal(error: Exception) -> str:
    said = str(error).rpartition("stderr:")[2].strip()
    return f"The job queue refused a job: {said}\nCheck the [cluster] table against the queue."


@contextmanager
def job_queue(
    settings: ClusterSettings, workers: int | None, say: Callable[[str], None]
) -> Iterator[Jobs]:
    """Start a scheduler in this process and submit the first jobs. Leaving cancels them all."""
    import dask

    try:
        import dask_jobqueue
    except ImportError:
        raise InputError(
            f'kind = "{settings.kind}" needs dask-jobqueue: '
            f"{sys.executable} -m pip install dask-jobqueue"
        ) from None
    kind = dask_jobqueue.SLURMCluster if settings.kind == "slurm" else dask_jobqueue.PBSCluster
    if shutil.which(submit := kind.job_cls.submit_command) is None:
        raise InputError(
            f'kind = "{settings.kind}" needs {submit}, which is not on PATH. Run on the cluster\'s '
            'login node, or set kind = "local".'
        )
    fixed = workers or settings.workers or (None if settings.maximum else settings.cores)
    least, most = (fixed, fixed) if fixed else (settings.minimum, settings.maximum or 1)
    options = job_options(settings)
    try:
        with dask.config.set(SCHEDULER_CONFIG), warnings.catch_warnings():
            warnings.simplefilter("ignore")  # that the dashboard's port is taken
            cluster: Any = kind(name="wavematch", silence_logs=False, **options)
    except (ValueError, TypeError, OSError, RuntimeError) as error:
        cause = str(error.__cause__ or error).partition("\n")[0]
        raise InputError(f"The [cluster] table cannot be used: {cause}") from None
    jobs, manager = Jobs(cluster, settings.cores, least, most, options["log_directory"]), None
    try:
        try:
            cluster.sync(jobs.adjust, at_least=1)
        except RuntimeError as error:
            raise InputError(describe_refusal(error)) from None
        manager = asyncio.run_coroutine_threadsafe(jobs.manage(), cluster.loop.asyncio_loop)
        if not jobs.address.startswith(("tls://", "tcp://127.")):
            say(f"The scheduler at {jobs.address} has no TLS: whoever reaches it can run code.")
        yield jobs
    finally:
        if manager is not None:
            manager.cancel()
        with suppress(Exception):
            cluster.close(timeout=30)
