"""A simulator that takes two parameters as whole numbers, against its exact matches."""

import numpy as np
import pandas as pd
import pytest

import wavematch

RANGES = {"seeds": (1, 9), "day": (3, 11), "rate": (0, 1)}
SD, NOISE = 0.02, 0.02


def study_of(unit):
    """Seeds and days are counted in this `unit`."""

    def means(p):
        seeds, day = np.floor(p["seeds"] * unit), np.ceil(p["day"] * unit)
        return np.array([np.log(seeds) + p["rate"], day * (1 + p["rate"] / 4) / 5]).T

    targets = means({"seeds": 4.5 / unit, "day": 6.5 / unit, "rate": 0.5})
    ranges = RANGES | {name: tuple(np.divide(RANGES[name], unit)) for name in ("seeds", "day")}
    study = wavematch.Study(
        simulator=lambda p, rng: {"y": rng.normal(means(p), NOISE)},
        parameters=ranges,
        targets={"y": {"value": targets.tolist(), "sd": SD}},
        waves={"max": 3, "points": 60, "validation_points": 20, "replicates": 4},
    )
    return study, lambda points: (means(points) - targets) / np.hypot(SD, NOISE)


def uniform(study):
    values = study.from_unit(np.random.default_rng(0).random((400_000, 3)))
    return pd.DataFrame(values, columns=list(RANGES))


def recall_and_precision(result, errors):
    box = uniform(result.study)
    matches, kept = np.abs(errors(box)).max(axis=1) <= 3, ~result.ruled_out(box)
    return kept[matches].mean(), matches[kept].mean()


@pytest.fixture(scope="module")
def store(tmp_path_factory):
    return tmp_path_factory.mktemp("whole") / "store"


@pytest.fixture(scope="module")
def result(client, store):
    return wavematch.run(study_of(1)[0], store, client=client, progress=False)


def test_the_region_is_the_set_that_matches(result, client, tmp_path):
    recall, precision = recall_and_precision(result, study_of(1)[1])
    assert recall > 0.97
    assert precision > 0.85
    study, errors = study_of(7)  # the same steps, but not at whole numbers
    control = wavematch.run(study, tmp_path / "store", client=client, progress=False)
    assert recall_and_precision(control, errors)[1] < 0.6
    assert control.status()["waves"][-1]["whole_numbers"] == []


def test_the_steps_are_named(result):
    found = [wave["whole_numbers"] for wave in result.status()["waves"]]
    assert found == [[], ["seeds", "day"], ["seeds", "day"]]
    assert "The runs show that seeds and day act in whole steps." in str(result)


def test_exact_whole_numbers_are_kept_whichever_way_the_simulator_rounds(result):
    points = pd.DataFrame({"seeds": [4, 4, 4], "day": [7, 7.01, 9], "rate": 0.5})
    assert result.ruled_out(points).tolist() == [False, True, True]
    assert result.score(points)["ruled_out"].tolist() == [False, True, True]


def test_the_posterior_is_flat_on_each_tread_and_weighs_them_rightly(result, store, client):
    study, errors = study_of(1)
    box = uniform(study)
    weights = np.exp(-(errors(box) ** 2).sum(axis=1) / 2)
    found = wavematch.posterior(study, store, method="emulator", client=client, progress=False)
    for name in RANGES:
        marks = np.linspace(*RANGES[name], 200)
        exact = np.histogram(box[name], marks, weights=weights)[0].cumsum() / weights.sum()
        drawn = np.histogram(found.draws[name], marks)[0].cumsum() / len(found.draws)
        print(name, np.abs(drawn - exact).max())
        assert np.abs(drawn - exact).max() < 0.1
