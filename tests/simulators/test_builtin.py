import os
import pkgutil
import shutil
import subprocess
import sys
import tomllib
from concurrent.futures import ThreadPoolExecutor
from importlib.resources import files
from pathlib import Path

import numpy as np
import pytest

import wavematch
from wavematch.simulators import builtin
from wavematch.simulators.builtin import BUILTINS, INTERFACES, check_builtin

ROOT = Path(__file__).parents[2]


def example(name):
    name = "hiv-null" if name == "hiv" else name
    return tomllib.loads((files("wavematch") / "examples" / name / "study.toml").read_text())


def centre(name):
    inputs = dict.fromkeys(example(name).get("validate", {}).get("inputs", []), 0.1)
    return {n: (r["min"] + r["max"]) / 2 for n, r in example(name)["parameters"].items()} | inputs


def run(name, seed, point=None, **settings):
    simulate = pkgutil.resolve_name(BUILTINS[name])
    return simulate(
        centre(name) if point is None else point, np.random.default_rng(seed), **settings
    )


def same(first, second):
    return all(np.array_equal(first[name], second[name]) for name in first)


@pytest.mark.parametrize("name", BUILTINS)
def test_each_example_study_suits_its_model(name):
    study = example(name)
    assert study["simulator"] == {"builtin": name}
    assert list(centre(name)) == list(INTERFACES[name].parameters)
    loaded = wavematch.load_study("hiv-null" if name == "hiv" else name)
    check_builtin(name, centre(name), {}, loaded.targets or [loaded.validate.output])


@pytest.mark.parametrize(
    ("name", "settings"),
    [*((name, {}) for name in BUILTINS), ("mukwano", {"yearly_series": True, "end_year": 2015})],
)
def test_a_model_returns_the_outputs_that_it_declares(name, settings):
    declared = INTERFACES[name].outputs(INTERFACES[name].resolve(centre(name), settings))
    shapes = {output: np.shape(value) for output, value in run(name, 0, **settings).items()}
    assert shapes == {output: (length,) if length else () for output, length in declared.items()}


@pytest.mark.parametrize("name", BUILTINS)
def test_a_run_depends_on_its_generator_alone_even_among_threads(name):
    alone = [run(name, seed) for seed in range(8)]
    with ThreadPoolExecutor(4) as pool:
        together = pool.map(lambda seed: run(name, seed), range(8))
    assert all(map(same, alone, together))
    assert same(alone[0], alone[1]) == (name in ("sis", "hiv"))  # these two have no noise


@pytest.mark.parametrize("name", BUILTINS)
def test_a_parameter_can_be_fixed_as_a_setting(name):
    point = centre(name)
    fixed = dict([point.popitem()])
    assert same(run(name, 1, point, **fixed), run(name, 1))
    with pytest.raises(ValueError, match=f"missing the parameters {next(iter(fixed))}"):
        run(name, 1, point)


@pytest.mark.parametrize("name", BUILTINS)
def test_a_run_refuses_unknown_settings_and_senseless_parameters(name):
    with pytest.raises(ValueError, match="no setting 'colour'"):
        run(name, 0, colour=1)
    first = next(iter(centre(name)))
    for value in (-1, np.nan, np.inf):
        with pytest.raises(ValueError, match=f"parameter '{first}' must be a number from 0"):
            run(name, 0, centre(name) | {first: value})


@pytest.mark.parametrize(
    ("name", "parameters", "settings", "targets", "message"),
    [
        ("sier", [], {}, [], "no bundled model 'sier'; did you mean 'seir'"),
        ("seir", ["mobility"], {}, [], "missing the parameters jump_probability"),
        ("seir-one", ["Mobilty"], {}, [], "no parameter 'Mobilty'; did you mean 'mobility'"),
        ("seir-one", ["mobility", "side"], {}, [], "'side' is a setting"),
        ("seir-one", ["mobility"], {"mobility": 1}, [], "both a parameter and a setting"),
        ("seir-one", ["mobility"], {"sides": 1}, [], "no setting 'sides'; did you mean 'side'"),
        ("seir-one", ["mobility"], {"side": "1"}, [], "'side' must be a number"),
        ("seir-one", ["mobility"], {"side": True}, [], "'side' must be a number"),
        ("seir-one", ["mobility"], {"population_size": 2.5}, [], "must be a whole number"),
        ("seir-one", ["mobility"], {"initial_infections": 101}, [], "may not exceed"),
        ("seir-one", ["mobility"], {}, ["new_infections_2[0]"], "no output 'new_infections_2'"),
        ("seir-one", ["mobility"], {}, ["new_infections_1"], "must be one element"),
        ("seir-one", ["mobility"], {}, ["interval_infections_1[5]"], r"to '\w+\[4\]'"),
        ("seir-one", ["mobility"], {}, ["interval_infections_1[-1]"], "must be one element"),
        ("seir-one", ["mobility"], {}, ["total_infections[0]"], "not a series"),
        ("mukwano", [], {"stage_months": [1, 2]}, [], "must be a list of 7 numbers"),
        ("mukwano", [], {"stage_months": [0] * 7}, [], "each element of"),
        ("mukwano", [], {"yearly_series": "yes"}, [], "must be true or false"),
    ],
)
def test_mistakes_are_named(name, parameters, settings, targets, message):
    with pytest.raises(ValueError, match=message):
        check_builtin(name, parameters, settings, targets)


def test_all_mistakes_are_named_at_once():
    with pytest.raises(ValueError, match=r"'sides'.*\n.*'total'"):
        check_builtin("seir-one", ["mobility"], {"sides": 1}, ["total"])


def test_every_setting_is_in_the_manual():
    manual = (ROOT / "docs" / "models.md").read_text(encoding="utf-8")
    names = {name for interface in INTERFACES.values() for name in interface.settings}
    assert {name for name in names if f"`{name}`" not in manual} == set()


def test_checking_a_study_does_not_load_numba():
    code = "import sys, wavematch.simulators.builtin; print('numba' in sys.modules)"
    assert subprocess.check_output([sys.executable, "-c", code], text=True).strip() == "False"


def test_models_stay_within_their_arrays_and_need_no_cache_folder(tmp_path):
    """Both need a fresh compilation, so they share one."""
    package = tmp_path / "models"
    shutil.copytree(Path(builtin.__file__).parent, package, ignore=lambda *_: ["__pycache__"])
    blocked = package / "__pycache__"
    blocked.touch()  # a file in the folder's place stops even the superuser
    environment = {k: v for k, v in os.environ.items() if k != "NUMBA_CACHE_DIR"}
    environment |= {"HOME": str(blocked), "XDG_CACHE_HOME": str(blocked)}
    environment |= {"NUMBA_BOUNDSCHECK": "1", "NUMBA_OPT": "1"}
    code = f"""
import numpy as np
from models import builtin, hiv, hpv, mukwano, seir

rng = np.random.default_rng(0)
box = {example("mukwano")["parameters"]}
for size in [2, 5, 30, 200] * 25:
    corner = {{name: limits[rng.choice(["min", "max"])] for name, limits in box.items()}}
    mukwano.evolve(builtin.MUKWANO.resolve(corner, {{"initial_population": size}}), rng, room=1)
for size in (1, 16, 31, 32, 33, 100):
    for cases in (0, 1, size):
        for jumps in (0, 0.01, 1):
            point = {{"mobility": 0.05, "jump_probability": jumps}}
            seir.simulate(point, rng, population_size=size, initial_infections=cases)
print(mukwano.kernel.run.stats.cache_path, seir.kernel.run.stats.cache_path)
"""
    done = subprocess.run(
        [sys.executable, "-c", code], cwd=tmp_path, env=environment, capture_output=True, text=True
    )
    assert done.stdout.split() == ["None", "None"], done.stderr
