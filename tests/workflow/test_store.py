"""The store through crashes and damage, and as other tools see it."""

import json
import os
import shutil
import subprocess
import sys
import warnings
from contextlib import contextmanager, suppress

import numpy as np
import pandas as pd
import pytest
import xarray as xr
import zarr
from typer.testing import CliRunner

import wavematch
from wavematch.cli.app import app
from wavematch.workflow import zarr_files
from wavematch.workflow.errors import InputError
from wavematch.workflow.store import FORMAT, Store, driving

from .crashes import crash_states

MODEL = """
def simulate(parameters, rng):
    if rng.random() < 0.1:
        raise ValueError("bad luck")
    return {"y": parameters["a"] + rng.normal(0, 0.02), "series": rng.random(rng.integers(1, 4))}
"""
STUDY = """
simulator.python = "model.py:simulate"
parameters.a = { min = 0, max = 1 }
targets.y = { value = 0.6, sd = 0.03 }
waves = { max = 1, points = 12, validation_points = 4, replicates = 3 }
"""


@pytest.fixture(scope="module")
def original(tmp_path_factory, client):
    folder = tmp_path_factory.mktemp("original")
    (folder / "model.py").write_text(MODEL)
    (folder / "study.toml").write_text(STUDY)
    (folder / "points.csv").write_text("a\n0.1\n0.6\n")
    wavematch.run(folder / "study.toml", folder / "store", client=client, progress=False)
    return folder


@pytest.fixture
def store(original, tmp_path, monkeypatch):
    monkeypatch.setattr(zarr_files, "_SWAP_SECONDS", 0)
    monkeypatch.chdir(shutil.copytree(original, tmp_path / "copy"))
    return tmp_path / "copy" / "store"


def alter(file, data):
    """A change that leaves the file well formed."""
    if file.name != "zarr.json":
        return data[:-5] + bytes([data[-5] ^ 1]) + data[-4:]
    metadata = json.loads(data)
    if "shape" in metadata:
        metadata["shape"][0] -= 1
    else:
        metadata["attributes"]["committed"] = []
    return json.dumps(metadata).encode()


DAMAGE = {
    "deleted": None,
    "emptied": lambda file, data: b"",
    "truncated": lambda file, data: data[: len(data) // 2],
    "altered": alter,
}


@contextmanager
def damaged(file, how):
    data = file.read_bytes()
    file.unlink()
    if DAMAGE[how]:
        file.write_bytes(DAMAGE[how](file, data))
    yield
    file.write_bytes(data)


@pytest.mark.parametrize("how", DAMAGE)
def test_damage_to_any_file_is_found_and_named(store, how):
    files = [path for path in store.rglob("*") if path.is_file() and path.parent.name != "driver"]
    assert len(files) > 40
    for file in files:
        with damaged(file, how), pytest.raises(InputError, match="store is damaged") as raised:
            wavematch.open_store(store)
        assert f"at {file.parent}" in str(raised.value)
    wavematch.open_store(store)


@pytest.mark.parametrize("how", DAMAGE)
def test_damage_never_changes_the_runs_that_are_read(store, how):
    """With no check beforehand, as when the damage comes after the store was opened."""
    expected, unnoticed = wavematch.Result(store).runs(), set()
    for file in [path for path in store.glob("wave_001/runs/**/*") if path.is_file()]:
        with damaged(file, how), suppress(InputError):
            pd.testing.assert_frame_equal(wavematch.Result(store).runs(), expected)
            unnoticed.add(file.parent.name)
    assert unnoticed == {"seconds"}  # which that table leaves out


@pytest.mark.parametrize(
    ("command", "file"),
    [
        ("status store", "runs/status/c.0"),
        ("status store --json", "region/zarr.json"),
        ("export store --out out.csv", "runs/outputs/c.0.0"),
        ("export store --out out.csv", "design/values/c.0.0"),
        ("sample store --out out.csv", "region/unit/c.0.0"),
        ("score store points.csv --out out.csv", "emulators/numbers/c.0"),
        ("report store --out out.html", "emulators/run_distance/c.0.0"),
        ("replay study.toml --store store --wave 1 --point 1", "runs/seed/c.0"),
        ("run study.toml --store store", "runs/outputs/c.0.0"),
        ("run study.toml --store new --start-from store", "runs/outputs/c.0.0"),
        ("propose study.toml --store store --out out.csv", "region/ancestor/c.0"),
        ("ingest study.toml --store store --close-wave", "runs/point/c.0"),
    ],
)
def test_each_command_reports_damage_to_what_it_needs(store, command, file):
    for how in DAMAGE:
        with damaged(store / "wave_001" / file, how):
            error = CliRunner().invoke(app, command.split()).exception
        assert isinstance(error, InputError)
        assert "store is damaged" in str(error)
        assert not list(store.parent.glob("out.*"))


def test_a_lost_folder_ends_the_command_with_a_remedy(store):
    shutil.rmtree(store / "wave_001" / "runs")
    command = [sys.executable, "-m", "wavematch", "status", store]
    done = subprocess.run(command, capture_output=True, text=True)
    assert (done.returncode, done.stdout) == (2, "")
    assert done.stderr.startswith("Error: The store is damaged at")
    assert "Restore that from a backup" in done.stderr


def test_xarray_and_zarr_open_it_without_a_warning(store):
    runs = wavematch.open_store(store).runs()
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        tree = xr.open_datatree(store, engine="zarr", consolidated=False).load()
        members = dict(zarr.open_group(store, mode="r").members(max_depth=None))
    assert set(tree["wave_001"].children) == {"design", "runs", "emulators", "region"}
    np.testing.assert_array_equal(tree["wave_001/runs"]["outputs"].sel(output="y"), runs["y"])
    np.testing.assert_array_equal(members["wave_001/runs/seed"][:], runs["seed"])
    assert list(tree["wave_001/runs"]["reason"].values) == list(runs["reason"])


def test_a_wave_is_tens_of_files(store):
    assert len(list((store / "wave_001").rglob("*"))) < 80


def listing(store):
    names = {path.relative_to(store).as_posix() for path in store.rglob("*")}
    return names - {"driver/lock"}


def test_a_crash_at_any_step_of_a_commit_leaves_all_of_it_or_none(store, tmp_path):
    names, before = ("wave_002/design", "wave_002/runs"), listing(store)

    def commit(opened):
        for name in names:
            opened.write(name, {"values": (("point",), np.arange(5.0))})
        opened.commit(*names)

    with driving(store) as opened:
        states = crash_states(store, tmp_path / "states", lambda: commit(opened))
    assert len(states) > 8
    for state in states:
        Store.open(state).verify()
        with driving(state) as resumed:
            assert [resumed.has(name) for name in names] == [state == states[-1]] * 2
            assert listing(state) == (listing(store) if state == states[-1] else before)
            commit(resumed)
        assert list(Store.open(state).read(names[1], "values")) == [0, 1, 2, 3, 4]


def test_a_crash_at_any_step_of_beginning_a_store_lets_it_begin_again(original, tmp_path):
    study = wavematch.load_study(original / "study.toml")
    with driving(tmp_path / "store") as opened:

        def begin_twice():
            opened.begin(study)
            opened.write("wave_001/design", {})
            opened.commit("wave_001/design")
            opened.begin(study)

        states = crash_states(opened.path, tmp_path / "states", begin_twice)
    for state in states:
        with driving(state) as resumed:
            resumed.begin(study)
        Store.open(state).verify()
        assert listing(state) == listing(opened.path)


def test_a_folder_that_is_not_a_store_is_left_alone(tmp_path):
    (tmp_path / "thesis.tex").write_text("years of work")
    with pytest.raises(InputError, match="holds other files"), driving(tmp_path):
        pass
    assert os.listdir(tmp_path) == ["thesis.tex"]


def test_a_newer_format_asks_for_an_upgrade(store):
    with driving(store) as opened:
        opened.update(wavematch_format=FORMAT + 1)
    with pytest.raises(InputError, match="Upgrade wavematch"):
        Store.open(store)
