"""The embedded cluster, and what it survives."""

import os
import signal
import socket
import subprocess
import sys
import time
import urllib.request
from contextlib import suppress

import dask
import numpy as np
import psutil
import pytest

from wavematch.simulators.protocol import Status
from wavematch.workflow import cluster as cluster_module
from wavematch.workflow.cluster import open_cluster
from wavematch.workflow.cluster_settings import ClusterSettings
from wavematch.workflow.errors import WavematchError
from wavematch.workflow.runner import Runner
from wavematch.workflow.simulator_settings import SimulatorSettings

UNGUARDED_SCRIPT = """
import ctypes, subprocess, sys
from wavematch.workflow.cluster import open_cluster
from wavematch.workflow.cluster_settings import ClusterSettings
from wavematch.workflow.runner import Runner
from wavematch.workflow.simulator_settings import SimulatorSettings

def simulate(parameters, rng):
    print("noise"), print("noise", file=sys.stderr)
    subprocess.Popen(["sh", "-c", "touch started; exec sleep 999"], start_new_session=True)
    ctypes.PyDLL(None).sleep(999)

try:
    with open_cluster(ClusterSettings(), workers=1, say=lambda _: None) as cluster:
        runner = Runner(cluster, SimulatorSettings.from_table(simulate, "."), ["x"], ["y"])
        list(runner.run([[0.0]], [0], [1], label="simulate"))
except KeyboardInterrupt:
    print("interrupted")
"""


def eventually(condition):
    deadline = time.monotonic() + 60
    while not condition():
        assert time.monotonic() < deadline
        time.sleep(0.02)


def alive(process):
    with suppress(psutil.NoSuchProcess):
        return process.is_running() and process.status() != psutil.STATUS_ZOMBIE
    return False


@pytest.fixture(scope="module")
def said():
    return []


@pytest.fixture(scope="module")
def cluster(said):
    """Its dashboard's port is taken, and Dask gives up on a task at the first death."""
    with socket.create_server(("127.0.0.1", 0)) as taken:
        settings = ClusterSettings(dashboard=f"127.0.0.1:{taken.getsockname()[1]}")
        with (
            dask.config.set({"distributed.scheduler.allowed-failures": 0}),
            open_cluster(settings, workers=2, emulating=True, say=said.append) as cluster,
        ):
            yield cluster


def test_everything_listens_on_loopback_and_the_dashboard_answers(cluster, said):
    cluster.client.wait_for_workers(2)
    host = psutil.Process(cluster.client.run_on_scheduler(os.getpid))
    sockets = [c for p in (host, *host.children(recursive=True)) for c in p.net_connections()]
    assert {c.laddr.ip for c in sockets if c.status == psutil.CONN_LISTEN} == {"127.0.0.1"}
    direct = urllib.request.build_opener(urllib.request.ProxyHandler({}))
    link = said[0].removeprefix("Dashboard: ")
    assert direct.open(link.replace("/status", "/health")).read() == b"ok"


def test_forked_workers_start_with_what_emulation_needs(cluster):
    def look(_):
        import gc

        method = dask.config.get("distributed.worker.multiprocessing-method")
        wanted = {"gpytorch", "numba", "sklearn.mixture", "wavematch.workflow.stage_emulate"}
        return method, wanted - set(sys.modules), gc.isenabled()

    [(method, missing, collecting)] = cluster.map(look, [None], label="look")
    assert collecting
    assert bool(missing) == (method == "spawn")


def test_a_shared_object_is_unpacked_once_and_outlives_every_worker(cluster):
    def look(_, shared):
        return os.getpid(), shared.setdefault("mark", time.time_ns()), shared["value"]

    handle = cluster.share({"value": 7})
    seen = {row for _ in range(3) for row in cluster.map(look, range(6), handle, label="look")}
    pids = set(cluster.client.run(os.getpid).values())
    assert len(seen) <= len(pids)
    for pid in pids:
        os.kill(pid, signal.SIGKILL)
    after = cluster.map(look, range(6), handle, label="look")
    assert {value for _, _, value in after} == {7}
    assert not pids & {pid for pid, _, _ in after}


def test_only_a_run_that_keeps_killing_workers_is_blamed(cluster, tmp_path):
    def simulate(p, rng):
        first_time = not (mark := tmp_path / str(p["x"])).exists()
        mark.touch()
        if p["x"] == 9 or (p["x"] == 3 and first_time):
            psutil.Process().parent().parent().kill()  # the keeper's parent is the worker
            time.sleep(999)
        return {"y": p["x"]}

    runner = Runner(cluster, SimulatorSettings.from_table(simulate, tmp_path), ["x"], ["y"])
    order = np.arange(12)
    batches = list(runner.run(order[:, None], order, order, label="simulate"))
    fates = sorted(pair for b in batches for pair in zip(b.index, b.status, strict=True))
    assert fates == [(x, Status.CRASHED if x == 9 else Status.OK) for x in order]


def test_a_task_that_keeps_killing_workers_ends_a_map(cluster, monkeypatch):
    monkeypatch.setattr(cluster_module, "_MOST_LOSSES", 2)
    with pytest.raises(WavematchError, match="Workers keep dying during wave-1-emulate"):
        cluster.map(os._exit, [1], label="wave-1-emulate")


def test_the_death_of_the_scheduler_is_an_error_and_takes_the_workers(cluster):
    """It is last to use the cluster, which it ends."""
    cluster.wait_for_workers()
    host = psutil.Process(cluster.client.run_on_scheduler(os.getpid))
    family = host.children(recursive=True)
    with pytest.raises(WavematchError, match=r"Lost the Dask scheduler.*resume"):
        cluster.map(time.sleep, [0, 999], label="sleep", advance=lambda _: host.kill())
    eventually(lambda: not any(map(alive, family)))


@pytest.mark.parametrize("sign", [signal.SIGINT, signal.SIGKILL], ids=["Ctrl-C", "SIGKILL"])
def test_a_script_that_is_stopped_leaves_nothing_behind(tmp_path, tmp_path_factory, sign):
    (tmp_path / "script.py").write_text(UNGUARDED_SCRIPT)
    scratch = tmp_path_factory.mktemp("t")
    with subprocess.Popen(
        [sys.executable, "script.py"],
        cwd=tmp_path,
        env={**os.environ, "TMPDIR": str(scratch)},
        stdout=subprocess.PIPE,
        stderr=subprocess.STDOUT,
        start_new_session=True,
        preexec_fn=lambda: signal.signal(signal.SIGINT, signal.SIG_DFL),
    ) as driver:
        try:
            eventually((tmp_path / "started").exists)
            family = psutil.Process(driver.pid).children(recursive=True)
            os.killpg(driver.pid, sign)
            printed = driver.communicate(timeout=60)[0]
        finally:
            driver.kill()
    assert printed == (b"interrupted\n" if sign == signal.SIGINT else b"")
    assert len(family) >= 5
    eventually(lambda: not any(map(alive, family)))
    assert os.listdir(scratch) == []
