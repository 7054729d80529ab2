"""A simulator that takes two parameters as whole numbers, against its exact matches."""

from dataclasses import replace

import numpy as np
import pandas as pd
import pytest

import wavematch
from wavematch.workflow.history import History
from wavematch.workflow.store import Store

RANGES = {"seeds": (1, 9), "day": (3, 11), "rate": (0, 1)}
SD, NOISE = 0.02, 0.02
X = np.random.default_rng(0).random((400_000, 3))


@pytest.fixture(scope="module")
def known():
    """The study, uniform points, and their means' distances from the targets in sds."""

    def means(p):
        seeds, day = np.floor(p["seeds"]), np.ceil(p["day"])
        return np.array([np.log(seeds) + p["rate"], day * (1 + p["rate"] / 4) / 5]).T

    targets = means({"seeds": 4, "day": 7, "rate": 0.5})
    study = wavematch.Study(
        simulator=lambda p, rng: {"y": rng.normal(means(p), NOISE)},
        parameters=RANGES,
        targets={"y": {"value": targets.tolist(), "sd": SD}},
        waves={"max": 3, "points": 60, "validation_points": 20, "replicates": 4},
    )
    box = pd.DataFrame(study.from_unit(X), columns=list(RANGES))
    return study, box, (means(box) - targets) / np.hypot(SD, NOISE)


@pytest.fixture(scope="module")
def store(tmp_path_factory):
    return tmp_path_factory.mktemp("whole") / "store"


@pytest.fixture(scope="module")
def result(known, client, store):
    return wavematch.run(known[0], store, client=client, progress=False)


def test_the_region_is_the_set_that_matches(known, result, store):
    matches, kept = np.abs(known[2]).max(axis=1) <= 3, ~result.ruled_out(known[1])
    assert kept[matches].mean() > 0.97
    assert matches[kept].mean() > 0.85
    smooth = replace(History(Store.open(store)).cut(3), stairs=None)
    assert smooth.passes(X[matches], smooth.cutoff).mean() < 0.8


def test_the_steps_are_named_from_the_first_wave_on(result):
    found = [wave["whole_numbers"] for wave in result.status()["waves"]]
    assert found == [["seeds", "day"]] * 3
    assert "The runs show that seeds and day act in whole steps." in str(result)


def test_exact_whole_numbers_are_kept_whichever_way_the_simulator_rounds(result):
    points = pd.DataFrame({"seeds": [4, 4, 4], "day": [7, 7.01, 9], "rate": 0.5})
    assert result.ruled_out(points).tolist() == [False, True, True]
    assert result.score(points)["ruled_out"].tolist() == [False, True, True]


def test_the_posterior_on_a_tread_has_the_exact_width(known, result, store, client):
    """Its standard error is about 3%. Smooth emulators make it a fifth too wide."""
    options = {"method": "emulator", "steps": 600, "client": client, "progress": False}
    draws = wavematch.posterior(known[0], store, **options).draws
    exact = np.hypot(SD, NOISE) / np.hypot(1, 7 / 20)
    assert draws["rate"][np.floor(draws["seeds"]) == 4].std() == pytest.approx(exact, rel=0.1)
