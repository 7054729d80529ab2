import subprocess
import sys

import pytest

from wavematch.workflow.cluster_settings import ClusterSettings
from wavematch.workflow.simulator_settings import SimulatorSettings, parse_size

MARKS = ["{input}", "{output}"]


@pytest.mark.parametrize(
    ("table", "message"),
    [
        ({}, "exactly one"),
        ({"python": "m.py:f", "builtin": "seir"}, "not python and builtin"),
        ({"python": "model.py"}, "model.py:simulate"),
        ({"command": "Rscript model.R"}, "list of words"),
        ({"builtin": "seir", "memory": 2000}, "2 GB"),
        ({"builtin": "seir", "timeout": 0}, "greater than 0"),
        ({"builtin": "seir", "time_out": 1}, "time_out"),
        ({"python": "absent.py:simulate"}, "absent.py does not exist"),
        ({"python": "broken.py:simulate"}, "broken.py, line 2"),
        ({"python": "model.py:simulat"}, "did you mean simulate"),
        ({"python": "model:other"}, "no function other"),
        ({"python": "model.py:simulate", "files": ["*.csv"]}, "matches '\\*.csv'"),
        ({"command": ["perl", "model.py", "{input}"]}, "needs {output}"),
        ({"command": ["Rscript", "--vanilla", "model.R", *MARKS]}, "model.R, which does not"),
        ({"command": ["./model", *MARKS]}, "model, which does not exist"),
        ({"command": ["perl", *MARKS], "settings": {"a": {1}}}, "JSON"),
        ({"builtin": "sier"}, "seir"),
    ],
)
def test_mistakes_are_named(tmp_path, table, message):
    (tmp_path / "model.py").write_text("def simulate(p, rng): ...")
    (tmp_path / "broken.py").write_text("x = 1\ndef (")
    with pytest.raises(ValueError, match=message):
        SimulatorSettings.from_table(table, tmp_path).check(["x"], ["y"])


def test_checking_runs_none_of_the_model(tmp_path):
    (tmp_path / "model.py").write_text("raise SystemExit\nfrom elsewhere import run as simulate")
    simulator = SimulatorSettings.from_table({"python": "model.py:simulate"}, tmp_path)
    simulator.check(["x"], ["y"])
    assert simulator.describe() == "model.py:simulate"


def test_new_settings_join_the_old_in_a_copy(tmp_path):
    first = SimulatorSettings.from_table({"python": max, "settings": {"a": 1, "b": 2}}, tmp_path)
    second = first.with_settings({"b": 3})
    assert (first.settings, second.settings) == ({"a": 1, "b": 2}, {"a": 1, "b": 3})
    assert second.folder == tmp_path.resolve()


def test_sizes():
    assert [parse_size(s) for s in ("2 GB", "0.5g", "512MiB")] == [2 * 10**9, 5 * 10**8, 2**29]


@pytest.mark.parametrize(
    ("table", "message"),
    [
        ({"queue": "short"}, "queue: only for"),
        ({"kind": "slurm", "scheduler": "tcp://127.0.0.1:1"}, "its own scheduler"),
        ({"kind": "slurm", "workers": 2, "maximum": 4}, "not both"),
        ({"kind": "pbs", "minimum": 5, "maximum": 4}, "at least as large"),
        ({"kind": "pbs", "walltime": "2h"}, "04:00:00"),
        ({"dashboard": ":8787"}, "a host and a port"),
    ],
)
def test_mistakes_in_the_cluster_table_are_named(table, message):
    with pytest.raises(ValueError, match=message):
        ClusterSettings.from_table(table, ".")


def test_the_tables_and_the_fingerprint_do_not_import_dask():
    code = (
        "import sys, wavematch.workflow.cluster_settings, wavematch.workflow.fingerprint;"
        "print({'dask', 'torch', 'numba', 'pandas'} & set(sys.modules))"
    )
    assert subprocess.check_output([sys.executable, "-c", code], text=True) == "set()\n"
