"""docker-compose.yml as Compose reads it, with its services' commands run as local processes."""

import json
import os
import re
import shutil
import socket
import subprocess
import sys
from contextlib import ExitStack
from pathlib import Path

import psutil
import pytest
import yaml

from ..wavematch.live_study import PATIENCE, RUNS, LiveStudy, eventually

ROOT = Path(__file__).resolve().parents[2]


def services(**variables):
    for compose in (["docker", "compose"], ["docker-compose"]):
        if shutil.which(compose[0]) and not run(*compose, "version").returncode:
            words = [*compose, "-f", ROOT / "docker-compose.yml", "config"]
            plain = {name: os.environ[name] for name in ("PATH", "HOME") if name in os.environ}
            done = run(*words, env=plain | variables)
            assert done.returncode == 0, done.stderr
            return yaml.safe_load(done.stdout)["services"]
    pytest.skip("Compose is not installed")


def run(*words, **options):
    return subprocess.run(words, capture_output=True, text=True, timeout=PATIENCE, **options)


def test_only_the_dashboard_is_published_and_only_on_loopback():
    found = services(WORKERS="5", DASHBOARD_PORT="9000")
    ((name, port),) = [(name, port) for name in found for port in found[name].get("ports", [])]
    if isinstance(port, dict):
        port = "{host_ip}:{published}:{target}/{protocol}".format(**port)
    assert (name, port) == ("scheduler", "127.0.0.1:9000:8787/tcp")
    assert found["worker"]["deploy"]["replicas"] == 5
    assert [name for name in found if "volumes" in found[name]] == ["driver"]
    assert found["driver"]["restart"].startswith("on-failure")


class Containers:
    """Stands in for the engine: it maps the image's paths, and moves every address to loopback."""

    def __init__(self, study):
        self.study, self.services = study, services()
        with ExitStack() as stack:
            free = [stack.enter_context(socket.create_server(("127.0.0.1", 0))) for _ in range(3)]
            ports = [str(server.getsockname()[1]) for server in free]
        self._moved = {
            **dict(zip(("8786", "8787", "8790"), ports, strict=True)),
            "0.0.0.0": "127.0.0.1",
            "//scheduler:": "//127.0.0.1:",
            "/opt/deploy/": f"{ROOT}/deploy/",
            "/study/": f"{study.file.parent}/",
            "/stores/study.zarr": str(study.store),
        }

    def _local(self, words):
        pattern = re.compile("|".join(map(re.escape, self._moved)))
        words = [pattern.sub(lambda found: self._moved[found[0]], word) for word in words]
        return [sys.executable, *(words[1:] if words[0] == "python" else ["-m", *words])]

    def start(self, name):
        service = self.services[name]
        confined = ["--host", "127.0.0.1"] * (name == "worker")  # else it listens everywhere
        command = self._local([*service["command"], *confined])
        return self.study.launch(command, service.get("environment"))

    def healthy(self, name):
        kind, *words = self.services[name]["healthcheck"]["test"]
        assert kind == "CMD"
        return run(*self._local(words)).returncode == 0


@pytest.fixture(scope="module")
def containers(tmp_path_factory):
    with LiveStudy(tmp_path_factory.mktemp("compose")) as study:
        study.file.write_text(study.file.read_text().replace("max = 2", "max = 1"))
        containers = Containers(study)
        assert not any(map(containers.healthy, ("scheduler", "worker")))
        study.hold(after_runs=1)
        containers.driver = containers.start("driver")  # too early, as after a restart
        containers.servers = []
        for name in ("scheduler", "worker"):
            containers.servers.append(process := containers.start(name))
            eventually(lambda name=name: containers.healthy(name), process)
        yield containers


def test_the_services_finish_a_study_through_a_restart_of_the_driver(containers):
    study, driver = containers.study, containers.driver
    saved = eventually(study.saved, driver)
    assert containers.healthy("driver")
    sockets = [own for server in containers.servers for own in server.net_connections()]
    assert {own.laddr.ip for own in sockets if own.status == psutil.CONN_LISTEN} == {"127.0.0.1"}

    driver.terminate()
    assert "Interrupted by SIGTERM" in study.ended(driver, 1)  # a failure, so it is restarted
    study.hold()
    study.made()
    assert f"Stopped after {RUNS} runs" in study.ended(containers.start("driver"), 0)
    study.check_runs(RUNS)
    assert not study.made() & saved


@pytest.mark.parametrize(("status", "target"), [(2, "valeu = 0.7"), (3, "value = 70")])
def test_the_driver_is_not_restarted_when_that_cannot_help(containers, status, target):
    study = containers.study
    study.hold()
    if containers.driver.poll() is None:
        containers.driver.kill()
        containers.driver.wait()
    shutil.rmtree(study.store, ignore_errors=True)
    study.file.write_text(re.sub(r"val[ue]+ = [\d.]+,", f"{target},", study.file.read_text()))
    said = study.ended(containers.start("driver"), 0)
    assert said.count(f"wavematch ended with status {status}, and is not restarted.") == 1
    if status == 3:
        assert json.loads(study.command("status", study.store, "--json"))["state"] == "no match"
