"""`dask scheduler` and `dask worker` as separate processes in separate folders, over TLS."""

import gc
import json
import os
import shutil
import signal
import subprocess
import sys
import threading
import time
from contextlib import contextmanager, suppress

import dask
import pytest
from distributed import Client, Security

from wavematch.workflow import cluster_watch
from wavematch.workflow.cluster import open_cluster
from wavematch.workflow.cluster_settings import ClusterSettings
from wavematch.workflow.errors import InputError, WavematchError
from wavematch.workflow.runner import Runner
from wavematch.workflow.simulator_settings import SimulatorSettings


class Site:
    def __init__(self, folder):
        self.folder, self.processes = folder, []
        security = Security.temporary()
        (cert := folder / "cert.pem").write_text(security.tls_ca_file)
        (key := folder / "key.pem").write_text(security.tls_client_key)
        pair = {"cert": str(cert), "key": str(key)}
        tls = {"ca-file": str(cert), "scheduler": pair, "worker": pair, "client": pair}
        (folder / "dask.yaml").write_text(
            json.dumps({"distributed": {"comm": {"require-encryption": True, "tls": tls}}})
        )
        self.config = {
            "distributed.comm.require-encryption": True,
            "distributed.comm.tls.ca-file": str(cert),
            **{
                f"distributed.comm.tls.{role}.{part}": path
                for role in ("scheduler", "worker", "client")
                for part, path in pair.items()
            },
        }

    def dask(self, *words, **environment):
        (home := self.folder / f"{words[0]}-{len(self.processes)}").mkdir()
        loopback = ["--host", "127.0.0.1", "--dashboard-address", "127.0.0.1:0", "--no-dashboard"]
        process = subprocess.Popen(
            [sys.executable, "-m", "dask", *words, *loopback, "--protocol", "tls"],
            cwd=home,
            env={**os.environ, "DASK_CONFIG": str(self.folder / "dask.yaml"), **environment},
            stderr=subprocess.DEVNULL,
        )
        self.processes.append(process)
        return process

    def start(self):
        file = self.folder / "scheduler.json"
        self.scheduler = self.dask("scheduler", "--port", "0", "--scheduler-file", str(file))
        while self.scheduler.poll() is None:
            with suppress(OSError, ValueError):
                self.address = json.loads(file.read_text())["address"]
                return
            time.sleep(0.05)

    def worker(self, **environment):
        return self.dask("worker", self.address, "--nthreads", "1", "--no-nanny", **environment)


@pytest.fixture(scope="module")
def site(tmp_path_factory):
    site = Site(tmp_path_factory.mktemp("site"))
    try:
        site.start()
        yield site
    finally:
        for process in site.processes:
            process.kill()
            process.wait()


@pytest.fixture
def tls(site):
    with dask.config.set(site.config):
        yield


@contextmanager
def no_client_left_open():
    """Dask closes one when it is collected, which deadlocks if another client is starting."""

    def leftovers():
        loops = {thread for thread in threading.enumerate() if thread.name == "IO loop"}
        clients = [found for found in gc.get_objects() if issubclass(type(found), Client)]
        return loops | {client for client in clients if client.status != "closed"}

    gc.disable()
    try:
        before = leftovers()
        yield
        assert leftovers() <= before
    finally:
        gc.enable()


def test_a_driver_without_the_certificate_is_refused(site, monkeypatch):
    monkeypatch.setattr("wavematch.workflow.cluster._CONNECT_SECONDS", 0.5)
    with (
        no_client_left_open(),
        pytest.raises(InputError, match=r"Cannot reach.*TLS"),
        open_cluster(ClusterSettings(), scheduler=site.address, say=print),
    ):
        pass


def test_having_no_workers_is_said_and_then_given_up_on(site, tls):
    said = []
    settings = ClusterSettings(scheduler=site.address, wait=1.5)
    with (
        open_cluster(settings, say=said.append) as cluster,
        pytest.raises(WavematchError, match=r"No worker came in 1\.5 s"),
    ):
        cluster.map(abs, [1], label="wait")
    assert said[-1].startswith("Waiting for workers")
    assert f"dask worker {site.address}" in said[-1]


def test_a_late_worker_gets_the_model_and_finishes_a_killed_workers_runs(site, tls, tmp_path):
    (study := tmp_path / "study").mkdir()
    (study / "helper.py").write_text("from pathlib import Path\nK = int(Path('k.txt').read_text())")
    (study / "k.txt").write_text("3")
    (study / "model.py").write_text(
        "import os, time, helper\n"
        "def simulate(p, rng):\n"
        "    time.sleep(999 * (p['x'] == 5 and 'EARLY' in os.environ))\n"
        "    return {'y': helper.K * p['x']}"
    )
    early = site.worker(EARLY="1")
    with open_cluster(ClusterSettings(), scheduler=site.address, say=print) as cluster:
        simulator = SimulatorSettings.from_table({"python": "model.py:simulate"}, study)
        runner = Runner(cluster, simulator, ["x"], ["y"])
        shutil.rmtree(study)
        runner.check()
        assert not any(cluster.client.run(lambda: "torch" in sys.modules).values())
        runs, late = [], None
        for batch in runner.run([[x] for x in range(30)], range(30), range(30), label="simulate"):
            runs += zip(batch.index, batch.status, batch.outputs.ravel(), strict=True)
            if runs and late is None:
                early.kill()
                late = site.worker()
    late.kill()
    assert sorted(runs) == [(x, 1, 3 * x) for x in range(30)]


def test_the_check_names_a_version_mismatch(site, tls, tmp_path):
    (tmp_path / "scipy-0.9.dist-info").mkdir()
    (tmp_path / "scipy-0.9.dist-info/METADATA").write_text("Name: scipy\nVersion: 0.9\n")
    site.worker(PYTHONPATH=str(tmp_path))
    with open_cluster(ClusterSettings(), scheduler=site.address, say=print) as cluster:
        runner = Runner(cluster, SimulatorSettings.from_table(max, tmp_path), ["x"], ["y"])
        with pytest.raises(InputError, match=r"scipy is \S+ here but 0.9 on worker tls://"):
            runner.check()
        with pytest.raises(InputError, match="scipy"):  # as for a worker that joins later
            list(runner.run([[0]], [0], [0], label="simulate"))


def test_a_frozen_and_then_a_dead_scheduler_are_errors(site, tls, monkeypatch, capfd):
    """It is last to use the scheduler, which it ends."""
    with open_cluster(ClusterSettings(), scheduler=site.address, say=print) as cluster:
        with monkeypatch.context() as patch:
            patch.setattr(cluster_watch, "SILENCE", 1.0)
            site.scheduler.send_signal(signal.SIGSTOP)
            with pytest.raises(WavematchError, match="Lost the Dask scheduler"):
                cluster.map(abs, [1], label="frozen")
        site.scheduler.kill()
        with pytest.raises(WavematchError, match=f"Lost the Dask scheduler at {site.address}"):
            cluster.map(abs, [1], label="dead")
    assert capfd.readouterr().err == ""


def test_the_embedded_cluster_follows_the_same_configuration(tls):
    with open_cluster(ClusterSettings(), workers=1, say=print) as cluster:
        assert cluster.map(abs, [-1], label="secure") == [1]
        assert all(address.startswith("tls://") for address in cluster.client.nthreads())
