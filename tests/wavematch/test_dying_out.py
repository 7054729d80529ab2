"""The emulator posterior of an epidemic that may die out, against the exact one."""

import numpy as np
import pandas as pd
import pytest
from scipy.stats import norm

import wavematch
from wavematch.workflow import method_emulator

SD, NOISE, TIMES = 0.1, 1.0, np.array([1.0, 2.0, 1.5])
GRID = np.linspace(0, 1, 1001)


def study_of(data, **waves):
    def simulate(parameters, rng):
        a = parameters["a"]
        return {"cases": rng.normal((10 + 8 * a) * TIMES, NOISE) * (rng.random() > 0.6 - 0.55 * a)}

    return wavematch.Study(
        simulator=simulate,
        parameters={"a": (0, 1)},
        targets={"cases": {"value": data, "sd": SD}},
        waves={"max": 1, "points": 80, "validation_points": 20, "replicates": 18} | waves,
    )


def distance(found, store, data):
    """Kolmogorov's, from the exact posterior within the region."""
    dies, means = 0.6 - 0.55 * GRID, np.outer(10 + 8 * GRID, TIMES)
    exact = dies * norm.pdf(data, 0, SD).prod()
    exact += (1 - dies) * norm.pdf(data, means, np.hypot(SD, NOISE)).prod(axis=1)
    exact *= ~np.asarray(wavematch.open_store(store).ruled_out(pd.DataFrame({"a": GRID})))
    drawn = np.searchsorted(np.sort(found.draws["a"]), GRID) / len(found.draws)
    return np.abs(drawn - exact.cumsum() / exact.sum()).max()


@pytest.fixture
def where(client):
    return {"method": "emulator", "client": client, "progress": False}


def test_an_epidemic_that_died_out_tells_only_of_the_chance_of_that(tmp_path, where):
    """Chains add about 0.03 to the distance, and the prior lies 0.21 off."""
    data, store = [0.0, 0.0, 0.0], tmp_path / "store"
    found = wavematch.posterior(study_of(data), store, **where)
    assert (found.converged, found.warnings, found.to_dict()["density"]) == (True, [], True)
    assert distance(found, store, data) < 0.07


def test_data_beside_a_clump_are_called_a_bad_fit(tmp_path, where):
    """Chi-squared from the zeros is 23.5 on 3, but they lie well within the spread of all runs."""
    found = wavematch.posterior(study_of([0.28, -0.28, 0.28]), tmp_path / "store", **where)
    assert any("would stray as far" in warning for warning in found.warnings)


def test_few_single_runs_give_a_fair_posterior_and_a_warning(tmp_path, where, monkeypatch):
    data, store = [14.0, 28.0, 21.0], tmp_path / "store"
    study = study_of(data, points=200, replicates=1, validation_replicates=1)
    found = wavematch.posterior(study, store, **where)
    monkeypatch.setattr(method_emulator, "fit_density", None)  # the store has it by now
    with monkeypatch.context() as patch:
        patch.setattr(method_emulator, "with_density", lambda model, _: model)
        by_emulators_alone = wavematch.posterior(study, store, **where)
    assert distance(found, store, data) < 0.25 < distance(by_emulators_alone, store, data)
    assert any("can then be too narrow or biased" in warning for warning in found.warnings)
    assert not any("fits badly" in warning for warning in found.warnings)
    assert found.to_dict()["fit"]["median"] < 500  # exactly 45, and 15,000 by the mean of all runs
    judged = wavematch.identify(study, store, **where).to_dict()["parameters"]["a"]
    assert judged["verdict"] == "identified by the data"
    assert judged["profile_interval"] == pytest.approx([0.41, 0.59], abs=0.05)  # one posterior sd
