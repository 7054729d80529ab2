"""Every method, on a real cluster and store, against a posterior that is known exactly.

A run is (a + b, a - b) plus correlated noise, and the priors are normal, so the posterior is too.
"""

import numpy as np
import pandas as pd
import pytest
import xarray as xr

import wavematch
from wavematch.inference import sbc
from wavematch.workflow import chains
from wavematch.workflow.record import Record

DESIGN, DATA, SD = np.array([[1.0, 1], [1, -1]]), np.array([0.9, -0.3]), 0.1
PRIOR_MEAN, PRIOR_SD = np.array([0.0, 0.5]), np.array([0.5, 0.4])


def noise(size, correlation):
    return size**2 * np.array([[1, correlation], [correlation, 1]])


def linear(size, correlation=0.0, **keys):
    factor = np.linalg.cholesky(noise(1, correlation)) * size

    def simulate(parameters, rng):
        y = DESIGN @ [parameters["a"], parameters["b"]] + factor @ rng.standard_normal(2)
        return {"y": y, "unused": np.zeros(500)}

    study = wavematch.Study(
        simulator=simulate,
        parameters={"a": (-2, 2), "b": (-1.5, 2.5)},
        priors={
            name: {"family": "normal", "mean": mean, "sd": sd}
            for name, mean, sd in zip("ab", PRIOR_MEAN, PRIOR_SD, strict=True)
        },
        targets={"y": {"value": DATA.tolist(), "sd": SD}},
        waves={"max": 2, "points": 60, "replicates": 20},
    )
    return study.replace(**keys)


def exact(size, correlation=0.0, data=DATA):
    gain = DESIGN.T @ np.linalg.inv(noise(size, correlation) + SD**2 * np.eye(2))
    covariance = np.linalg.inv(gain @ DESIGN + np.diag(PRIOR_SD**-2))
    return covariance @ (gain @ data + PRIOR_MEAN / PRIOR_SD**2), covariance


def error(found, mean, covariance):
    """The worst error of a mean, in sds, or of an sd, as a share. 400 draws give about 0.05."""
    draws, sd = found.draws[["a", "b"]].to_numpy(), np.sqrt(np.diag(covariance))
    return np.abs([(draws.mean(axis=0) - mean) / sd, draws.std(axis=0) / sd - 1]).max()


@pytest.fixture(scope="module")
def where(client):
    return {"client": client, "progress": False}


@pytest.fixture(scope="module")
def store(tmp_path_factory):
    """Shared by the methods, as a user's would be."""
    return tmp_path_factory.mktemp("posterior") / "store"


CORRELATED = linear(0.3, 0.9)


def test_the_emulator_posterior_allows_for_correlated_outputs(store, where):
    found = wavematch.posterior(CORRELATED, store, method="emulator", predictive_runs=100, **where)
    assert found.converged
    assert error(found, *exact(0.3, 0.9)) < 0.2
    assert error(found, *exact(0.3, 0.0)) > 0.3
    assert (found.warnings, found.to_dict()["predictive"]["outside"]) == ([], [])
    assert (found.to_dict()["density"], found.to_dict()["power"]) == (False, 1)
    assert not wavematch.open_store(store).ruled_out(found.draws).any()
    data = found.to_arviz()
    assert set(data.groups()) == {"posterior", "posterior_predictive", "observed_data"}
    assert float(data.posterior["a"].mean()) == pytest.approx(found.draws["a"].mean(), abs=0.02)


def test_a_round_of_runs_at_the_posterior_keeps_it_right(store, where):
    found = wavematch.posterior(CORRELATED, store, method="emulator", rounds=1, **where)
    assert error(found, *exact(0.3, 0.9)) < 0.2
    assert found.to_dict()["runs"] == 3 * 80 * 20


@pytest.mark.parametrize("bank", ["prior", "region"])
def test_abc_from_either_bank(store, where, bank):
    found = wavematch.posterior(CORRELATED, store, method="abc", runs=5_000, bank=bank, **where)
    assert error(found, *exact(0.3, 0.9)) < 0.2
    assert found.warnings == []
    if bank == "region":
        wide = wavematch.posterior(
            CORRELATED, store, method="abc", runs=5_000, bank=bank, bandwidth=5, **where
        )
        assert not wavematch.open_store(store).ruled_out(wide.draws).any()


def test_abc_says_when_its_draws_cannot_keep_to_the_region(store, where):
    keys = {"runs": 5_000, "bank": "region", "centroid": 0.0005, "bandwidth": 20}
    found = wavematch.posterior(CORRELATED, store, method="abc", **keys, **where)
    outside = wavematch.open_store(store).ruled_out(found.draws).mean()
    assert any(f"{outside:.1%} of the draws are ruled out" in each for each in found.warnings)


def test_the_empirical_likelihood_is_right_only_for_independent_outputs(store, where):
    keys = {"method": "empirical", "grid": 3, "runs": 9_000, **where}
    assert error(wavematch.posterior(linear(0.3), **keys), *exact(0.3)) < 0.2
    found = wavematch.posterior(CORRELATED, store, **keys)
    assert error(found, *exact(0.3, 0.9)) > 0.3
    assert "independent" in found.warnings[0]


def test_verify_passes_abc_and_emulators_and_fails_that_likelihood(store, where):
    keys = {"sets": 200, "ranks": 19, **where}
    abc = wavematch.verify(CORRELATED, store, method="abc", runs=5_000, predictive_sets=5, **keys)
    assert abc.passed
    assert min(abc.p_values.values()) > 0.001
    assert abc.to_dict()["predictive"]["passed"] >= 3
    assert wavematch.verify(CORRELATED, store, method="emulator", **keys | {"sets": 50}).passed
    wrong = wavematch.verify(CORRELATED, store, method="empirical", grid=3, runs=9_000, **keys)
    assert not wrong.passed
    assert wrong.to_dict()["verdicts"]["b"] == "too wide"


def test_the_sweep_shows_wide_settings_returning_the_prior(store, where):
    keys = {"runs": 500, "sets": 25, "sweep": True, "adjust": False, **where}
    best = wavematch.verify(CORRELATED, store, method="abc", **keys).to_dict()["best"]
    assert best["centroid"] <= 0.1
    assert best["bandwidth"] <= 1


def test_the_store_opens_in_xarray_and_the_report_has_each_section(store, tmp_path):
    tree = xr.open_datatree(store, engine="zarr", consolidated=False)
    banks = [name for name in tree.children if name.startswith("runs_bank")]
    assert [tree[f"{name}/runs"]["output"].values.tolist() for name in banks] == [
        ["y[0]", "y[1]"]
    ] * 2
    answers = wavematch.open_store(store).analyses
    assert len(answers) == 6
    page = wavematch.report(store, tmp_path / "page.html").read_text()
    for text in ("Posterior (abc)", "Verification (empirical)", "FAILS", "Sweep over", "Traces"):
        assert text in page
    assert "Out of date" not in page


def test_mcmc_is_the_default_for_a_quick_exact_simulator_and_resumes(tmp_path, where, monkeypatch):
    study, keys = linear(0), {"predictive_runs": 200, **where}
    whole = wavematch.posterior(study, **keys)
    notes = whole.to_dict()
    assert (notes["method"], whole.converged) == ("mcmc", True)
    assert error(whole, *exact(0)) < 0.15
    assert notes["fit"]["p_value"] == pytest.approx(0.5, abs=0.2)

    def interrupt(*_):
        raise KeyboardInterrupt

    with monkeypatch.context() as patch:
        patch.setattr(chains, "_enough", interrupt)
        with pytest.raises(KeyboardInterrupt):
            wavematch.posterior(study, tmp_path, **keys)
    pd.testing.assert_frame_equal(wavematch.posterior(study, tmp_path, **keys).draws, whole.draws)


def test_chains_that_have_not_converged_are_flagged(where):
    found = wavematch.posterior(linear(0), method="mcmc", chains=2, steps=60, **where)
    assert not found.converged
    assert "have not converged" in found.warnings[0]
    assert "NOT CONVERGED" in " ".join(repr(found).split())


def test_a_bank_serves_new_data_without_a_new_run(tmp_path, where):
    keys = {"method": "abc", "runs": 3_000, **where}
    wavematch.posterior(CORRELATED, tmp_path, **keys)
    written = {file: file.stat().st_mtime_ns for file in tmp_path.glob("runs_*/runs/*/c*")}
    moved = CORRELATED.replace(targets={"y": {"value": [0.2, -0.6], "sd": SD}})
    found = wavematch.posterior(moved, tmp_path, summaries=lambda data: data["y"][::-1], **keys)
    assert error(found, *exact(0.3, 0.9, np.array([0.2, -0.6]))) < 0.2
    assert written == {file: file.stat().st_mtime_ns for file in tmp_path.glob("runs_*/runs/*/c*")}
    assert wavematch.open_store(tmp_path).state == "no waves"
    far = CORRELATED.replace(targets={"y": {"value": [9, -9], "sd": SD}})
    assert "not to be trusted" in wavematch.posterior(far, tmp_path, **keys).warnings[-1]


def own_method(width, fails_above=np.inf):
    def method(data, rng):
        if data["y[0]"] > fails_above:
            raise ArithmeticError("too large")
        mean, covariance = exact(0.3, 0.9, np.array([data["y[0]"], data["y[1]"]]))
        return pd.DataFrame(
            rng.multivariate_normal(mean, width**2 * covariance, 60), None, ["a", "b"]
        )

    return method


def test_verify_judges_a_users_own_method_counts_its_failures_and_resumes(
    tmp_path, where, monkeypatch
):
    keys = {"sets": 300, "ranks": 19, **where}
    narrow = wavematch.verify(CORRELATED, method=own_method(0.5, 1.5), **keys)
    notes = narrow.to_dict()
    assert set(notes["verdicts"].values()) == {"too narrow"}
    assert 0 < notes["failed_sets"] == 300 - len(narrow.ranks)
    assert "ArithmeticError: too large" in narrow.warnings[0]

    def save_and_stop(record, *place):
        save(record, *place)
        raise KeyboardInterrupt

    save, right = Record.save, own_method(1)
    with monkeypatch.context() as patch:
        patch.setattr(Record, "save", save_and_stop)
        with pytest.raises(KeyboardInterrupt):
            wavematch.verify(CORRELATED, tmp_path, method=right, **keys)
    scored = []
    monkeypatch.setattr(sbc, "crps", lambda *_: scored.append(1) or np.zeros(2))
    assert wavematch.verify(CORRELATED, tmp_path, method=right, **keys).passed
    assert len(scored) == 100


def test_failed_runs_are_counted_and_have_no_posterior(where):
    def simulate(parameters, rng):
        return {"y": parameters["a"] if parameters["a"] < 0.5 else np.nan}

    study = wavematch.Study(
        simulator=simulate, parameters={"a": (0, 1)}, targets={"y": {"value": 0.5, "sd": 0.1}}
    )
    found = wavematch.posterior(study, method="mcmc", chains=2, steps=900, draws=500, **where)
    assert found.draws["a"].mean() == pytest.approx(0.5 - 0.1 * (2 / np.pi) ** 0.5, abs=0.015)
    assert "y is nan" in found.warnings[0]
