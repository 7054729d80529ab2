import ast
import os
import runpy
import shutil
import subprocess
import sys

import pytest

from wavematch.workflow.code_digest import canonical
from wavematch.workflow.fingerprint import fingerprint
from wavematch.workflow.simulator_settings import SimulatorSettings

MODEL = "from parts import rates\ndef simulate(p, rng):\n    return {'y': rates.RATE}\n"
PYTHON = {"python": "model.py:simulate", "files": ["*.csv"], "settings": {"a": 1, "b": [2]}}
SCRIPT = """
import functools
import numpy as np
SCALE, NAMES, UNUSED = np.array([1.0, 2.0]), {"a", "b", "c"}, 5

@functools.cache
def helper(x):
    return x + 1

class Noise:
    def __init__(self, sd):
        self.sd = sd
    def __call__(self, rng):
        return rng.normal(0, self.sd)

def make(shift, noise):
    def simulate(p, rng, power=2):
        "Some words."
        return {name: helper(p["x"]) ** power * SCALE + shift + noise(rng) for name in NAMES}
    return simulate

simulate = make(3, Noise(0.25))
"""


@pytest.fixture
def folder(tmp_path):
    folder = tmp_path / "study"
    (folder / "parts").mkdir(parents=True)
    for name, text in {
        "model.py": MODEL,
        "parts/__init__.py": "",
        "parts/rates.py": "from .base import RATE",
        "parts/base.py": "RATE = 1",
        "data.csv": "1",
        "model.R": "1",
        "config.json": "1",
    }.items():
        (folder / name).write_text(text)
    return folder


def of(table, folder="."):
    return fingerprint(SimulatorSettings.from_table(table, folder))


def changed(before, after):
    return {label for label in before | after if before.get(label) != after.get(label)}


def test_comments_layout_limits_and_place_do_not_count(folder):
    before = of(PYTHON, folder)
    moved = shutil.copytree(folder, folder.with_name("moved"))
    (moved / "model.py").write_text(
        '"""Words."""\nfrom parts import rates  # why\n\n\ndef simulate(p,\n rng):\n'
        '  """More."""\n  return {"y": (rates.RATE)}\nif __name__ == "__main__":\n  print(1)'
    )
    (moved / "written_by_the_model.txt").write_text("1")
    (moved / "plot.py").write_text("1")
    table = {**PYTHON, "timeout": 5, "memory": "1 GB", "settings": {"b": [2], "a": 1}}
    assert of(table, moved) == before


@pytest.mark.parametrize("name", ["model.py", "parts/base.py", "data.csv"])
def test_a_changed_file_is_named(folder, name):
    before = of(PYTHON, folder)
    with (folder / name).open("a") as file:
        file.write("\nRATE = 2")
    assert changed(before, of(PYTHON, folder)) == {f"file {name}"}


def test_settings_and_the_bundled_model_count():
    assert changed(of({"builtin": "seir"}), of({"builtin": "seir-one"})) == {"bundled model"}
    table = {"builtin": "seir", "settings": {"side": 1}}
    assert changed(of({"builtin": "seir"}), of(table)) == {"settings"}


def test_a_command_counts_with_what_it_reads_but_not_what_it_writes(folder):
    words = ["Rscript", "model.R", "--config=config.json", str(folder / "calls.txt"), "{input}"]
    before = of({"command": words}, folder)
    for name in ("calls.txt", "model.R", "config.json"):
        (folder / name).write_text("2")
    assert changed(before, of({"command": words}, folder)) == {"file model.R", "file config.json"}
    assert "command" in changed(before, of({"command": [*words, "--fast"]}, folder))


def function_in(path, text):
    path.write_text(text)
    return of(runpy.run_path(str(path))["simulate"])


@pytest.mark.parametrize(
    ("old", "new", "label"),
    [
        ("+ shift", "- shift", "function"),
        ("power=2", "power=3", "function"),
        ("make(3", "make(4", "shift, which the function uses"),
        ("2.0]", "2.5]", "SCALE, which the function uses"),
        ("x + 1", "x + 2", "helper, which the function uses"),
        ("0.25", "0.5", "noise, which the function uses"),
        ("normal(0", "normal(1", "noise, which the function uses"),
        ("Some words.", "Others.", None),
        ("}, 5", "}, 6\n\n# a remark", None),
    ],
)
def test_a_function_counts_with_all_that_it_uses(tmp_path, old, new, label):
    before = function_in(tmp_path / "first.py", SCRIPT)
    after = function_in(tmp_path / "second.py", SCRIPT.replace(old, new))
    assert changed(before, after) == {label} - {None}


def test_a_function_is_the_same_in_another_process(tmp_path):
    report = (
        "from wavematch.workflow.fingerprint import SimulatorSettings, fingerprint\n"
        "print(fingerprint(SimulatorSettings.from_table(simulate, '.')))"
    )
    (tmp_path / "script.py").write_text(SCRIPT + report)
    environment = {**os.environ, "PYTHONHASHSEED": "5"}
    printed = subprocess.check_output([sys.executable, "script.py"], cwd=tmp_path, env=environment)
    assert ast.literal_eval(printed.decode()) == function_in(tmp_path / "here.py", SCRIPT)


def test_lambdas_are_told_apart_on_one_line_and_without_source():
    first, second, same = (lambda p, r: 1), (lambda p, r: 2), (lambda p, r: 1)
    assert of(first) == of(same) != of(second)
    assert of(eval("lambda p, r: 1")) == of(eval("lambda p,r:1")) != of(eval("lambda p, r: 2"))


def test_the_text_of_code_holds_nothing_peculiar_to_one_python():
    assert canonical(ast.parse("def f(): return 1")) == (
        "Module(body=[FunctionDef(args=arguments(),body=[Return(value=1)],name='f')])"
    )
