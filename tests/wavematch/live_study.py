"""A tiny study under the real command line, which a test can hold still at a chosen moment."""

import os
import subprocess
import sys
import time
from contextlib import suppress

import numpy as np
import psutil

import wavematch

PATIENCE = 180
RUNS = 48  # in a wave

# Every run notes its seed. While the file "allowed" exists, each of a simulator's processes makes
# that many runs and then waits. While "broken" exists, runs at the lowest values of `a` fail.
MODEL = """
import time
from pathlib import Path

HOME = Path({home!r})
made = 0


def allowed():
    try:
        return int((HOME / "allowed").read_text() or 0)
    except FileNotFoundError:
        return float("inf")


def simulate(parameters, rng):
    global made
    with open(HOME / "seeds", "a") as log:
        print(rng.bit_generator.seed_seq.entropy, file=log)
    while made >= allowed():
        (HOME / "held").touch()
        time.sleep(0.05)
    made += 1
    if made == allowed():
        time.sleep(0.3)  # so slow that the next batches are of one run
    if parameters["a"] < 1 / 12 and (HOME / "broken").exists():
        raise ZeroDivisionError("a is too small")
    return {{"y": parameters["a"] + parameters["b"] ** 2 + 0.02 * rng.standard_normal()}}
"""
STUDY = """
seed = 1
simulator.python = "model.py:simulate"
parameters = { a = { min = 0, max = 1 }, b = { min = 0, max = 1 } }
targets.y = { value = 0.7, sd = 0.03 }
waves = { max = 2, points = 12, validation_points = 4, replicates = 3 }
cluster.dashboard = "127.0.0.1:0"
"""
# Loaded by each worker. It freezes at a task whose name is in the file "hold".
PRELOAD = """
import time
from pathlib import Path

from dask.utils import key_split
from distributed import WorkerPlugin

HOME = Path({home!r})


class Hold(WorkerPlugin):
    def transition(self, key, start, finish, **_):
        while finish == "executing" and (HOME / "hold").read_text() == key_split(key):
            (HOME / "held").touch()
            time.sleep(0.05)


async def dask_setup(worker):
    await worker.plugin_add(Hold())
"""


def eventually(condition, driver=None):
    deadline = time.monotonic() + PATIENCE
    while not (found := condition()):
        assert driver is None or driver.poll() is None, driver.log.read_text()
        assert time.monotonic() < deadline, "waited in vain"
        time.sleep(0.05)
    return found


def alive(process):
    with suppress(psutil.NoSuchProcess):
        return process.is_running() and process.status() != psutil.STATUS_ZOMBIE
    return False


class LiveStudy:
    """Use it in a `with` block, which ends every process that it started."""

    def __init__(self, home):
        self.home, self.file, self.store = home, home / "study" / "study.toml", home / "store"
        self.file.parent.mkdir()
        self.file.write_text(STUDY)
        self.file.with_name("model.py").write_text(MODEL.format(home=str(home)))
        (home / "hold_tasks.py").write_text(PRELOAD.format(home=str(home)))
        for name in ("hold", "seeds"):
            (home / name).touch()
        self._processes = []

    def __enter__(self):
        return self

    def __exit__(self, *_):
        for process in self._processes:
            if process.poll() is None:
                process.kill()
                process.wait()

    def spawn(self, module, *words, **options):
        return self.launch([sys.executable, "-m", module, *map(str, words)], **options)

    def launch(self, command, environment=None, **options):
        """A process, with what it prints kept in the file `.log`."""
        log = self.home / f"{len(self._processes)}.log"
        preload = {"DASK_DISTRIBUTED__WORKER__PRELOAD": repr([str(self.home / "hold_tasks.py")])}
        with log.open("w") as file:
            process = psutil.Popen(
                command,
                env={**os.environ, **preload, **(environment or {})},
                start_new_session=True,
                **{"stdin": subprocess.DEVNULL, "stdout": file, "stderr": file, **options},
            )
        process.log = log
        self._processes.append(process)
        return process

    def start(self, *words, **options):
        return self.spawn("wavematch", "run", self.file, "--store", self.store, *words, **options)

    def ended(self, process, status):
        """What the process printed, once it has ended with this status and no traceback."""
        code, said = process.wait(PATIENCE), process.log.read_text()
        assert code == status, said
        assert "Traceback" not in said, said
        return said

    def command(self, *words, status=0):
        return self.ended(self.spawn("wavematch", *words), status)

    def hold(self, *, tasks="", after_runs=None):
        """With no arguments, let everything go."""
        (self.home / "held").unlink(missing_ok=True)
        (self.home / "hold").write_text(tasks)
        if after_runs is None:
            (self.home / "allowed").unlink(missing_ok=True)
        else:
            (self.home / "allowed").write_text(str(after_runs))

    def wait_until_held(self, driver):
        eventually((self.home / "held").exists, driver)

    def saved(self):
        """The seeds of the runs in the store."""
        if not (self.store / "zarr.json").exists():
            return set()
        return set(wavematch.open_store(self.store).runs()["seed"])

    def made(self):
        """The seeds of the runs that were begun since this was last called."""
        seeds = set(map(int, (self.home / "seeds").read_text().split()))
        (self.home / "seeds").write_text("")
        return seeds

    def check_runs(self, count):
        """The store has this many runs, each with just what the model gives for its seed."""
        runs = wavematch.open_store(self.store).runs()
        noise = np.array([np.random.default_rng(seed).standard_normal() for seed in runs["seed"]])
        assert list(runs["status"]) == ["ok"] * count
        assert list(runs["reason"]) == [""] * count
        np.testing.assert_allclose(runs["y"], runs["a"] + runs["b"] ** 2 + 0.02 * noise, atol=1e-14)
