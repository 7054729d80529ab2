"""Studies that nothing matches: that they say so, and which targets they blame."""

import re
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest

import wavematch
from wavematch import Study, WavematchError
from wavematch.emulators import emulation
from wavematch.workflow import giving_up

SMALL = {"points": 24, "validation_points": 8, "replicates": 6}
DAYS = np.linspace(0, 1, 16)


@pytest.fixture(scope="module")
def run(client):
    def run(study, store, **options):
        return wavematch.run(study, store, client=client, progress=False, **options)

    return run


def line(simulator, targets, **waves):
    return Study(simulator=simulator, parameters={"x": (0, 1)}, targets=targets, waves=waves)


def said(result, start):
    [sentence] = [each for each in result.status()["no_match"]["explanation"] if start in each]
    return sentence


@pytest.mark.parametrize(
    ("up", "down", "out_of_reach", "in_conflict"),
    [(5, 0.5, ["up"], []), (0.8, 0.8, [], ["down", "up"])],
)
def test_when_nothing_matches_the_cause_is_named(
    run, tmp_path, up, down, out_of_reach, in_conflict
):
    def simulate(p, rng):
        return {"up": rng.normal(p["x"], 0.01), "down": 1 - p["x"], "easy": p["x"]}

    targets = {"up": {"value": up, "sd": 0.02}, "down": {"value": down, "sd": 0.02}}
    result = run(line(simulate, targets | {"easy": {"value": 0.5, "sd": 1}}, **SMALL), tmp_path)
    found = result.status()["no_match"]
    assert result.state == "no match"
    assert (found["out_of_reach"], sorted(found["in_conflict"])) == (out_of_reach, in_conflict)
    assert "nearest point" in repr(result)
    with pytest.raises(WavematchError, match="empty"):
        result.sample(5)


def series(errors, **waves):
    """A line of 16 days, with a level of 0.3 and a slope of 0.6. Each day's whole sd is 0.02."""
    days, values = DAYS, 0.3 + 0.6 * DAYS
    for day, sds in errors.items():
        values[day] += 0.02 * sds

    def simulate(p, rng):
        return {"y": rng.normal(p["level"] + p["slope"] * days, 0.012)}

    return Study(
        simulator=simulate,
        parameters={"level": (0, 1), "slope": (0, 1)},
        targets={"y": {"value": values.tolist(), "sd": 0.016}},
        waves=SMALL | waves,
    )


def test_one_bad_datum_is_named_first_and_the_best_fit_is_that_of_the_rest(run, tmp_path):
    result = run(series({11: 9}), tmp_path)
    found = result.status()["no_match"]
    assert (found["out_of_reach"], found["in_conflict"][0]) == ([], "y[11]")
    days = [int(name[2:-1]) for name in found["in_conflict"]]
    assert len(days) <= 4
    level, slope = np.mgrid[0:1:500j, 0:1:500j].reshape(2, -1, 1)
    errors = (level - 0.3 + (slope - 0.6) * DAYS[days]) / 0.02 - 9 * (np.array(days) == 11)
    assert np.abs(errors).max(axis=1).min() > 3 > np.abs(errors[:, 1:]).max(axis=1).min()
    sentence = said(result, "fits best")
    level, slope, distance = re.findall(r"(?:level = |slope = |\()([\d.]+\d)", sentence)
    assert [float(level), float(slope)] == pytest.approx([0.3, 0.6], abs=0.01)
    assert float(distance) == pytest.approx(9, abs=1)
    assert re.search(r"y\[11\] = [^;]* no other miss", sentence)


def test_where_one_miss_is_allowed_it_takes_two_bad_data(run, tmp_path):
    assert run(series({11: 12}, nth=2), tmp_path / "one", waves=2).state == "finished"
    found = run(series({11: 12, 4: -12}, nth=2), tmp_path / "two").status()["no_match"]
    assert sorted(found["in_conflict"][:2]) == ["y[11]", "y[4]"]


def at_the_edge(sds, **waves):
    """The target `top` lies so many sds above the largest mean, of 1."""

    def simulate(p, rng):
        return {"top": rng.normal(p["a"], 0.024), "sum": rng.normal(p["a"] + p["b"] * p["c"], 0.02)}

    return Study(
        simulator=simulate,
        parameters=dict.fromkeys("abc", (0, 1)),
        targets={"top": {"value": 1 + 0.025 * sds, "sd": 0.007}, "sum": {"value": 1.3, "sd": 0.01}},
        waves=waves,
    )


def test_a_target_just_out_of_reach_ends_the_study_and_lucky_runs_do_not_hide_it(run, tmp_path):
    result = run(at_the_edge(3.6), tmp_path, waves=3)
    found = result.status()["no_match"]
    assert (result.state, found["out_of_reach"], found["in_conflict"]) == ("no match", ["top"], [])
    distance = re.search(r"([\d.]+) standard deviations", said(result, "out of reach"))
    assert float(distance[1]) == pytest.approx(3.6, abs=0.4)
    assert "can be luck" in said(result, "nearest point")
    assert result.score(pd.DataFrame({"a": [1], "b": [0.5], "c": [0.6]}))["ruled_out"].all()


def test_a_target_just_within_reach_does_not(run, tmp_path):
    result = run(at_the_edge(2.8), tmp_path, waves=3)
    assert result.state == "finished"
    assert not result.score(pd.DataFrame({"a": [1], "b": [0.5], "c": [0.6]}))["ruled_out"].any()


def test_a_study_that_stops_with_only_a_margin_left_says_so(run, tmp_path):
    def rippled(p, rng):
        return {"y": p["x"] + 0.05 * np.sin(1e4 * p["x"])}

    def warned(value):
        study = line(rippled, {"y": {"value": value, "sd": 0.005}}, **SMALL | {"replicates": 2})
        status = run(study, tmp_path / str(value), waves=1).status()
        assert status["state"] == "finished"
        return " ".join(status["warnings"])

    assert "only their margin; most of that wave's points miss y;" in warned(1.25)
    assert "only their margin" not in warned(1.04)


def test_a_search_that_gives_up_hope_wrongly_changes_nothing(run, tmp_path, monkeypatch):
    study = at_the_edge(0, **SMALL)
    plain = run(study, tmp_path / "plain", waves=2)
    monkeypatch.setattr(giving_up, "leaves_nothing", lambda *_: True)
    misled = run(study, tmp_path / "misled", waves=2)
    assert "only their margin" in " ".join(misled.status()["warnings"])
    pd.testing.assert_frame_equal(misled.sample(50), plain.sample(50))


def test_a_second_hopeless_cut_ends_the_study(run, tmp_path, monkeypatch):
    """Every cut is given a margin that keeps the whole range."""

    def timid(cut, *_):
        loose = (
            replace(each, criterion=replace(each.criterion, error_weight=1e9))
            for each in cut.emulators
        )
        return replace(cut, emulators=tuple(loose))

    monkeypatch.setattr(emulation, "held_back", timid)
    target = {"y": {"value": 1.2, "sd": 0.02}}
    result = run(line(lambda p, rng: {"y": rng.normal(p["x"], 0.01)}, target, **SMALL), tmp_path)
    assert [wave["log10_volume"] for wave in result.status()["waves"]] == [0, None]
    assert result.status()["no_match"]["out_of_reach"] == ["y"]
    assert result.score(pd.DataFrame({"x": np.linspace(0, 1, 101)}))["ruled_out"].all()


def test_a_target_between_two_modes_is_not_called_out_of_reach(run, tmp_path):
    def simulate(p, rng):
        return {"y": rng.normal(p["x"] + 2 * (rng.random() < 0.5), 0.02)}

    study = line(simulate, {"y": {"value": 1.5, "sd": 0.02}}, **SMALL | {"replicates": 16})
    result = run(study, tmp_path)
    found = result.status()["no_match"]
    assert (found["out_of_reach"], found["in_conflict"]) == ([], ["y"])
    assert said(result, "both sides")


def test_targets_that_only_different_modes_meet_are_in_conflict(run, tmp_path):
    def simulate(p, rng):
        level = p["x"] + 0.7 * (rng.random() < 0.5)
        return dict(zip("abc", rng.normal([level, level, p["x"] / 100], 0.02), strict=True))

    values = {"a": 0.9, "b": 0.2, "c": 0}
    targets = {name: {"value": value, "sd": 0.02} for name, value in values.items()}
    result = run(line(simulate, targets, **SMALL | {"replicates": 16}), tmp_path)
    found = result.status()["no_match"]
    assert (found["out_of_reach"], found["in_conflict"]) == ([], ["a", "b"])
    assert said(result, "one mode that meets them all")
    assert "matches." not in said(result, "nearest point that was run")
    assert (result.waves["yield"] == 0).all()


@pytest.mark.parametrize("value", [1.2, 5], ids=["between the modes", "above both"])
def test_a_miss_is_given_by_the_runs_that_take_off(run, tmp_path, value):
    def simulate(p, rng):
        return {"y": rng.normal((2 + p["x"]) * (rng.random() < 0.5), 0.02)}

    result = run(line(simulate, {"y": {"value": value, "sd": 0.02}}, **SMALL), tmp_path)
    status = result.status()
    assert status["waves"][0]["set_aside"] == pytest.approx(0.5, abs=0.11)  # three standard errors
    assert status["no_match"]["out_of_reach"] == ["y"] * (value > 3)
    x, y = map(float, re.findall(r"= (\d\.\d+)", said(result, "nearest point that was run")))
    assert y == pytest.approx(2 + x, abs=0.06)
