"""Studies made in Python."""

import json
import pickle
import subprocess
import sys

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from wavematch.workflow.errors import InputError
from wavematch.workflow.study import Parameter, Study, Target

PARAMETERS = {"β": (0.1, 0.3), "prev/male": {"min": 0.001, "max": 10, "scale": "log"}}
TARGETS = {"I[10]": {"value": 150, "sd": 20}}


def make(**changes):
    return Study(**{"parameters": PARAMETERS, "targets": TARGETS, **changes})


def simulate(parameters, rng):
    return {"I[10]": parameters["β"]}


def test_forms_of_target():
    study = make(
        targets={
            "a": {"min": 8, "max": 12, "discrepancy_sd": 4, "discrepancy_share": 0.1},
            "I": {"value": np.array([1, 2]), "sd": 5},
            "R": {"min": [0, 4], "max": [4, 12], "index": range(10, 30, 10)},
        }
    )
    assert study.targets == {
        "a": Target(10, 1, 4, 0.1),
        "I[0]": Target(1, 5),
        "I[1]": Target(2, 5),
        "R[10]": Target(2, 1),
        "R[20]": Target(8, 2),
    }


def test_dataframes():
    parameters = pd.DataFrame({"Lower": [1], "Upper": [2], "log": [True]}, index=["k"])
    targets = pd.DataFrame(
        [{"Output": "a", "mean": 1, "sigma": 2}, {"Output": "b", "min": 0, "max": 4}]
    )
    study = Study(parameters=parameters, targets=targets)
    assert study.parameters == {"k": Parameter(1, 2, "log")}
    assert study.targets == {"a": Target(1, 2), "b": Target(2, 1)}


def test_unit_cube():
    study = make()
    np.testing.assert_allclose(study.from_unit([[0.5, 0.25]]), [[0.2, 0.01]])
    np.testing.assert_allclose(study.to_unit([[0.2, 0.01], [0.5, 0]]), [[0.5, 0.25], [2, -np.inf]])
    assert study.from_unit([[0, 0], [1, 1]]).tolist() == [[0.1, 0.001], [0.3, 10]]
    edges = study.from_unit([[1e-300, 1e-300], [1 - 1e-16, 1 - 1e-16]])
    assert ((edges >= [0.1, 0.001]) & (edges <= [0.3, 10])).all()


def test_round_trips():
    study = make(simulator=simulate, waves={"points": np.int64(80)}, seed=np.int64(7))
    assert Study(**json.loads(json.dumps(study.to_dict()))) == study.replace(simulator=None)
    assert pickle.loads(pickle.dumps(make())) == make()
    assert "β, prev/male" in repr(study)


def test_changes_make_a_checked_copy():
    study = make(simulator=simulate, waves={"points": 80})
    changed = study.replace(waves={"max": 3}, seed=2)
    assert (changed.waves.max, changed.waves.points, changed.seed, study.seed) == (3, 80, 2, 1)
    assert changed.simulator == study.simulator
    with pytest.raises(InputError, match="Did you mean 'seed'"):
        study.replace(sead=2)
    with pytest.raises(AttributeError, match="replace"):
        study.seed = 2
    with pytest.raises(TypeError, match="replace"):
        study.parameters["x"] = Parameter(0, 1)


@pytest.mark.parametrize(
    ("key", "value", "message"),
    [
        ("parameters", {}, "no parameters"),
        ("parameters", {"a": (2, 1)}, r"parameter 'a': min \(2\) is above max \(1\)"),
        ("parameters", {"a": (1, 1)}, "both 1"),
        ("parameters", {"a": (0, np.inf)}, "finite"),
        ("parameters", {"a": (np.False_, 1)}, "min is false"),
        ("parameters", {"a": 0.5}, "not a range"),
        ("parameters", {"a": {"min": 0, "max": 1, "scale": "log"}}, "min above 0"),
        ("parameters", {"a": {"min": 1, "max": 2, "scale": "log10"}}, "Did you mean 'log'"),
        ("parameters", {"a": {"lower": 0, "max": 1}}, "Did you mean 'min'"),
        ("parameters", {"status": (0, 1)}, "own column 'status'"),
        ("parameters", {"a ": (0, 1)}, "ends with a space"),
        ("parameters", {"I[10]": (0, 1)}, "both a parameter and a target"),
        ("parameters", {f"x{i}": (0, 1) for i in range(1001)}, "at most 1,000 parameters"),
        ("targets", None, "no targets"),
        ("targets", {"y": (1, 2)}, "Give value and sd"),
        ("targets", {"y": {"value": 1}}, "sd is missing"),
        ("targets", {"y": {"value": 1, "sd": 0}}, "sd is 0"),
        ("targets", {"y": {"value": np.nan, "sd": 1}}, "finite"),
        ("targets", {"y": {"value": 1, "min": 0, "max": 3}}, "either value and sd, or min"),
        ("targets", {"y": {"value": 1, "sd": 1, "discrepancy_share": 10}}, "between 0 and 1"),
        ("targets", {"y": {"value": [1, 2], "sd": [1]}}, "value has 2, sd has 1"),
        ("targets", {"y": {"value": [1, 2], "sd": [1, 0]}}, r"at y\[1\], sd is 0"),
        ("targets", {"y": {"value": [1], "sd": 1, "index": [0.5]}}, "counted from 0"),
        ("targets", {**TARGETS, "I": {"value": [1], "sd": 1, "index": [10]}}, "given twice"),
        ("waves", {"replicate": 5}, "Did you mean 'replicates'"),
        ("waves", {"points": True}, "points is true, but it must be a number"),
        ("waves", {"max": 0}, "max is 0, but it must be at least 1"),
        ("waves", {"nth": 2}, "at most the number of targets, 1"),
        ("waves", 6, "must be a table"),
        ("cluster", {"worker": 2}, "Did you mean 'workers'"),
        ("simulator", {"pyhton": "model.py:f"}, "Did you mean 'python'"),
        ("simulator", {"python": "absent.py:f"}, r"absent\.py"),
        ("simulator", "model.py", "must be a function"),
        ("seed", -1, "whole number from 0"),
    ],
)
def test_mistakes_are_named(key, value, message):
    with pytest.raises(InputError, match=message):
        make(**{key: value})


def test_all_mistakes_come_at_once():
    with pytest.raises(InputError, match="has 4 mistakes"):
        Study(parameters={"a": (1, 0), "b": 3}, targets={"y": {"value": 1}}, waves={"max": 0})


WORDS = st.sampled_from(["a", "min", "max", "scale", "value", "sd", "index", "nth", "memory", 1])
ANYTHING = st.recursive(
    st.none() | st.booleans() | st.integers() | st.floats() | WORDS,
    lambda inner: st.lists(inner, max_size=2) | st.dictionaries(WORDS, inner, max_size=3),
    max_leaves=6,
)


@settings(max_examples=200, deadline=None, derandomize=True, database=None)
@given(
    st.sampled_from(["parameters", "targets", "simulator", "waves", "cluster", "seed"]), ANYTHING
)
def test_any_input_gives_a_sound_study_or_an_input_error(key, value):
    try:
        study = make(**{key: value})
    except InputError:
        return
    assert Study(**study.to_dict()).to_dict() == study.to_dict()


def test_import_is_light():
    code = "import sys, wavematch.workflow.study; print(*sys.modules)"
    loaded = subprocess.check_output([sys.executable, "-c", code], text=True).split()
    assert not {"pandas", "scipy", "torch", "dask", "numba"} & set(loaded)
