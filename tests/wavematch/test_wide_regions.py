"""A study says how much of its region matches, and which parameters later waves must cover."""

import html

import numpy as np
import pytest

import wavematch
from wavematch.workflow.status import wave_summaries
from wavematch.workflow.store import Store

WARNING = "more points that do not match than that do"


def run(client, store, ripple):
    """A ripple too fine for any emulator makes matches a matter of chance over a wide band."""

    def mean(p):
        return p["a"] + p["b"] + ripple * np.sin(1e4 * p["a"] * p["b"])

    study = wavematch.Study(
        simulator=lambda p, rng: {"y": rng.normal(mean(p), 0.002)},
        parameters=dict.fromkeys("abc", (0, 1)),
        targets={"y": {"value": 1, "sd": 0.02}},
        waves={"max": 3, "points": 200, "validation_points": 100, "replicates": 3},
    )
    result = wavematch.run(study, store, client=client, progress=False)
    return result, (abs(mean(result.sample(2_000)) - 1) <= 3 * np.hypot(0.02, 0.002)).mean()


def test_a_region_that_mostly_fails_brings_a_warning_though_its_yield_passes(client, tmp_path):
    result, precision = run(client, tmp_path / "store", ripple=0.07)
    status = result.status()
    assert status["waves"][-1]["yield"] >= 0.2
    assert precision < 0.45
    assert status["waves"][-1]["estimated_precision"] == pytest.approx(precision, abs=0.06)
    [warning] = [warning for warning in status["warnings"] if WARNING in warning]
    kept = 10 ** result.waves["log10_volume"].diff().iloc[-1]
    assert ("more waves should shrink it" in warning) == (kept < 0.9)
    page = html.unescape(wavematch.report(result, tmp_path / "page.html").read_text("utf-8"))
    assert WARNING in page
    assert "of the region matches" in page


def test_no_warning_comes_if_the_runs_show_that_most_of_the_region_matches(client, tmp_path):
    """The emulators take a whole number's steps for noise, and so doubt every point."""

    def week(p):
        return np.floor(4 * p["a"] + 3 * p["b"])

    study = wavematch.Study(
        simulator=lambda p, rng: {"week": week(p)},
        parameters=dict.fromkeys("abc", (0, 1)),
        targets={"week": {"value": 3, "sd": 0.01}},
        waves={"max": 5, "points": 60, "validation_points": 100, "replicates": 2},
    )
    result = wavematch.run(study, tmp_path / "store", client=client, progress=False)
    assert result.status()["waves"][-1]["estimated_precision"] < 0.5
    assert (week(result.sample(2_000)) == 3).mean() > 0.6
    assert not any(WARNING in warning for warning in result.status()["warnings"])


def test_a_sharp_region_does_not_and_its_inert_parameter_is_noted(client, tmp_path):
    result, precision = run(client, tmp_path / "store", ripple=0.0)
    assert precision > 0.95
    assert result.status()["waves"][-1]["estimated_precision"] == pytest.approx(precision, abs=0.02)
    assert not result.status()["warnings"]
    assert "of the region matches" in repr(result)
    assert all(wave["active"] == [0, 1] for wave in wave_summaries(Store.open(tmp_path / "store")))
