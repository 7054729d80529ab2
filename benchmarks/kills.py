"""Kill the driver at a random moment, resume, and compare with an uninterrupted study.

python benchmarks/kills.py [--kills N] [--signal KILL|TERM|INT] [--seed N]

Each kill has a two-wave study of its own. To spend the time on studies and not on imports, one
cluster serves them all, and drivers are forked from a process that has imported the library.
"""

import argparse
import multiprocessing
import os
import signal
import sys
import tempfile
import time
from collections import Counter
from multiprocessing.process import BaseProcess
from pathlib import Path
from typing import Any

import numpy as np
import xarray as xr
from timed_wave import MODEL, verdict, write_study

import wavematch
from wavematch.cli import main as command_line
from wavematch.workflow.cluster_local import local_scheduler
from wavematch.workflow.cluster_settings import ClusterSettings
from wavematch.workflow.store import Store

# The model notes each run's seed. Some runs fail, and some add an output and so widen the store.
NOTING = """

plain = simulate


def simulate(parameters, rng, log):
    with open(log, "a") as file:
        print(rng.bit_generator.seed_seq.entropy, file=file)
    outputs = plain(parameters, rng, sleep=0.03)
    if rng.random() < 0.05:
        raise ValueError("bad luck")
    return outputs | {"series": rng.random(rng.integers(1, 8))}
"""


def _drive(arguments: list[str], log: Path) -> None:
    with log.open("a") as file:
        for stream in (1, 2):
            os.dup2(file.fileno(), stream)
    sys.argv[1:] = arguments
    command_line()


def start(study: Path, store: Path, scheduler: str) -> BaseProcess:
    """Returns once the driver has made the store's folder."""
    arguments = ["run", str(study), "--store", str(store), "--waves", "2", "--scheduler", scheduler]
    log = store.with_suffix(".log")
    driver = multiprocessing.get_context("forkserver").Process(target=_drive, args=(arguments, log))
    driver.start()
    while driver.is_alive() and not store.exists():
        time.sleep(0.001)
    return driver


def finish(study: Path, store: Path, scheduler: str) -> float:
    driver, began = start(study, store, scheduler), time.monotonic()
    driver.join()
    if driver.exitcode:
        sys.exit(f"The study failed:\n{store.with_suffix('.log').read_text()}")
    return time.monotonic() - began


def contents(store: Path) -> dict[str, Any]:
    """The runs as exported, the status, and every array of the designs, emulators and regions."""
    result = wavematch.open_store(store)
    found = {"export": result.runs().to_csv(), "status": result.status()}
    for node in xr.open_datatree(store, engine="zarr", consolidated=False).leaves:
        if node.name != "runs":
            found |= {f"{node.path}/{name}": node[name].values.tobytes() for name in node.data_vars}
    return found


def aftermath(store: Path) -> tuple[str, set[int]]:
    """The stage that a killed driver left undone, and the seeds of the runs that it saved."""
    if not (store / "zarr.json").exists():
        return "start", set()
    saved = set(wavematch.open_store(store).runs()["seed"])
    return Store.open(store).read_progress().get("stage", "start").split()[-1], saved


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--kills", type=int, default=50)
    parser.add_argument("--signal", choices=["KILL", "TERM", "INT"], default="KILL")
    parser.add_argument("--seed", type=int, default=1, help="for the moments")
    asked = parser.parse_args()
    rng, number = np.random.default_rng(asked.seed), signal.Signals[f"SIG{asked.signal}"]
    multiprocessing.set_forkserver_preload(["wavematch.running", "wavematch.cli", "xarray"])
    stages, good = Counter[str](), 0
    with (
        tempfile.TemporaryDirectory() as name,
        local_scheduler(2, ClusterSettings(dashboard="127.0.0.1:0")) as local,
    ):
        folder, seeds = Path(name), Path(name, "seeds")
        study = write_study(folder / "study", 16, 3, f"log = '{seeds}'", held_out=4)
        study.with_name("model.py").write_text(MODEL + NOTING)
        # The workers import torch during the first studies, so the fastest sets the span.
        span = min(finish(study, folder / f"whole{i}", local.address) for i in range(3))
        expected = contents(folder / "whole0")
        print(f"An uninterrupted study takes {span:.1f} s.", flush=True)
        while stages.total() < asked.kills:
            store = Path(tempfile.mkdtemp(dir=folder), "store")
            driver, moment = start(study, store, local.address), rng.uniform(0, span)
            driver.join(moment)
            if driver.is_alive() and driver.pid:
                os.kill(driver.pid, number)
                driver.join()
            if driver.exitcode == 0:  # it finished first, so this was no kill
                continue
            stage, saved = aftermath(store)
            seeds.write_text("")
            finish(study, store, local.address)
            found, log = contents(store), store.with_suffix(".log").read_text()
            faults = [f"{key} differs" for key in expected if found.get(key) != expected[key]]
            if saved & set(map(int, seeds.read_text().split())):
                faults.append("saved runs were repeated")
            if "Traceback" in log:
                faults.append(f"a traceback:\n{log}")
            stages[stage] += 1
            good += not faults
            outcome = "; ".join(faults) or "equal"
            print(f"{moment:6.2f} s  {stage:<9}{len(saved):3} runs saved  {outcome}", flush=True)
    print("Kills by stage:", ", ".join(f"{stage} {count}" for stage, count in stages.items()))
    measured, met = f"{good} of {asked.kills}", good == asked.kills
    sys.exit(not verdict("Resumed studies equal to the uninterrupted", measured, "all", met))


if __name__ == "__main__":
    main()
