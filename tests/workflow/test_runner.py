import importlib
import shutil
import sys
import time
from importlib.resources import files

import numpy as np
import psutil
import pytest

from wavematch.simulators.protocol import Status
from wavematch.workflow.cluster import open_cluster
from wavematch.workflow.cluster_settings import ClusterSettings
from wavematch.workflow.errors import InputError
from wavematch.workflow.runner import Runner, replay_run
from wavematch.workflow.simulator_settings import SimulatorSettings


@pytest.fixture
def cluster(client):
    with open_cluster(ClusterSettings(), client=client, say=print) as cluster:
        yield cluster


def runner_of(cluster, table, folder):
    return Runner(cluster, SimulatorSettings.from_table(table, folder), ["x"], ["y"])


def begin(runner, xs):
    values, order = np.array(xs, float)[:, None], np.arange(len(xs))
    return runner.run(values, order, order, label="wave-1-simulate")


def gather(batches, name="y"):
    """Each run's status and one output, in order. Every run must come once."""
    runs = sorted(
        (index, status, dict(zip(batch.names, row, strict=True)).get(name))
        for batch in batches
        for index, status, row in zip(batch.index, batch.status, batch.outputs, strict=True)
    )
    assert [run[0] for run in runs] == list(range(len(runs)))
    return [run[1] for run in runs], [run[2] for run in runs]


def eventually(condition):
    deadline = time.monotonic() + 60
    while not condition():
        assert time.monotonic() < deadline
        time.sleep(0.02)


def test_results_depend_only_on_point_and_seed(cluster, tmp_path):
    shift = 10
    table = {"python": lambda p, rng, k: {"y": shift + k * p["x"] + rng.random()}}
    runner = runner_of(cluster, {**table, "settings": {"k": 2}}, tmp_path)
    runner.check()
    values, point, seeds = np.arange(7.0)[:, None], np.arange(3000) % 7, 2**31 - 1 - np.arange(3000)
    batches = list(runner.run(values, point, seeds, label="wave-1-simulate"))
    statuses, ys = gather(batches)
    assert set(statuses) == {Status.OK}
    noise = np.array([np.random.default_rng(seed).random() for seed in seeds])
    assert ys == list(10 + 2 * point + noise)
    assert len(batches) < 300
    assert list(runner.run(values, [], [], label="nothing")) == []


def test_failures_among_fast_runs_leave_the_others_whole(cluster, tmp_path):
    def simulate(p, rng):
        import os

        if p["x"] == 150:
            os.abort()
        return {"y": 1 / (p["x"] - 200), "I": np.arange(p["x"] % 3)}

    batches = list(begin(runner_of(cluster, simulate, tmp_path), range(400)))
    statuses, ys = gather(batches)
    line = simulate.__code__.co_firstlineno + 5
    assert any(r.endswith(f"by zero (test_runner.py:{line})") for b in batches for r in b.reasons)
    assert {x: s for x, s in enumerate(statuses) if s != Status.OK} == {
        150: Status.CRASHED,
        200: Status.ERROR,
    }
    assert all(y == 1 / (x - 200) for x, y in enumerate(ys) if x not in (150, 200))


def test_waiting_yields_empty_batches_and_closing_stops_the_runs(cluster, tmp_path):
    def simulate(p, rng):
        import subprocess

        with subprocess.Popen(["sleep", "999"]) as sleeper:
            (tmp_path / f"{sleeper.pid}.pid").touch()

    runner = runner_of(cluster, simulate, tmp_path)
    batches = begin(runner, range(1000))
    while True:
        assert len(next(batches).index) == 0
        if len(list(tmp_path.glob("*.pid"))) == 2:
            break
    held = cluster.client.run_on_scheduler(lambda dask_scheduler: len(dask_scheduler.tasks))
    assert held < 20
    batches.close()
    eventually(lambda: not any(psutil.pid_exists(int(f.stem)) for f in tmp_path.glob("*.pid")))


def test_two_studies_without_a_shared_disk_do_not_mix(cluster, tmp_path):
    runners = []
    for number in (1, 2):
        (folder := tmp_path / str(number)).mkdir()
        (folder / "helper.py").write_text(f"TENS = {number}0")
        (folder / "units.txt").write_text(str(number))
        (folder / "model.py").write_text(
            "import helper\n"
            "def simulate(p, rng): return {'y': helper.TENS + int(open('units.txt').read())}"
        )
        runners.append(runner_of(cluster, {"python": "model.py:simulate"}, folder))
        shutil.rmtree(folder)
    assert [gather(begin(runner, [0, 0]))[1] for runner in runners] == [[11, 11], [22, 22]]


def test_a_function_brings_the_modules_that_it_uses(cluster, tmp_path, monkeypatch):
    (library := tmp_path / "library").mkdir()
    (library / "wm_rates.py").write_text("RATE = 4")
    (library / "wm_locked.py").write_text(
        "import threading, wm_rates\nlock = threading.Lock()\n"
        "def simulate(p, rng):\n    with lock: return {'y': wm_rates.RATE}"
    )
    monkeypatch.syspath_prepend(library)
    runner = runner_of(cluster, importlib.import_module("wm_locked").simulate, tmp_path)
    shutil.rmtree(library)
    assert gather(begin(runner, [0])) == ([Status.OK], [4])


def test_the_check_names_a_missing_import(cluster, tmp_path):
    (tmp_path / "model.py").write_text("\nimport no_such_thing")
    with pytest.raises(InputError, match=r"on worker .*'no_such_thing' \(model.py:2\); install"):
        runner_of(cluster, {"python": "model.py:simulate"}, tmp_path).check()


def test_leaving_the_cluster_leaves_no_process_or_data_on_a_users_client(client, tmp_path):
    with open_cluster(ClusterSettings(), client=client, say=print) as cluster:
        runner = runner_of(cluster, lambda p, rng: {"y": psutil.Process().pid}, tmp_path)
        pids = gather(begin(runner, range(8)))[1]
    eventually(lambda: not any(psutil.pid_exists(int(pid)) for pid in pids))
    eventually(lambda: not any(client.has_what().values()))
    assert client.submit(abs, -1).result() == 1


@pytest.mark.skipif(shutil.which("perl") is None, reason="needs Perl")
def test_the_perl_example_runs_and_replays(cluster):
    table = {"command": ["perl", "sir.pl", "{input}", "{output}"], "settings": {"days": 50}}
    simulator = SimulatorSettings.from_table(table, str(files("wavematch") / "examples/external"))
    runner = Runner(cluster, simulator, ["beta", "gamma"], ["peak", "infected[50]"])
    batches = runner.run([[0.0, 0.1], [0.5, 0.1]], [0, 1, 1], [5, 5, 6], label="simulate")
    statuses, cases = gather(batches, "ever_infected")
    assert statuses == [Status.OK] * 3
    assert cases[0] == 10
    assert cases[1] > 900
    again = replay_run(simulator, {"beta": 0.5, "gamma": 0.1}, 5)
    assert (again["ever_infected"], len(again)) == (cases[1], 53)


def test_a_replay_raises_the_models_own_error_and_sees_edits(tmp_path):
    (tmp_path / "model.py").write_text("from wm_part import simulate")
    (tmp_path / "wm_part.py").write_text("def simulate(p, rng): return {'y': 1 / p['x']}")
    simulator = SimulatorSettings.from_table({"python": "model.py:simulate"}, tmp_path)
    path = list(sys.path)
    with pytest.raises(ZeroDivisionError):
        replay_run(simulator, {"x": 0}, 3)
    (tmp_path / "wm_part.py").write_text("def simulate(p, rng): return {'I': rng.random(1)}")
    assert replay_run(simulator, {"x": 0}, 3) == {"I[0]": np.random.default_rng(3).random()}
    assert sys.path == path
