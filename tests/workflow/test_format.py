"""Stores that released versions wrote still open, whole. Never remake the archives."""

import json
import shutil
from dataclasses import replace
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import wavematch
from wavematch.workflow.history import History
from wavematch.workflow.no_match import explain_no_match
from wavematch.workflow.stage_sample import surest_cut
from wavematch.workflow.status import read_status
from wavematch.workflow.store import Store

RELEASED = Path(__file__).parent / "released"
ARCHIVES = sorted(RELEASED.glob("format-*.zip"))


@pytest.fixture(params=ARCHIVES, ids=lambda path: path.stem)
def folder(request, tmp_path):
    """A study with failed runs and the emulators new to its format, and what was read from it."""
    shutil.unpack_archive(request.param, tmp_path)
    return tmp_path


def test_there_is_an_archive():
    assert ARCHIVES


def test_it_gives_the_same_runs_and_scores(folder):
    result = wavematch.open_store(folder / "store")
    runs = pd.read_csv(folder / "runs.csv", dtype={"reason": str}).fillna({"reason": ""})
    pd.testing.assert_frame_equal(result.runs().head(len(runs)), runs, check_dtype=False)
    before = pd.read_csv(folder / "scores.csv")
    now = result.score(before)
    np.testing.assert_allclose(now["implausibility"], before["implausibility"], rtol=1e-3)
    assert 0 < before["ruled_out"].mean() < 1
    assert result.state == "finished"
    assert not result.ruled_out(result.sample(50)).any()
    assert len(result.diagnostics()) == len(result.waves) * len(result.study.targets)


def test_stored_analyses_give_the_same_results_and_their_checkpoints_serve(tmp_path, client):
    """An emulator posterior, an ABC one with its bank, and one each of the other analyses."""
    shutil.unpack_archive(RELEASED / "analyses-2.zip", tmp_path)
    before = json.loads((tmp_path / "results.json").read_text())
    answers = wavematch.open_store(tmp_path / "store").analyses
    assert {name: answer.to_dict() for name, answer in answers.items()} == before
    study, store = tmp_path / "study.toml", tmp_path / "store"
    again = wavematch.posterior(study, store, method="emulator", client=client, progress=False)
    assert again.draws.mean()["a"] == pytest.approx(
        answers["posterior_emulator"].draws.mean()["a"], abs=0.02
    )


def test_its_study_goes_on(folder):
    wave = len(wavematch.open_store(folder / "store").waves) + 1
    design = wavematch.propose(folder / "study.toml", folder / "store", waves=wave, workers=1)
    assert set(design["wave"]) == {wave}


def test_a_stored_mixture_is_named_when_only_an_average_of_modes_is_left(tmp_path):
    """Below b = 0.6, half the runs die out and half reach 50 + 200 a. The target is 80."""
    shutil.unpack_archive(RELEASED / "format-4.zip", tmp_path)
    history = History(Store.open(tmp_path / "store"))

    def blames_modes(a):
        closest = replace(history.population(2), x=np.tile([a, 0.3, 0.5, 0.5, 0.5], (10, 1)))
        return "two modes" in " ".join(explain_no_match(history, 2, closest)["explanation"])

    assert blames_modes(0.55)
    assert not blames_modes(0.15)


@pytest.mark.parametrize(
    ("name", "whole", "widths", "words"),
    [
        ("format-8.zip", ["a"], {}, "a acts in whole steps."),
        ("format-10.zip", [], {"a": 1 / 1370}, "a acts in steps of about 0.00073."),
        ("format-11.zip", [], {"a": 1 / 1370}, "a acts in steps of about 0.00073."),
    ],
)
def test_stored_steps_are_named(tmp_path, name, whole, widths, words):
    """The simulators take int(a), or int(1370 a)."""
    shutil.unpack_archive(RELEASED / name, tmp_path)
    result = wavematch.open_store(tmp_path / "store")
    last = result.status()["waves"][-1]
    assert last["whole_numbers"] == whole
    assert last["step_widths"] == pytest.approx(widths, rel=0.01)
    assert words in str(result)


@pytest.mark.parametrize(("name", "share"), [("format-11.zip", 0), ("format-12.zip", 0.3)])
def test_the_share_of_runs_set_aside_is_given(tmp_path, name, share):
    """The later simulator's runs die out three times in ten, except where all do."""
    shutil.unpack_archive(RELEASED / name, tmp_path)
    result = wavematch.open_store(tmp_path / "store")
    assert result.status()["waves"][-1]["set_aside"] == pytest.approx(share, abs=0.1)
    assert ("In wave 3, about 30% of the runs" in str(result)) == bool(share)


@pytest.mark.parametrize(("name", "fork"), [("format-13.zip", []), ("format-14.zip", ["u", "v"])])
def test_the_targets_of_a_fork_are_named(tmp_path, name, fork):
    shutil.unpack_archive(RELEASED / name, tmp_path)
    result = wavematch.open_store(tmp_path / "store")
    assert result.status()["waves"][-1]["fork"] == fork
    assert ("two modes for u and v" in " ".join(str(result).split())) == bool(fork)


def test_a_check_takes_its_estimated_precision_from_the_closing_wave(tmp_path):
    """Wave 2 of this store is a closing one."""
    shutil.unpack_archive(RELEASED / "format-6.zip", tmp_path)
    history = History(Store.open(tmp_path / "store"))
    assert all(wave["estimated_precision"] is None for wave in read_status(history.store)["waves"])
    for wave, judge in {1: 1, 2: 2, 3: 2}.items():
        assert surest_cut(history, wave) is history.cut(judge)
