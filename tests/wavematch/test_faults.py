"""Faults under the real command line, on `dask scheduler` and `dask worker` processes."""

import json
import resource
import shutil
import subprocess
from contextlib import contextmanager, suppress

import pytest

import wavematch

from .live_study import RUNS, LiveStudy, alive, eventually

LOOPBACK = ("--host", "127.0.0.1", "--dashboard-address", "127.0.0.1:0", "--no-dashboard")


class Site:
    def __init__(self, study):
        self._study, file = study, study.home / "scheduler.json"
        self.scheduler = study.spawn(
            "dask", "scheduler", "--port", 0, "--scheduler-file", file, *LOOPBACK
        )

        def address():
            with suppress(OSError, ValueError):
                return json.loads(file.read_text())["address"]

        self.address = eventually(address, self.scheduler)
        self.options = ("--scheduler", self.address, "--waves", 1)

    def worker(self):
        words = ("dask", "worker", self.address, "--nthreads", 1, "--no-nanny", *LOOPBACK)
        return self._study.spawn(*words)


@pytest.fixture(scope="module")
def site(tmp_path_factory):
    """Shared, so that torch is imported once."""
    with LiveStudy(tmp_path_factory.mktemp("site")) as owner:
        site = Site(owner)
        site.worker()
        yield site


@pytest.fixture
def study(tmp_path):
    with LiveStudy(tmp_path) as study:
        yield study


def held_mid_wave(study, site, after_runs=1):
    """A driver that has saved more runs than before, and whose workers are in the midst of one."""
    before = study.saved()
    study.hold(after_runs=after_runs)
    driver = study.start(*site.options)
    study.wait_until_held(driver)
    eventually(lambda: study.saved() > before, driver)
    return driver


def resume(study, site):
    saved = study.saved()
    assert 0 < len(saved) < RUNS
    study.hold()
    study.made()
    assert f"Stopped after {RUNS} runs (0 failed)" in study.ended(study.start(*site.options), 0)
    study.check_runs(RUNS)
    assert study.made() == study.saved() - saved


def test_workers_die_leave_and_join_and_then_the_scheduler_dies(study, site):
    doomed = Site(study)
    worker = doomed.worker()
    driver = held_mid_wave(study, doomed)
    for turn, end in enumerate(("kill", "terminate"), start=1):
        family, saved = worker.children(recursive=True), study.saved()
        getattr(worker, end)()
        eventually(lambda n=turn: _said_since_the_design(driver).count("Waiting for") >= n, driver)
        eventually(lambda family=family: not any(map(alive, family)))
        study.made()
        worker = doomed.worker()
        eventually(lambda saved=saved: study.saved() > saved, driver)
        assert not study.made() & saved

    family = worker.children(recursive=True)
    doomed.scheduler.kill()
    said = study.ended(driver, 1)
    assert f"Error: Lost the Dask scheduler at {doomed.address}" in said
    assert "same command to resume" in said
    eventually(lambda: not any(map(alive, family)))
    resume(study, site)


def _said_since_the_design(driver):
    return driver.log.read_text().partition("Wave 1 design")[2]


@contextmanager
def small_disk(folder):
    folder.mkdir()
    mount = ["mount", "-t", "tmpfs", "-o", "size=2m", "wavematch-test", folder]
    if not shutil.which("mount") or subprocess.run(mount, capture_output=True).returncode:
        pytest.skip("a small disk cannot be mounted here")
    try:
        yield folder
    finally:
        subprocess.run(["umount", "--lazy", folder], check=True)


def test_a_full_disk_stops_the_study_and_loses_no_saved_run(study, site):
    with small_disk(study.home / "disk") as disk:
        study.store = disk / "store"
        driver = held_mid_wave(study, site)
        saved = study.saved()
        # Twice, since the driver's note of its progress may give back a block.
        for name in ("ballast", "more ballast"):
            with suppress(OSError):
                (disk / name).write_bytes(bytes(3_000_000))
        study.hold()
        said = study.ended(driver, 1)
        assert f"Cannot write to the store at {study.store}: No space left on device" in said
        assert study.saved() >= saved
        (disk / "ballast").unlink()
        resume(study, site)


@pytest.mark.skipif(not hasattr(resource, "prlimit"), reason="needs Linux")
def test_a_limit_on_file_size_does_the_same(study, site):
    study.hold(after_runs=1)
    driver = study.start(*site.options, stderr=subprocess.PIPE, text=True)  # a log is a file too
    eventually(study.saved, driver)
    resource.prlimit(driver.pid, resource.RLIMIT_FSIZE, (8, 8))
    study.hold()
    said = driver.communicate()[1]
    assert driver.returncode == 1
    assert "Cannot write to the store" in said.splitlines()[-1]
    assert "Traceback" not in said
    resume(study, site)


def test_a_second_driver_is_refused_and_failed_runs_are_replayed_and_retried(study, site):
    (study.home / "broken").touch()
    driver = held_mid_wave(study, site, after_runs=3)
    said = study.ended(study.start(*site.options), 2)
    assert "Another driver is already running" in said
    assert f"process {driver.pid} on" in said
    study.hold()
    assert "runs failed and were left out" in study.ended(driver, 0)

    runs = wavematch.open_store(study.store).runs()
    failed = runs[runs["status"] != "ok"]
    assert list(failed.index) == list(runs.index[runs["a"] < 1 / 12])
    one = failed.iloc[1]
    where = ("--wave", 1, "--point", one["point"], "--replicate", one["replicate"])
    replay = ("replay", study.file, "--store", study.store, *where)
    traced = study.spawn("wavematch", *replay)
    assert traced.wait() == 1
    assert "model.py" in traced.log.read_text()
    assert "ZeroDivisionError: a is too small" in traced.log.read_text()

    (study.home / "broken").unlink()
    study.made()
    study.ended(study.start(*site.options, "--retry-failed"), 0)
    assert study.made() == set(failed["seed"])
    study.check_runs(RUNS)
    stored = wavematch.open_store(study.store).runs().loc[one.name, "y"]
    assert json.loads(study.command(*replay)) == {"y": stored}
