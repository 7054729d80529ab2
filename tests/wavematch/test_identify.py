"""identify from end to end, and the analyses' commands as a user types them."""

import json
import subprocess
import sys

import arviz
import pytest

import wavematch


def command(*words):
    return subprocess.run(
        [sys.executable, "-m", "wavematch", *map(str, words)], capture_output=True, text=True
    )


@pytest.fixture(scope="module")
def where(client):
    return {"client": client, "progress": False}


def test_sis_is_not_identified_and_its_report_says_why(where, tmp_path):
    found = wavematch.identify("sis", tmp_path / "s", chains=4, steps=600, **where)
    [combination] = found.to_dict()["combinations"]
    assert not found.identified
    assert combination["formula"] == "c*p*d"
    assert combination["median"] == pytest.approx(2.5, abs=0.03)
    page = wavematch.report(tmp_path / "s", tmp_path / "page.html").read_text()
    assert "The data fix c*p*d" in page
    assert page.count("<img") == 7
    assert wavematch.figures.ridges(found).axes[0].get_xlabel() == "c*p"
    assert len(wavematch.figures.profiles(tmp_path / "s", parameters="d").axes) == 1
    with pytest.raises(wavematch.InputError, match="needs the result of verify"):
        wavematch.figures.ranks(tmp_path / "s")


def test_sis_informed_is_identified_through_its_priors(client):
    done = command("identify", "sis-informed", "--json", "--scheduler", client.scheduler.address)
    found = json.loads(done.stdout)
    verdicts = [own["verdict"] for own in found["parameters"].values()]
    assert found["identified"] is True
    assert found["rhat"] < 1.05
    assert verdicts == ["echoes its prior", "echoes its prior", "identified through the priors"]
    assert found["parameters"]["d"]["median"] == pytest.approx(4.7, abs=0.2)
    assert found["parameters"]["d"]["prior_sensitivity"] > 2


def test_a_noisy_simulator_is_identified_from_its_region(where):
    def simulate(p, rng):
        return {"product": rng.normal(p["a"] * p["b"], 0.1), "alone": rng.normal(p["c"], 0.1)}

    study = wavematch.Study(
        simulator=simulate,
        parameters=dict.fromkeys("abcd", (1, 4)),
        targets={"product": {"value": 5, "sd": 0.1}, "alone": {"value": 2, "sd": 0.1}},
        waves={"max": 2},
    )
    found = wavematch.identify(study, steps=600, **where).to_dict()
    assert (found["method"], found["identified"]) == ("emulator", False)
    assert [own["formula"] for own in found["combinations"]] == ["a*b"]
    assert found["parameters"]["c"]["verdict"] == "identified by the data"
    assert found["parameters"]["d"]["verdict"] == "echoes its prior"
    assert found["evidence"][0]["parameter"] in "ab"


def test_an_unconverged_posterior_is_written_but_fails_the_command(client, tmp_path):
    where = "--scheduler", client.scheduler.address, "--out", tmp_path / "draws.nc"
    done = command("posterior", "sis", "--method", "mcmc", "--steps", 60, "--chains", 2, *where)
    assert done.returncode == 1
    assert "have not converged" in done.stderr
    assert "Traceback" not in done.stderr
    posterior = arviz.from_netcdf(tmp_path / "draws.nc").posterior
    assert (list(posterior), posterior.attrs["converged"]) == (["c", "p", "d"], 0)


@pytest.mark.parametrize(
    ("function", "study", "keys", "message"),
    [
        (wavematch.posterior, "sis", {"method": "mcm"}, "Did you mean mcmc"),
        (
            wavematch.posterior,
            "sis",
            {"method": "mcmc", "centroid": 1},
            "applies to the method abc",
        ),
        (wavematch.posterior, "sis", {"drawz": 5}, "Did you mean 'draws'"),
        (wavematch.posterior, "sis", {"method": "abc", "summaries": "binned"}, "works on series"),
        (wavematch.posterior, "sis", {"method": "abc", "summaries": "no.py:f"}, "does not exist"),
        (wavematch.posterior, "mukwano", {"method": "empirical"}, "would take too many runs"),
        (wavematch.posterior, "hiv-null", {}, "has no targets"),
        (wavematch.verify, "sis", {"method": "mcmc", "sweep": True}, "Use --method abc"),
        (wavematch.identify, "sis", {"method": "abc"}, "mcmc"),
        (wavematch.validate, "sis", {}, r"no \[validate\] table"),
    ],
)
def test_bad_requests_are_explained(where, function, study, keys, message):
    with pytest.raises(wavematch.InputError, match=message):
        function(study, **keys, **where)


@pytest.mark.parametrize(
    ("priors", "message"),
    [
        ({"cc": "uniform"}, "Did you mean 'c'"),
        ({"c": {"mean": 9, "sd": 1}}, "give its family"),
        ({"c": {"family": "cauchy"}}, "must be one of"),
        ({"c": {"family": "gamma", "shape": 2}}, "takes shape and rate; or"),
        ({"c": {"family": "normal", "mean": 9, "sd": 0}}, "must be above 0"),
        ({"c": {"family": "normal", "mean": 900, "sd": 1}}, "outside the range"),
        ({"c": {"family": "beta", "a": 2, "b": 2}}, "lies between 0 and 1"),
        ({"p": {"family": "beta", "interval": [0.5, 0.1]}}, "rising order"),
        ({"p": {"family": "beta", "interval": [0.1, 0.5], "level": 95}}, "must be a share"),
    ],
)
def test_bad_priors_are_explained(priors, message):
    with pytest.raises(wavematch.InputError, match=message):
        wavematch.load_study("sis").replace(priors=priors)
