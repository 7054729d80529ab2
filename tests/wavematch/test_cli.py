"""The commands as a user types them, from a wheel installed outside the checkout."""

import json
import os
import shutil
import subprocess
import sys
from pathlib import Path

import pandas as pd
import pytest

from wavematch.catalogue import example_names, load_study

ROOT = Path(__file__).parents[2]
SMALL = "points = 20\nvalidation_points = 6\nreplicates = 4\n"


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    """Holds the installed package in site/, and the user's work."""
    folder = tmp_path_factory.mktemp("installed")
    junk = shutil.ignore_patterns(".*", "build", "demo", "__pycache__", "*.egg-info")
    shutil.copytree(ROOT, folder / "source", ignore=junk)
    install = ["install", "--quiet", "--no-deps", "--no-build-isolation", "--target", "site"]
    subprocess.run([sys.executable, "-m", "pip", *install, "./source"], cwd=folder, check=True)
    shutil.rmtree(folder / "source")
    return folder


@pytest.fixture(scope="module")
def python(folder):
    def python(*words):
        environment = os.environ | {"PYTHONPATH": str(folder / "site")}
        command = [sys.executable, *words]
        return subprocess.run(command, cwd=folder, env=environment, capture_output=True, text=True)

    return python


@pytest.fixture(scope="module")
def wavematch(python):
    def wavematch(line, status=0):
        done = python("-m", "wavematch", *line.split())
        assert done.returncode == status, done.stderr
        assert "Traceback" not in done.stderr
        return done

    return wavematch


@pytest.fixture(scope="module")
def finished(wavematch, folder):
    wavematch("init mine")
    with (folder / "mine/study.toml").open("a") as file:
        file.write(SMALL)
    return wavematch("run mine/study.toml --store store --waves 1 --workers 1")


def test_the_wheel_holds_every_module_and_example(folder, python):
    found = python("-c", "import wavematch.workflow.errors as e; print(e.__file__)").stdout
    assert found.startswith(str(folder / "site"))
    for name in ("wavematch", "workflow", "emulators", "inference", "simulators"):
        place = folder / "site/wavematch" / ("" if name == "wavematch" else name)
        for file in (ROOT / name).rglob("*.*"):
            assert "__pycache__" in file.parts or (place / file.relative_to(ROOT / name)).exists()
    assert not (folder / "site/workflow").exists()


@pytest.mark.parametrize("name", example_names())
def test_every_example_is_a_sound_study(name):
    assert load_study(name).simulator is not None


def test_run_prints_a_table_and_keeps_progress_apart(finished):
    assert all(words in finished.stdout for words in ("volume left", "yield", "range left"))
    assert "Dashboard: http://127.0.0.1:" in finished.stderr
    assert "Wave 1 simulate: 104/104 runs" in finished.stderr


def test_the_commands_that_read_a_store(finished, wavematch, folder):
    status = json.loads(wavematch("status store --json").stdout)
    assert (status["state"], status["runs"], status["failed_runs"]) == ("finished", 104, 0)
    assert {"wave", "runs", "log10_volume", "yield"} <= set(status["waves"][0])
    wavematch("sample store -n 7 --out draws.csv")
    scored = wavematch("score store draws.csv").stdout.splitlines()
    assert scored[0] == "beta,gamma,implausibility,ruled_out"
    assert [line.rpartition(",")[2] for line in scored[1:]] == ["false"] * 7
    wavematch("export store --out runs.csv")
    runs = pd.read_csv(folder / "runs.csv")
    assert list(runs.columns[:7]) == [
        "wave",
        "point",
        "replicate",
        "status",
        "beta",
        "gamma",
        "peak",
    ]
    assert len(runs) == 104


def test_a_bundled_model_runs_from_the_wheel(wavematch, folder):
    (folder / "at.csv").write_text("mobility\n0.025\n")
    wavematch("simulate seir-one --at at.csv --replicates 5 --out seir.csv --workers 1")
    assert pd.read_csv(folder / "seir.csv")["total_infections"].median() == 99


def test_nothing_matching_is_exit_status_3(finished, wavematch, folder):
    text = (folder / "mine/study.toml").read_text().replace("value = 530", "value = 53000")
    (folder / "mine/revised.toml").write_text(text)
    done = wavematch("run mine/revised.toml --store revised --start-from store --workers 1", 3)
    assert "peak is out of reach" in done.stdout
    assert "empty" in wavematch("sample revised", 3).stderr


@pytest.mark.parametrize(
    ("line", "words"),
    [
        ("run mukwana --store nowhere", "Did you mean mukwano?"),
        ("run sir --store nowhere --waves 0", "at least 1"),
        ("run sir --store mine", "holds other files"),
        ("status nowhere", "no store at nowhere"),
        ("init mine", "would be overwritten"),
        ("score store mine/model.py", "mine/model.py, row"),
    ],
)
def test_bad_input_is_exit_status_2(finished, wavematch, folder, line, words):
    assert words in wavematch(line, 2).stderr
    assert not (folder / "nowhere").exists()


@pytest.mark.parametrize(
    ("line", "unwanted"),
    [
        ("--help", {"numpy", "pydantic"}),
        ("status store", {"torch", "distributed", "numba"}),
        ("run mine/study.toml --store store --waves 1", {"torch", "distributed", "numba"}),
    ],
)
def test_quick_commands_import_nothing_heavy(finished, python, line, unwanted):
    log = python("-X", "importtime", "-m", "wavematch", *line.split()).stderr
    imported = {entry.rpartition("|")[2].strip() for entry in log.splitlines()}
    assert "typer" in imported
    assert not imported & unwanted
