"""A whole study through the real command line, with its time by stage and its memory."""

import json
import re
import subprocess
import sys
import threading
import time
from collections import Counter
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

import psutil


def _memory(driver: psutil.Process) -> int:
    """Of the driver and all that it started, counting shared pages once."""
    total = 0
    with suppress(psutil.Error):
        for process in (driver, *driver.children(recursive=True)):
            with suppress(psutil.Error):
                memory = process.memory_full_info()
                total += getattr(memory, "pss", memory.rss)
    return total


@contextmanager
def measured(process: psutil.Process | None = None) -> Iterator[dict[str, float]]:
    """Afterwards, the block's seconds and the peak memory of a process and all that it started."""
    found, done, start = {"gigabytes": 0.0}, threading.Event(), time.monotonic()

    def watch() -> None:
        while not done.wait(2):
            found["gigabytes"] = max(found["gigabytes"], _memory(process or psutil.Process()) / 1e9)

    threading.Thread(target=watch, daemon=True).start()
    try:
        yield found
    finally:
        done.set()
        found["whole"] = time.monotonic() - start


@contextmanager
def two_workers() -> Iterator[dict[str, object]]:
    """The arguments that make wavematch work quietly on one local cluster."""
    from distributed import Client, LocalCluster

    options = {"host": "127.0.0.1", "dashboard_address": "127.0.0.1:0", "silence_logs": 40}
    with (
        LocalCluster(n_workers=2, threads_per_worker=1, **options) as cluster,
        Client(cluster) as client,
    ):
        yield {"client": client, "progress": False}


def time_study(study: Path, *options: str) -> dict[str, float]:
    """Run the study into store.zarr beside it, unless that was done and measured before."""
    record, store = study.with_name("timing.json"), study.with_name("store.zarr")
    if record.exists():
        return json.loads(record.read_text())
    if store.exists():
        sys.exit(f"{store} is half done, so its time is unknown. Delete it.")
    command = [sys.executable, "-m", "wavematch", "run", str(study), "--store", str(store)]
    last, seconds, lines = time.monotonic(), Counter(), []
    driver = psutil.Popen(
        [*command, *options], stdout=subprocess.DEVNULL, stderr=subprocess.PIPE, text=True
    )
    with measured(driver) as found:
        for line in driver.stderr:
            lines.append(line)
            if stage := re.match(r"Wave \d+ (\w+): .* in ", line):
                seconds[stage[1]] += time.monotonic() - last
                last = time.monotonic()
    if driver.wait():
        sys.exit(f"The study failed:\n{''.join(lines)}")
    timing = {**seconds, **found}
    record.write_text(json.dumps(timing))
    return timing
