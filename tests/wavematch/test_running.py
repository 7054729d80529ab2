"""Whole studies through the Python API, on a real cluster and real stores."""

import re

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import wavematch
from wavematch import InputError, Study, WavematchError

SMALL = {"points": 24, "validation_points": 8, "replicates": 6}


def make_study(**changes):
    def simulate(parameters, rng):
        a, rate = parameters["β"], parameters["rate"]
        return {"sum/all": rng.normal(a + np.log10(rate), 0.02 + 0.1 * a), "I": [a, 2 * a]}

    return Study(
        simulator=simulate,
        parameters={"β": (0, 1), "rate": {"min": 0.1, "max": 10, "scale": "log"}},
        targets={"sum/all": {"value": 0.6, "sd": 0.02}, "I[1]": {"min": 0.6, "max": 1.0}},
        waves=SMALL,
    ).replace(**changes)


def truly_matches(points):
    a, rate = points["β"], points["rate"]
    near = np.abs(a + np.log10(rate) - 0.6) <= 3 * np.hypot(0.02, 0.02 + 0.1 * a)
    return near & (np.abs(2 * a - 0.8) <= 0.3)


@pytest.fixture(scope="module")
def run(client):
    def run(study, store, **options):
        return wavematch.run(study, store, client=client, progress=False, **options)

    return run


@pytest.fixture(scope="module")
def store(tmp_path_factory):
    return tmp_path_factory.mktemp("running") / "store"


@pytest.fixture(scope="module")
def result(run, store):
    return run(make_study(), store, waves=3)


def test_the_region_is_the_true_set_and_has_its_volume(result):
    unit = np.random.default_rng(0).random((50_000, 2))
    points = result.score(pd.DataFrame({"rate": 0.1 * 100 ** unit[:, 1], "β": unit[:, 0]}))
    kept, truth = ~points["ruled_out"], truly_matches(points)
    assert kept[truth].mean() > 0.98
    assert truth[kept].mean() > 0.8
    assert (points["ruled_out"] == (points["implausibility"] > 3)).all()
    assert (points["ruled_out"] == result.ruled_out(points)).all()
    last = result.waves.iloc[-1]
    assert abs(last["log10_volume"] - np.log10(kept.mean())) < 4 * last["log10_volume_error"]
    draws = result.sample(1000)
    assert not result.score(draws)["ruled_out"].any()
    assert stats.ks_2samp(draws["rate"], points["rate"][kept]).pvalue > 1e-3
    assert draws.equals(result.sample(1000))
    assert not draws.equals(result.sample(1000, seed=2))


def test_waves_are_nested_new_and_as_large_as_asked(result):
    runs, waves = result.runs(), result.waves
    assert waves["runs"].tolist() == [32 * 6] * 3
    assert waves["log10_volume"].is_monotonic_decreasing
    assert waves["yield"].iloc[0] < 0.3 < 0.6 < waves["yield"].iloc[-1]
    assert len(runs.drop_duplicates(["β", "rate"])) == 3 * 32
    assert runs["seed"].nunique() == len(runs)
    assert set(result.diagnostics()["target"]) == {"sum/all", "I[1]"}
    assert result.to_xarray()["wave_002/runs"]["outputs"].shape == (32 * 6, 3)


def test_the_yield_is_equation_10_on_the_exported_runs(result):
    runs = result.runs().query("wave == 2").groupby("point")
    first = np.abs(runs["sum/all"].mean() - 0.6) / np.sqrt(0.02**2 + runs["sum/all"].var())
    second = np.abs(runs["I[1]"].mean() - 0.8) / 0.1
    assert result.waves["yield"][1] == pytest.approx(((first <= 3) & (second <= 3)).mean())


def test_raising_the_waves_continues_to_the_same_study(result, run, tmp_path):
    assert len(run(make_study(), tmp_path, waves=1).waves) == 1
    study = make_study()
    reordered = study.replace(parameters=dict(reversed(study.to_dict()["parameters"].items())))
    continued = run(reordered, tmp_path, waves=3)
    pd.testing.assert_frame_equal(continued.runs(), result.runs(), check_exact=True)
    pd.testing.assert_frame_equal(continued.waves, result.waves, check_exact=True)


@pytest.mark.parametrize(
    ("change", "named"),
    [
        ({"seed": 2}, "seed was 1"),
        ({"waves": {"replicates": 7}}, "waves.replicates"),
        ({"targets": {"sum/all": {"value": 0.7, "sd": 0.02}}}, "sum/all.value was 0.6"),
        ({"simulator": lambda parameters, rng: {}}, "simulator has changed"),
    ],
)
def test_a_study_that_disagrees_with_its_store_is_refused(result, run, store, change, named):
    with pytest.raises(InputError, match=named):
        run(make_study(**change), store, waves=4)
    assert wavematch.open_store(store).status() == result.status()


def test_points_beyond_the_ranges_are_ruled_out_with_a_warning(result, caplog):
    scored = result.score(pd.DataFrame({"β": [0.4, 1.5], "rate": [1.6, -1], "note": ["a", "b"]}))
    assert scored["ruled_out"].tolist() == [False, True]
    assert result.ruled_out(scored).tolist() == [False, True]
    assert scored["note"].tolist() == ["a", "b"]
    assert "beyond the study's ranges" in caplog.text


def line(simulator, targets, **waves):
    return Study(simulator=simulator, parameters={"x": (0, 1)}, targets=targets, waves=waves)


def test_a_rule_stops_a_study_and_asking_for_more_overrules_it(run, tmp_path):
    study = line(lambda p, rng: {"y": p["x"] ** 2}, {"y": {"value": 0.25, "sd": 0.01}}, points=10)
    status = run(study, tmp_path).status()
    done = len(status["waves"])
    assert status["stopping_rule"] in ("yield", "converged")
    assert status["waves"][1]["runs"] < status["waves"][0]["runs"] / 5  # no replicates are needed
    assert status["ranges"]["x"]["min"] == pytest.approx(0.22**0.5, abs=0.002)
    assert len(run(study, tmp_path).waves) == done
    assert len(run(study, tmp_path, waves=done + 1).waves) == done + 1
    assert len(run(study, tmp_path).waves) == done + 1


def test_failures_are_recorded_located_and_not_held_against_a_point(run, tmp_path, capsys):
    def simulate(p, rng):
        if p["x"] > 0.7:
            raise OverflowError("too steep")
        return {"y": np.nan if rng.random() < 0.05 else rng.normal(p["x"], 0.01)}

    study = line(simulate, {"y": {"value": 0.75, "sd": 0.01}}, points=40, replicates=5, max=1)
    result = run(study, tmp_path)
    runs = result.runs()
    assert ((runs["status"] == "error") == (runs["x"] > 0.7)).all()
    assert runs["reason"][runs["status"] == "error"].str.contains("too steep").all()
    assert (runs["status"] == "nan").any()
    assert result.status()["failed_runs"] == (runs["status"] != "ok").sum()
    assert "failed runs cluster where x > 0.7" in capsys.readouterr().err.replace("0.69", "0.7")
    assert not result.score(pd.DataFrame({"x": [0.75]}))["ruled_out"][0]


def test_later_waves_avoid_where_all_runs_fail_and_the_status_gives_its_share(run, tmp_path):
    def simulate(p, rng):
        if p["x"] > 0.5:
            raise OverflowError("too steep")
        return {"y": rng.normal(p["x"], 0.01)}

    study = line(simulate, {"y": {"value": 0.53, "sd": 0.04}}, points=40, replicates=4, max=2)
    result = run(study, tmp_path)
    failed = (result.runs()["status"] != "ok").groupby(result.runs()["wave"]).mean()
    share = (result.sample(2000)["x"] > 0.5).mean()
    assert share > 0.5
    assert failed[2] < share / 2
    [warning] = [each for each in result.status()["warnings"] if "simulator fails" in each]
    assert int(re.search(r"(\d+)%", warning)[1]) == pytest.approx(100 * share, abs=5)


def test_a_broken_simulator_stops_the_study_and_leaves_the_store_usable(run, tmp_path):
    target = {"peak": {"value": 0.5, "sd": 0.1}}
    with pytest.raises(WavematchError, match="ZeroDivisionError"):
        run(line(lambda p, rng: 1 / 0, target, **SMALL), tmp_path)
    with pytest.raises(InputError, match="peek"):
        run(line(lambda p, rng: {"peek": 1}, target, **SMALL), tmp_path)
    mended = run(line(lambda p, rng: {"peak": p["x"]}, target, **SMALL), tmp_path, waves=1)
    assert mended.status()["failed_runs"] == 0


def test_with_hundreds_of_targets_few_are_emulated_and_the_truth_stays(run, tmp_path):
    days = np.linspace(0, 1, 300)
    observed = np.sin(4 * days) + np.random.default_rng(0).normal(0, 0.05, 300)
    assert np.abs(observed - np.sin(4 * days)).max() > 3 * 0.05  # a cut-off of 3 would lose it
    targets = {"I": {"value": observed.tolist(), "sd": 0.05}}
    options = {"points": 30, "replicates": 1, "max_emulated": 3, "max": 2}
    result = run(
        line(lambda p, rng: {"I": np.sin(10 * p["x"] * days)}, targets, **options), tmp_path
    )
    assert [wave["emulated"] for wave in result.status()["waves"]] == [3, 3]
    verdicts = result.score(pd.DataFrame({"x": [0.4, 0.36, 0.44]}))["ruled_out"]
    assert verdicts.tolist() == [False, True, True]


@pytest.mark.parametrize("sd", [0, 0.05])
def test_single_runs_bring_a_warning_only_if_they_scatter(run, tmp_path, sd):
    targets, options = {"y": {"value": 0.5, "sd": 0.01}}, {"points": 40, "replicates": 1, "max": 2}
    study = line(lambda p, rng: {"y": rng.normal(p["x"], sd)}, targets, **options)
    status = run(study, tmp_path).status()
    told = [warning for warning in status["warnings"] if "one run each" in warning]
    assert len(told) == (sd > 0)
    assert "single_runs" not in status["waves"][-1]


def test_simulate_gives_a_row_a_run_whatever_the_column_order(client):
    points = pd.DataFrame({"rate": [1.0, 10.0], "β": [0.2, 0.5]})
    runs = wavematch.simulate(make_study(), points, replicates=200, client=client, progress=False)
    assert list(runs.columns[:5]) == ["point", "replicate", "status", "β", "rate"]
    means = runs.groupby("point")["sum/all"].mean()
    np.testing.assert_allclose(means, [0.2, 1.5], atol=4 * 0.07 / 200**0.5)
