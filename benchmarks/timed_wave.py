"""One wave through the real command line, timed from outside by the lines that it logs."""

import os
import subprocess
import sys
import time
from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path

import psutil

MODEL = """
import time


def simulate(parameters, rng, compute=0.0, sleep=0.0):
    if compute:
        end = time.thread_time() + compute
        while time.thread_time() < end:
            sum(range(200))
    if sleep:
        time.sleep(sleep)
    return {"y": parameters["a"] + parameters["b"] ** 2 + 0.02 * rng.standard_normal()}
"""
STUDY = """
seed = 1
simulator = {{ python = "model.py:simulate", settings = {{ {settings} }} }}
parameters = {{ a = {{ min = 0, max = 1 }}, b = {{ min = 0, max = 1 }} }}
targets.y = {{ value = 0.7, sd = 0.03 }}
waves = {{ points = {points}, validation_points = {held_out}, replicates = {replicates} }}
cluster.dashboard = "127.0.0.1:0"
"""


@dataclass(frozen=True)
class Timing:
    stage: float  # seconds from the design's commit to the saving of the last run
    stage_cpu: float  # of the driver and every process below it
    driver_cpu: float  # of the driver alone, in that stage
    whole: float  # seconds for the command
    peak_bytes: int  # the driver's largest resident memory


def write_study(
    folder: Path, points: int, replicates: int, settings: str = "", held_out: int = 20
) -> Path:
    """A study whose waves have `points` points, the `held_out` ones included."""
    folder.mkdir(parents=True, exist_ok=True)
    (folder / "model.py").write_text(MODEL)
    sizes = {"points": points - held_out, "held_out": held_out, "replicates": replicates}
    (study := folder / "study.toml").write_text(STUDY.format(settings=settings, **sizes))
    return study


def cpu_seconds(*processes: psutil.Process) -> float:
    total = 0.0
    for process in processes:
        with suppress(psutil.NoSuchProcess):
            total += sum(process.cpu_times()[:2])
    return total


def time_wave(
    study: Path, *options: str, finish: bool = False, mark: Callable[[], None] = lambda: None
) -> Timing:
    """Run wave 1 into store.zarr beside the study, and stop after its runs unless `finish`.

    `mark` is called as the simulate stage begins, and as it ends.
    """
    command = ["run", str(study), "--store", str(study.with_name("store.zarr")), "--waves", "1"]
    start, marks, lines = time.monotonic(), [], []
    driver = psutil.Popen(
        [sys.executable, "-m", "wavematch", *command, *options],
        stdout=subprocess.DEVNULL,
        stderr=subprocess.PIPE,
        text=True,
    )
    for line in driver.stderr:
        lines.append(line)
        if line.startswith(("Wave 1 design:", "Wave 1 simulate:")) and " in " in line:
            now, family = time.monotonic(), driver.children(recursive=True)
            marks.append((now, cpu_seconds(driver, *family), cpu_seconds(driver)))
            mark()
            if len(marks) == 2 and not finish:
                driver.terminate()
    _, status, usage = os.wait4(driver.pid, 0)
    if len(marks) != 2 or (finish and status):
        sys.exit(f"The study failed:\n{''.join(lines)}")
    spent = [after - before for before, after in zip(*marks, strict=True)]
    peak = usage.ru_maxrss * (1 if sys.platform == "darwin" else 1024)
    return Timing(*spent, whole=time.monotonic() - start, peak_bytes=peak)


def verdict(what: str, measured: str, goal: str, met: bool) -> bool:
    print(f"{what}: {measured} (goal: {goal}) {'met' if met else 'MISSED'}", flush=True)
    return met
