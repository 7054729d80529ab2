"""Faults in real processes, without Dask."""

import pickle
import shutil
import textwrap

import numpy as np
import psutil
import pytest

from wavematch.simulators.external import ProgramError, read_outputs
from wavematch.simulators.loading import LoadError, Recipe
from wavematch.simulators.process import Abandoned, SimulatorProcess
from wavematch.simulators.protocol import Status

FAULTY = """
import ctypes, os, signal, subprocess, sys, time
import numpy as np

def simulate(parameters, rng):
    with open("calls", "a") as calls:
        print(int(parameters["x"]), file=calls)
    print("noise"), os.write(1, b"noise"), print("a warning", file=sys.stderr)
    if parameters["x"] == 2:
        {fault}
    return {{"y": parameters["x"]}}
"""


def start(folder, code=None, *, command=None, timeout=None, memory=10**9, linked=(), **settings):
    if code is not None:
        (folder / "model.py").write_text(textwrap.dedent(code))
    source = None if command else f"{folder}/model.py:simulate"
    recipe = Recipe(
        folder, source, command, pickle.dumps(settings), (folder,), linked, ("x",), ("y",), timeout
    )
    return SimulatorProcess(lambda scratch: recipe, memory)


def run(process, xs, seeds=None):
    values = np.array(xs, float)[:, None]
    seeds = np.arange(len(xs)) if seeds is None else np.array(seeds)
    records = []
    while (done := len(records)) < len(xs):
        records += process.run(values[done:], seeds[done:], 60, lambda: False)
    return records


def outputs(record):
    return np.frombuffer(record.values).tolist()


def gone(pid_file):
    try:
        return psutil.Process(int(pid_file.read_text())).status() == psutil.STATUS_ZOMBIE
    except psutil.NoSuchProcess:
        return True


@pytest.mark.parametrize(
    ("fault", "status", "reason"),
    [
        ("1 / 0", Status.ERROR, "ZeroDivisionError: division by zero (model.py:10)"),
        ("np.linalg.inv(np.zeros((2, 2)))", Status.ERROR, "Singular matrix (model.py:10)"),
        ("return 3", Status.ERROR, "not a dict"),
        ("return {'y': np.nan}", Status.NAN, "y is nan"),
        ("return {'Y': 1}", Status.MISSING, "did you mean Y?"),
        ("ctypes.string_at(0)", Status.CRASHED, 'model.py", line 10'),
        ("os._exit(0)", Status.CRASHED, "exited with status 0; standard error ends: a warning"),
        ("sys.exit(3)", Status.CRASHED, "SystemExit: 3 (model.py:10)"),
        ("np.empty(2**50)", Status.MEMORY, "Unable to allocate"),
        ("hog = [np.ones(10**6) for _ in range(60)]; time.sleep(99)", Status.MEMORY, "300 MB"),
        ("ctypes.PyDLL(None).sleep(99)", Status.TIMEOUT, "timeout of 1 s"),
    ],
)
def test_a_fault_costs_exactly_its_own_run(tmp_path, fault, status, reason):
    timeout = 1 if status == Status.TIMEOUT else None
    process = start(tmp_path, FAULTY.format(fault=fault), timeout=timeout, memory=300_000_000)
    records = run(process, range(5))
    assert [record.status for record in records] == [1, 1, status, 1, 1]
    assert reason in records[2].reason
    assert [outputs(records[x]) for x in (0, 1, 3, 4)] == [[0], [1], [3], [4]]
    assert (tmp_path / "calls").read_text().split() == list("01234")


def test_a_kill_from_outside_is_blamed_on_a_run_only_if_it_recurs(tmp_path):
    kill = "os.kill(os.getpid(), signal.SIGKILL)"
    once = f"os.path.exists('killed') or (open('killed', 'w'), {kill})"
    assert {r.status for r in run(start(tmp_path, FAULTY.format(fault=once)), [1, 2])} == {1}
    (record,) = run(start(tmp_path, FAULTY.format(fault=kill)), [2])
    assert (record.status, "SIGKILL" in record.reason) == (Status.CRASHED, True)


def test_abandoning_a_run_kills_even_a_process_that_left_its_session(tmp_path):
    fault = "os.system('setsid sleep 99 & echo $! > new; mv new pid'); time.sleep(99)"
    if shutil.which("setsid") is None:
        fault = fault.replace("setsid ", "")
    process = start(tmp_path, FAULTY.format(fault=fault))
    scratch = process.start(lambda: False).scratch
    with pytest.raises(Abandoned):
        process.run(np.array([[2.0]]), np.array([1]), 1, (tmp_path / "pid").exists)
    assert gone(tmp_path / "pid")
    assert not scratch.exists()


def test_the_process_is_light_is_kept_and_ends_when_dropped(tmp_path):
    code = """
    import os, sys
    def simulate(parameters, rng):
        heavy = {"torch", "dask", "pandas", "pydantic", "scipy"} & set(sys.modules)
        return {"y": os.getpid(), "heavy": len(heavy)}
    """
    process = start(tmp_path, code)
    first, second = outputs(run(process, [0])[0]), outputs(run(process, [0])[0])
    assert first == second
    assert first[1] == 0
    del process
    assert not psutil.pid_exists(int(first[0]))


def test_every_generator_follows_the_seed_and_compiling_is_not_timed(tmp_path):
    code = """
    import random, time
    import numba, numpy as np
    from numba.extending import overload

    def pause(): ...

    @overload(pause)
    def slow_to_compile():
        time.sleep(1.1)
        return lambda: None

    @numba.njit
    def compiled():
        pause()
        return np.random.random()

    def simulate(parameters, rng, seen):
        seen.append(1)
        draws = [rng.random(), random.random(), np.random.random(), compiled()]
        return {"y": len(seen), "draws": draws}
    """
    records = run(start(tmp_path, code, timeout=1, seen=[]), [0, 0, 0], seeds=[7, 8, 7])
    assert [record.status for record in records] == [Status.OK] * 3
    first, other, again = map(outputs, records)
    assert first == again
    assert first[:2] == [1, np.random.default_rng(7).random()]
    assert not set(first[1:]) & set(other[1:])


def test_a_batch_ends_early_when_time_or_room_runs_out(tmp_path):
    process = start(tmp_path, "def simulate(p, rng): return {'y': 1, 'I': rng.random(6000)}")
    values, seeds = np.zeros((500, 1)), np.arange(500)
    assert len(process.run(values, seeds, 0, lambda: False)) == 1
    assert len(process.run(values, seeds, 60, lambda: False)) == 84


def test_a_leak_is_cleared_before_an_innocent_run_is_blamed(tmp_path):
    code = """
    import numpy as np
    kept = []
    def simulate(parameters, rng):
        kept.append(np.ones(5_000_000))
        return {"y": len(kept)}
    """
    process = start(tmp_path, code, memory=300_000_000)
    held = [outputs(run(process, [0])[0])[0] for _ in range(9)]
    assert 1 < max(held) < 6


@pytest.mark.parametrize(
    ("code", "message"),
    [
        ("import no_such_thing", r"No module named 'no_such_thing' \(model.py:1\); install"),
        ("import os; os.abort()", "killed by SIGABRT"),
        ("def simulate(parameters): ...", r"cannot be called as simulate\(parameters, rng\)"),
    ],
)
def test_a_model_that_cannot_be_loaded_is_no_failure_of_a_run(tmp_path, code, message):
    with pytest.raises(LoadError, match=message):
        run(start(tmp_path, code), [0])


def test_each_way_for_a_program_to_fail_is_told_apart(tmp_path):
    (tmp_path / "table.txt").write_text("7")
    (tmp_path / "model.sh").write_text(r"""
        test -e litter && exit 9
        touch litter
        echo noise; echo "last words" >&2
        case $(sed 's/.*"x": \([0-9]\).*/\1/' "$1") in
            0) sleep 99 & echo $! > "$WAVEMATCH_STUDY_FOLDER/left"
               grep -q '"seed": 0, "settings": {"size": 3}' "$1" || exit 8
               echo "{\"y\": [$(cat table.txt)]}" > "$2" ;;
            1) exit 4 ;;
            2) kill -SEGV $$ ;;
            3) ;;
            4) echo "y = 1" > "$2" ;;
            5) sleep 99 & echo $! > "$WAVEMATCH_STUDY_FOLDER/hung"; wait ;;
            6) echo '{"y": "NA"}' > "$2" ;;
        esac
    """)
    command = ("sh", f"{tmp_path}/model.sh", "{input}", "{output}")
    process = start(tmp_path, command=command, timeout=1, linked=("table.txt",), size=3)
    records = run(process, range(7))
    expected = [
        (Status.OK, ""),
        (Status.ERROR, "the program exited with status 4; standard error ends: last words"),
        (Status.CRASHED, "killed by SIGSEGV"),
        (Status.ERROR, "wrote nothing"),
        (Status.ERROR, "not JSON"),
        (Status.TIMEOUT, "standard error ends: last words"),
        (Status.NAN, "y is nan"),
    ]
    for record, (status, reason) in zip(records, expected, strict=True):
        assert record.status == status
        assert reason in record.reason
        assert record.reason.count("last words") <= 1
    assert outputs(records[0]) == [7]
    assert gone(tmp_path / "left")
    assert gone(tmp_path / "hung")


def test_a_missing_program_is_named_on_loading(tmp_path):
    with pytest.raises(LoadError, match="the program no-such-program was not found"):
        run(start(tmp_path, command=("no-such-program", "{input}", "{output}")), [0])


def test_what_jsonlite_writes_is_understood():
    text = b'{"a": [1.5], "b": ["NA", 2, "-Inf"], "c": null, "I": [3], "J": 4}'
    np.testing.assert_equal(
        read_outputs(text, series={"I", "J"}),
        {"a": 1.5, "b": [np.nan, 2, -np.inf], "c": None, "I": [3], "J": [4]},
    )
    assert read_outputs(b'[{"I": 1, "R": 0}, {"I": 2}]', set()) == {"I": [1, 2], "R": [0, None]}
    with pytest.raises(ProgramError, match="must write an object"):
        read_outputs(b"[1, 2]", set())
