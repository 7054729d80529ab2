"""A whole study through the real command line, with its time by stage and its memory."""

import json
import re
import subprocess
import sys
import threading
import time
from collections import Counter
from contextlib import suppress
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


def time_study(study: Path, *options: str) -> dict[str, float]:
    """Run the study into store.zarr beside it, unless that was done and measured before."""
    record, store = study.with_name("timing.json"), study.with_name("store.zarr")
    if record.exists():
        return json.loads(record.read_text())
    if store.exists():
        sys.exit(f"{store} is half done, so its time is unknown. Delete it.")
    command = [sys.executable, "-m", "wavematch", "run", str(study), "--store", str(store)]
    start = last = time.monotonic()
    seconds, peak, lines, done = Counter(), [0], [], threading.Event()
    driver = psutil.Popen(
        [*command, *options], stdout=subprocess.DEVNULL, stderr=subprocess.PIPE, text=True
    )

    def watch() -> None:
        while not done.wait(2):
            peak[0] = max(peak[0], _memory(driver))

    threading.Thread(target=watch, daemon=True).start()
    for line in driver.stderr:
        lines.append(line)
        if stage := re.match(r"Wave \d+ (\w+): .* in ", line):
            seconds[stage[1]] += time.monotonic() - last
            last = time.monotonic()
    done.set()
    if driver.wait():
        sys.exit(f"The study failed:\n{''.join(lines)}")
    timing = {**seconds, "whole": time.monotonic() - start, "gigabytes": peak[0] / 1e9}
    record.write_text(json.dumps(timing))
    return timing
