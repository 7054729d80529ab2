"""Saving runs: in any order, with any outputs, and through a crash at any step."""

import itertools
import os
import shutil

import numpy as np
import pytest

from wavematch.simulators.protocol import Batch, Status
from wavematch.workflow import run_table
from wavematch.workflow.run_table import RunTable
from wavematch.workflow.store import Store, driving
from wavematch.workflow.study import Study

from .crashes import crash_states

NAME = "wave_001/runs"
STUDY = Study(parameters={"a": {"min": 0, "max": 1}}, targets={"y": {"value": 0, "sd": 1}})


def new_table(store, runs):
    store.begin(STUDY)
    table = RunTable.create(store, NAME, np.ones(runs, dtype=np.int64), np.arange(runs))
    store.commit(NAME)
    return table


@pytest.fixture
def store(tmp_path):
    with driving(tmp_path / "store") as store:
        yield store


def batch(rows, names=("y",), status=Status.OK, reason="", **more):
    """Each output's value follows from its row and its name."""
    rows = np.array(rows)
    outputs = np.add.outer(rows, [ord(name[0]) / 1000 for name in names])
    statuses = np.full(len(rows), status, dtype=np.uint8)
    return Batch(rows, statuses, [reason] * len(rows), names, outputs, np.ones(len(rows)), **more)


def save(table, *batches):
    for each in batches:
        table.add(each)
    table.save()


def reopened(path):
    return RunTable(Store.open(path), NAME)


def test_runs_land_in_their_own_rows_across_chunks(store, monkeypatch):
    monkeypatch.setattr(run_table, "_MOST_ROWS", 8)
    monkeypatch.setattr(run_table, "_MOST_COLUMNS", 2)
    names, rows = ("y", "x", "z"), np.random.default_rng(1).permutation(30)
    save(new_table(store, 30), *(batch(part, names) for part in np.split(rows[:27], 3)))
    table = reopened(store.path)
    expected = batch(range(30), names).outputs
    expected[rows[27:]] = np.nan
    assert table.names == list(names)
    assert set(np.flatnonzero(table.status == Status.PENDING)) == set(rows[27:])
    np.testing.assert_array_equal(table.outputs(names), expected)
    blocks = [table.outputs(names, block) for block in table.blocks()]
    np.testing.assert_array_equal(np.concatenate(blocks), expected)


def test_outputs_that_differ_between_runs_read_the_same_whichever_comes_first(tmp_path):
    layouts = [("y", "s[0]"), ("s[0]", "s[2]", "s[10]", "y"), ("extra", "y")]
    for turn, order in enumerate(itertools.permutations(range(3))):
        with driving(tmp_path / str(turn)) as store:
            table = new_table(store, 3)
            for row in order:
                save(table, batch([row], layouts[row]))
        table = reopened(store.path)
        assert table.names == ["extra", "s[0]", "s[2]", "s[10]", "y"]
        for row, layout in enumerate(layouts):
            np.testing.assert_array_equal(
                table.outputs(layout)[row], batch([row], layout).outputs[0]
            )
            assert np.isnan(table.outputs(sorted(set(table.names) - set(layout)))[row]).all()


def test_the_order_of_outputs_does_not_depend_on_which_runs_shared_a_batch(store):
    table = new_table(store, 3)
    save(table, batch([0], ("y", "extra")))
    assert table.names == ["y", "extra"]
    save(table, batch([1, 2], ("y", "extra"), ragged=True))
    assert table.names == ["extra", "y"]


def test_a_run_that_is_made_again_replaces_its_failure(store):
    save(new_table(store, 2), batch([0, 1], (), Status.TIMEOUT, "trop lent: β"))
    save(RunTable(store, NAME), batch([1]))
    table = reopened(store.path)
    assert list(table.status) == [Status.TIMEOUT, Status.OK]
    assert list(table.column("reason")) == ["trop lent: β", ""]


@pytest.mark.parametrize("names", [("y",), ("y", "wider")], ids=["same outputs", "more outputs"])
def test_a_crash_at_any_step_of_a_save_leaves_only_whole_runs(store, tmp_path, names):
    table = new_table(store, 4)
    save(table, batch([0]))
    late = (batch([1, 2], names), batch([3], (), Status.TIMEOUT, "the machine was busy"))
    table._next_save = np.inf
    states = crash_states(store.path, tmp_path / "states", lambda: save(table, *late))
    assert any(not (state / NAME).exists() for state in states) == (len(names) > 1)

    expected, counts = batch(range(4), names).outputs, set()
    expected[0, 1:] = np.nan
    for state in states:
        Store.open(state).verify()
        seen = reopened(state)
        good = seen.status == Status.OK
        np.testing.assert_array_equal(seen.outputs(names)[good], expected[good])
        counts.add(int(good.sum()))
        with driving(state) as resumed:
            save(RunTable(resumed, NAME), batch(np.flatnonzero(~good), names))
        np.testing.assert_array_equal(reopened(state).outputs(names), expected)
        assert list(reopened(state).column("reason")) == [""] * 4
        assert sorted(os.listdir(state / "driver")) == sorted(os.listdir(store.workspace))
    assert counts == {1, 3}


def test_a_reader_never_sees_a_finished_run_without_its_outputs(store):
    writer, reader = new_table(store, 2), reopened(store.path)
    assert reader.names == []
    save(writer, batch([0, 1]))
    assert np.isfinite(reader.outputs(["y"])[reader.status == Status.OK]).all()


def test_a_reader_finds_a_group_whose_swap_ends_while_it_reads(store, monkeypatch):
    save(new_table(store, 1), batch([0]))
    aside = store.workspace / "replaced" / NAME
    aside.parent.mkdir(parents=True)
    (store.path / NAME).rename(aside)
    found = store.group

    def found_just_before_it_moves(name):
        place = found(name)
        if place == aside:
            shutil.move(aside, store.path / NAME)
        return place

    monkeypatch.setattr(store, "group", found_just_before_it_moves)
    assert list(store.read(NAME, "status")) == [Status.OK]
