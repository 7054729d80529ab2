"""A study whose targets lie beside a threshold keeps its matches, or says that it has not."""

import html

import numpy as np
import pandas as pd
import pytest

import wavematch
from wavematch import Study

WARNING = "wave 1's emulators err more than they allowed for"


def prevalence(p):
    return np.maximum(1 - 1 / (0.5 + 6 * p["a"] * (0.1 + p["b"]) * (1.2 - p["c"] * p["d"])), 0)


def make_study(**waves):
    def simulate(p, rng):
        reproduction = 0.5 + 6 * p["a"] * (0.1 + p["b"]) * (1.2 - p["c"] * p["d"])
        return {"prevalence": rng.normal(max(1 - 1 / reproduction, 0), 0.005)}

    return Study(
        simulator=simulate,
        parameters=dict.fromkeys("abcd", (0, 1)),
        targets={"prevalence": {"value": 0.12, "sd": 0.005}},
        waves={"max": 4, "points": 60, "validation_points": 20, "replicates": 6} | waves,
    )


def recall(result):
    box = pd.DataFrame(np.random.default_rng(0).random((100_000, 4)), columns=list("abcd"))
    return 1 - result.ruled_out(box[abs(prevalence(box) - 0.12) <= 3 * 0.005 * 2**0.5]).mean()


@pytest.fixture(scope="module")
def rash(client, tmp_path_factory):
    store = tmp_path_factory.mktemp("lost") / "store"
    return store, wavematch.run(make_study(caution=0), store, client=client, progress=False)


def test_by_default_the_first_wave_keeps_them(client, tmp_path):
    result = wavematch.run(make_study(), tmp_path / "store", waves=1, client=client, progress=False)
    assert recall(result) > 0.97


def test_a_loss_is_told_in_the_status(rash):
    result = rash[1]
    assert recall(result) < 0.9
    assert WARNING in result.status()["warnings"][0]


def test_a_loss_is_told_in_the_report_and_with_a_posterior(rash, client, tmp_path):
    page = wavematch.report(rash[0], tmp_path / "report.html").read_text(encoding="utf-8")
    assert WARNING in html.unescape(page).lower()
    options = {"method": "emulator", "rounds": 0, "steps": 400, "client": client, "progress": False}
    found = wavematch.posterior(make_study(caution=0), rash[0], **options)
    assert any(WARNING in warning for warning in found.warnings)


def test_the_advice_in_the_warning_wins_the_matches_back(rash, client, tmp_path):
    options = {"start_from": rash[0], "waves": 1, "client": client, "progress": False}
    result = wavematch.run(make_study(), tmp_path / "store", **options)
    assert recall(result) > 0.97
