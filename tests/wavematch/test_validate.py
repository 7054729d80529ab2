"""validate, on a real cluster, against the closed form for a linear model."""

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import wavematch
from wavematch.inference.discrepancy import correlation

X, Y = np.array([0.0, 0.5, 1.0, 2.0]), np.array([1.3, 2.1, 2.2, 3.9])
SD, PROCESS_SD, PRIOR_SD = 0.15, 0.2, 0.3
TABLE = pd.DataFrame({"community": list("wxyz"), "dose": X, "value": Y, "sd": SD})


def line(noise=0.0, table=TABLE):
    def simulate(parameters, rng):
        mean = parameters["level"] + parameters["slope"] * parameters["dose"]
        return {"y": mean + noise * rng.standard_normal()}

    prior = {"family": "normal", "mean": 1, "sd": PRIOR_SD}
    return wavematch.Study(
        simulator=simulate,
        parameters={"level": (-2, 4), "slope": (-2, 4)},
        priors={"level": prior, "slope": prior},
        validate={"data": table, "inputs": "dose", "output": "y", "discrepancy_sd": PROCESS_SD},
    )


def process_covariance(found):
    lengths = np.array([found.to_dict()["lengthscales"]["dose"]])
    return PROCESS_SD**2 * correlation(X[:, None], lengths)


def slope_sd(found, noise):
    design = np.column_stack([np.ones(4), X])
    covariance = process_covariance(found) + (SD**2 + noise**2) * np.eye(4)
    precision = design.T @ np.linalg.solve(covariance, design) + np.eye(2) / PRIOR_SD**2
    return np.linalg.inv(precision)[1, 1] ** 0.5


def exact(found, updated, drawn, noise=0.0):
    """The mean and covariance of the discrepancy. Drawn parameters keep their prior."""
    columns = PRIOR_SD * np.column_stack([np.ones(4), X])
    process = process_covariance(found)
    learned, kept = (columns[:, own] @ columns[:, own].T for own in (updated, drawn))
    gain = process @ np.linalg.inv(process + learned + (SD**2 + noise**2) * np.eye(4))
    return gain @ (Y - 1 - X), process - gain @ process + gain @ kept @ gain.T


def error(found, mean, covariance):
    sd, draws = np.sqrt(np.diag(covariance)), found.discrepancy
    return np.abs([(draws.mean() - mean) / sd, draws.std() / sd - 1]).max()


@pytest.fixture(scope="module")
def where(client):
    return {"client": client, "progress": False, "draws": 1_000}


@pytest.mark.parametrize(
    ("keys", "updated", "drawn"),
    [
        ({"fixed": ["level", "slope"]}, [], []),
        ({}, [], [0, 1]),
        ({"update": "all"}, [0, 1], []),
        ({"update": "slope"}, [1], [0]),
    ],
)
def test_fixed_drawn_and_updated_parameters_give_the_closed_form(where, keys, updated, drawn):
    found = wavematch.validate(line(), **keys, **where)
    mean, covariance = exact(found, updated, drawn)
    assert found.converged
    assert error(found, mean, covariance) < 0.12
    assert error(found, *exact(found, [] if updated else [0, 1], [])) > 0.25
    tail = stats.chi2(4).sf(mean @ np.linalg.solve(covariance, mean))
    assert found.tail_probability == pytest.approx(tail, abs=0.05)
    for column in drawn:
        assert found.draws.iloc[:, column].mean() == pytest.approx(1, abs=0.03)


def test_a_noisy_simulator_is_emulated_with_its_variance_counted(where, tmp_path):
    found = wavematch.validate(line(0.3), tmp_path / "s", update="all", replicates=12, **where)
    assert found.to_dict()["method"] == "emulator"
    assert error(found, *exact(found, [0, 1], [], 0.3)) < 0.2
    assert found.draws["slope"].std() == pytest.approx(slope_sd(found, 0.3), rel=0.12)
    assert found.draws["slope"].std() > 1.3 * slope_sd(found, 0.0)
    page = wavematch.report(tmp_path / "s", tmp_path / "page.html").read_text()
    assert page.count("<img") == 3
    with pytest.raises(wavematch.InputError, match="noisy"):
        wavematch.validate(line(0.3), tmp_path / "s", method="direct", **where)


def test_community_inputs_are_recalibrated(where):
    table = TABLE.assign(dose_sd=[0, 0, 0, 0.5])
    keys = {"fixed": ["level", "slope"], "discrepancy_sd": 0.001, "communities": ["z"]}
    found = wavematch.validate(line(table=table), update="inputs", **keys, **where)
    share = 0.5**2 / (0.5**2 + SD**2)
    assert found.draws["dose in z"].mean() == pytest.approx(2 + 0.9 * share, abs=0.03)
    assert found.draws["dose in z"].std() == pytest.approx(SD * share**0.5, rel=0.15)
    assert found.tail_probability == found.to_dict()["communities"]["z"]["tail_probability"]


def test_replicates_give_an_unknown_field_precision(where):
    rows = TABLE.drop(columns="sd").loc[TABLE.index.repeat(30)]
    rows["value"] += np.random.default_rng(0).normal(0, SD * 30**0.5, len(rows))
    found = wavematch.validate(line(table=rows), fixed=["level", "slope"], **where)
    np.testing.assert_allclose(
        found.discrepancy.std(), np.diag(exact(found, [], [])[1]) ** 0.5, 0.2
    )


def test_the_hiv_examples_are_told_apart(where):
    null, narrow = (
        wavematch.validate(f"hiv-{name}", **where | {"draws": 200})
        for name in ("null", "narrow-prior")
    )
    assert null.tail_probability > 0.3
    assert narrow.tail_probability < 0.05
    assert null.to_dict()["uninformative"] == ["C"]


@pytest.mark.parametrize(
    ("table", "keys", "message"),
    [
        (TABLE.drop(columns="sd"), {}, "does not say how precise"),
        (TABLE.drop(columns="dose"), {}, "no column for 'dose'"),
        (TABLE.assign(sd=0), {}, "sd must be above 0"),
        (TABLE.assign(community="w"), {}, "has an earlier row"),
        (TABLE, {"link": "logit"}, "needs a value below 1"),
        (TABLE, {"update": "slop"}, "Did you mean 'slope'"),
        (TABLE, {"communities": ["q"]}, "Choose from w, x, y, z"),
        (TABLE, {"update": "dose"}, "known exactly"),
        (TABLE[["dose"]].assign(count=9, size=5), {}, "count is above size"),
        (TABLE[["dose"]].assign(count=0.2, size=5), {}, "whole number"),
    ],
)
def test_bad_field_data_are_explained(where, table, keys, message):
    with pytest.raises(wavematch.InputError, match=message):
        wavematch.validate(line(table=table), **keys, **where)
