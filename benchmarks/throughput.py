"""How much of the workers' time goes into runs, during a wave's simulate stage.

python benchmarks/throughput.py [busy] [fast] [many] [--seconds S]
"""

import argparse
import multiprocessing
import runpy
import sys
import tempfile
import time
from pathlib import Path
from typing import Any

import numpy as np
import psutil
import xarray as xr
from dask.system import CPU_COUNT
from distributed import Client
from timed_wave import cpu_seconds, time_wave, verdict, write_study

from wavematch.workflow.cluster_local import local_scheduler
from wavematch.workflow.cluster_settings import ClusterSettings
from wavematch.workflow.runner_batches import target_seconds

REPLICATES = 4
MANY = 64
_model: dict[str, Any] = {}


def sized_study(folder: Path, runs: float, settings: str) -> tuple[Path, int]:
    points = max(30, round(runs / REPLICATES))
    return write_study(folder, points, REPLICATES, settings), points * REPLICATES


def saved_seconds(study: Path, runs: int) -> float:
    """Time inside the simulator, once it is certain that every run is in the store."""
    store = study.with_name("store.zarr")
    saved = xr.open_zarr(store, group="wave_001/runs", consolidated=False, chunks=None)
    assert int((saved["status"] == 1).sum()) == runs
    return float(saved["seconds"].sum())


def busy(folder: Path, seconds: float) -> bool:
    study, runs = sized_study(folder, seconds * CPU_COUNT / 0.1, "compute = 0.1")
    timing = time_wave(study)
    print(f"{runs:,} runs of 100 ms on {CPU_COUNT} workers in {timing.stage:.1f} s")
    print(f"  runs took {runs * 0.1 / timing.stage_cpu:.1%} of all processes' CPU time")
    share = saved_seconds(study, runs) / (CPU_COUNT * timing.stage)
    return verdict("  workers busy", f"{share:.1%}", "at least 90%", share >= 0.9)


def _load(model: Path) -> None:
    _model.update(runpy.run_path(str(model)))


def _run(seed: int) -> dict[str, float]:
    return _model["simulate"]({"a": 0.5, "b": 0.5}, np.random.default_rng(seed), compute=0.001)


def bare_pool(model: Path, runs: int) -> tuple[float, float]:
    """Seconds and CPU seconds in a pool that is already warm, and that saves nothing."""
    with multiprocessing.get_context("fork").Pool(CPU_COUNT, _load, (model,)) as pool:
        pool.map(_run, range(100 * CPU_COUNT))
        family = [psutil.Process(), *psutil.Process().children()]
        start, cpu = time.monotonic(), cpu_seconds(*family)
        pool.map(_run, range(runs), chunksize=250)
        return time.monotonic() - start, cpu_seconds(*family) - cpu


def fast(folder: Path, seconds: float) -> bool:
    study, runs = sized_study(folder, seconds * CPU_COUNT / 0.001, "compute = 0.001")
    wall, cpu = bare_pool(study.with_name("model.py"), runs)
    timing = time_wave(study)
    saved_seconds(study, runs)
    print(f"{runs:,} runs of 1 ms on {CPU_COUNT} workers")
    for name, spent in (
        ("bare pool", (wall, cpu)),
        ("wavematch", (timing.stage, timing.stage_cpu)),
    ):
        print(f"  {name}: {runs / spent[0]:,.0f} runs/s, {1e3 * spent[1] / runs:.3f} ms CPU a run")
    share = wall / timing.stage
    measured = f"{share:.1%}, and {cpu / timing.stage_cpu:.1%} by CPU time"
    return verdict("  share of the pool's throughput", measured, "at least 70%", share >= 0.7)


def many(folder: Path, seconds: float) -> bool:
    """The workers are started first: on a few cores that takes as long as the stage."""
    study, runs = sized_study(folder, 1.5 * seconds * MANY / 0.1, "sleep = 0.1")
    marks = []
    with (
        local_scheduler(MANY, ClusterSettings(dashboard="127.0.0.1:0")) as local,
        Client(local.address, timeout=120) as client,
    ):
        client.wait_for_workers(MANY, timeout=600)

        def mark() -> None:
            tasks = client.run_on_scheduler(lambda dask_scheduler: dask_scheduler.n_tasks)
            marks.append((tasks, cpu_seconds(psutil.Process(local.process.pid))))

        timing = time_wave(study, "--scheduler", local.address, mark=mark)
    saved_seconds(study, runs)
    tasks, cpu = np.subtract(marks[1], marks[0])
    rate, longest = tasks / cpu, target_seconds(sys.maxsize)
    print(f"{runs:,} runs that sleep 100 ms on {MANY} workers in {timing.stage:.1f} s")
    print(
        f"  {tasks:,.0f} tasks, each costing the scheduler {1e3 / rate:.1f} ms of CPU (heartbeats "
        f"and nannies included) and the driver {1e3 * timing.driver_cpu / tasks:.1f} ms\n"
        f"  so the scheduler saturates at {rate:,.0f} tasks/s: about {rate * longest:,.0f} "
        f"workers, with batches at their longest of {longest:g} s"
    )
    share = runs * 0.1 / (MANY * timing.stage)
    return verdict("  efficiency", f"{share:.1%}", "at least 85%", share >= 0.85)


def main() -> None:
    cases = {"busy": busy, "fast": fast, "many": many}
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("cases", nargs="*", default=list(cases), help="busy, fast or many")
    parser.add_argument("--seconds", type=float, default=20, help="of runs for each worker")
    asked = parser.parse_args()
    if unknown := set(asked.cases) - set(cases):
        parser.error(f"there is no case called {unknown.pop()}")
    with tempfile.TemporaryDirectory() as folder:
        met = [cases[name](Path(folder, name), asked.seconds) for name in asked.cases]
    sys.exit(not all(met))


if __name__ == "__main__":
    main()
