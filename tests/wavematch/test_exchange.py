"""Most tests leave a run pending, so that no wave is emulated and no cluster starts."""

import shutil

import numpy as np
import pandas as pd
import pytest
from typer.testing import CliRunner

import wavematch
from wavematch import InputError, Study, ingest, open_store, propose
from wavematch.cli.app import app
from wavematch.workflow.driver import Driver
from wavematch.workflow.ingest import take_in
from wavematch.workflow.ingest_table import read_runs
from wavematch.workflow.progress import Progress
from wavematch.workflow.store import Store, driving

IDS = ["wave", "point", "replicate", "seed"]
STUDY = Study(
    parameters={"a": (0, 1), "b": {"min": 0.001, "max": 1, "scale": "log"}},
    targets={"y": {"value": 1.0, "sd": 0.05}},
    waves={"points": 12, "validation_points": 4, "replicates": 3},
)


def answer(runs):
    noise = [np.random.default_rng(seed).normal(0, 0.02) for seed in runs["seed"]]
    return runs.assign(y=2 * runs["a"] + 0.1 * runs["b"] + noise, z=runs["a"] ** 2)


def own_runs(seed=0, points=15):
    """Counts, so that replicates tie. Points have 2 to 5 replicates."""
    rng = np.random.default_rng(seed)
    table = pd.DataFrame({"a": rng.random(points), "b": 10 ** rng.uniform(-3, 0, points)})
    table = table.loc[table.index.repeat(2 + table.index % 4)].reset_index(drop=True)
    return table.assign(y=rng.binomial(2, table["a"]))


def contents(store):
    files = (path for path in store.rglob("*") if path.is_file())
    return {path: path.read_bytes() for path in files if path.parent.name != "driver"}


def saved(store):
    return open_store(store).runs()


def take(store, *tables, close_wave=False):
    """`ingest`, short of the emulators."""
    with driving(store) as opened:
        return take_in(opened, STUDY, [read_runs(table, STUDY) for table in tables], close_wave)


@pytest.fixture(scope="module")
def proposed(tmp_path_factory):
    store = tmp_path_factory.mktemp("proposed") / "store"
    return store, answer(propose(STUDY, store))


@pytest.fixture
def store(proposed, tmp_path):
    return shutil.copytree(proposed[0], tmp_path / "store")


@pytest.fixture
def runs(proposed):
    return proposed[1].copy()


@pytest.fixture(scope="module")
def finished(proposed, tmp_path_factory, client):
    store = shutil.copytree(proposed[0], tmp_path_factory.mktemp("finished") / "store")
    ingest(STUDY, store, [proposed[1][20:], proposed[1][:30]], client=client)
    return store


def test_proposing_again_gives_what_is_pending(store, runs):
    assert list(runs.columns[:6]) == [*IDS, "a", "b"]
    ingest(STUDY, store, runs[10:].sample(frac=1, random_state=1))
    pd.testing.assert_frame_equal(answer(propose(STUDY, store)), runs[:10])
    assert open_store(store).state == "waiting"
    pd.testing.assert_frame_equal(saved(store)[runs.columns], runs[10:].reset_index(drop=True))


@pytest.mark.parametrize(
    ("dropped", "form"),
    [([], "%.3g"), (IDS, "%g"), (IDS, "%.4f"), (IDS[:3], "%.15g"), (["wave", "seed"], "%.4g")],
)
def test_rounded_rows_find_their_points_once(store, runs, tmp_path, dropped, form):
    file = tmp_path / "runs.csv"
    given = runs[3:].drop(columns=dropped).sample(frac=1, random_state=2)
    given.to_csv(file, index=False, float_format=form)
    ingest(STUDY, store, file)
    got, expected = (
        t.sort_values(["point", "y"])[["a", "b", "y"]] for t in (saved(store), runs[3:])
    )
    np.testing.assert_allclose(got, expected, atol=0.006)
    before = contents(store)
    ingest(STUDY, store, [file, runs[3:], runs[3:].drop(columns=IDS)[::-1]])
    assert contents(store) == before


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"a": 0.5}, "row 30: a is 0.5, but wave 1, point 11 has"),
        ({"point": 99}, "row 30: the store has no point 99"),
        ({"replicate": 4}, "row 30: that point was proposed with replicates 1 to 3"),
        ({"y": "oops"}, "row 30, column 'y'"),
    ],
)
def test_one_bad_row_refuses_everything(store, runs, change, message):
    before, bad = contents(store), runs[20:].astype({"y": object})
    bad.loc[30, list(change)] = list(change.values())
    with pytest.raises(InputError, match=message):
        ingest(STUDY, store, [runs[:10], bad])
    assert contents(store) == before


@pytest.mark.parametrize("dropped", [[], IDS])
def test_a_differing_result_is_refused(store, runs, dropped):
    ingest(STUDY, store, runs[:30].drop(columns=dropped))
    runs.loc[7, "y"] += 0.01
    with pytest.raises(InputError, match=r"row 7: .* never replaced"):
        ingest(STUDY, store, runs[:30].drop(columns=dropped))


def test_ties_between_files_without_ids_are_replicates(store, runs):
    runs = runs.assign(y=np.random.default_rng(0).integers(3, size=len(runs)))[3:]
    parts = [runs[runs["replicate"] == k].drop(columns=IDS) for k in (1, 2, 3)]
    for part in parts + parts:
        ingest(STUDY, store, part)
    assert saved(store).groupby("point")["y"].sum().equals(runs.groupby("point")["y"].sum() * 1.0)
    assert len(saved(store)) == len(runs)


def test_failures_blanks_and_later_results(store, runs, capsys):
    first = runs.astype({"y": object}).assign(status="")
    first.loc[[0, 1, 2], ["y", "z"]] = ["", np.nan]
    first.loc[1, "y"] = "NA"
    first.loc[[2, 3], "status"] = ["timeout", "licence lost"]
    ingest(STUDY, store, first)
    assert "1 rows have no result, and their runs stay pending" in capsys.readouterr().err
    assert saved(store)["status"][:4].tolist() == ["nan", "timeout", "error", "ok"]
    assert "licence lost" in saved(store)["reason"][2]
    ingest(STUDY, store, runs[1:])
    ingest(STUDY, store, first)
    assert (saved(store)["status"] == "ok").all()
    assert saved(store)["y"].tolist() == runs["y"][1:].tolist()


def test_a_copy_that_r_half_filled_stays_pending(store, runs, tmp_path):
    runs.loc[24:, ["y", "z"]] = np.nan
    runs.to_csv(tmp_path / "half.csv", na_rep="NA")
    status = ingest(STUDY, store, tmp_path / "half.csv").status()
    assert (status["runs"], status["failed_runs"], status["pending_runs"]) == (24, 0, 24)


def test_a_simulate_table_is_matched_by_its_parameters(store, runs):
    table = runs[3:].drop(columns="wave").assign(point=range(1, 46), replicate=1, seed=range(45))
    ingest(STUDY, store, [table, table])
    assert saved(store)["seed"].tolist() == list(range(45))
    assert saved(store)["y"].tolist() == table["y"].tolist()


def test_closing_a_wave_finds_points_to_validate_on(store, runs):
    with pytest.raises(InputError, match="cannot be closed yet"):
        take(store, runs[:6], close_wave=True)
    take(store, runs[:33], close_wave=True)
    assert saved(store)["status"].value_counts().to_dict() == {"ok": 33, "missing": 15}
    held_out = Store.open(store).read("wave_001/design", "held_out")
    assert held_out[:11].sum() == held_out.sum() == 2


def test_unproposed_runs_wait_for_the_wave(store):
    with pytest.raises(InputError, match="not a run that wave 1 waits for"):
        ingest(STUDY, store, own_runs())


def test_the_last_run_finishes_the_wave(finished):
    result = open_store(finished)
    assert (result.state, result.status()["pending_runs"], len(result.waves)) == ("waiting", 0, 1)
    points = pd.DataFrame({"a": [0.1, 0.5, 0.9], "b": 0.01})
    assert result.score(points)["ruled_out"].tolist() == [True, False, True]


def test_old_files_change_nothing_after_the_next_proposal(finished, runs, tmp_path, client):
    store = shutil.copytree(finished, tmp_path / "store")
    assert propose(STUDY, store, waves=1).empty
    second = propose(STUDY, store, client=client)
    assert set(second["wave"]) == {2}
    assert second["a"].between(0.25, 0.75).all()
    before = contents(store)
    ingest(STUDY, store, [runs, runs.drop(columns=IDS).round(5), saved(store)])
    assert contents(store) == before


@pytest.mark.parametrize("dropped", [[], IDS[:3], IDS])
def test_a_mangled_proposal_is_not_a_new_wave(finished, runs, dropped):
    mangled = runs.drop(columns=dropped).assign(a=1 - runs["a"])
    with pytest.raises(InputError, match=r"right store|would count twice"):
        ingest(STUDY, finished, mangled)


def test_further_runs_between_waves_are_imported_once(finished, runs, tmp_path):
    store = shutil.copytree(finished, tmp_path / "store")
    grown = pd.concat([runs[["a", "b", "y"]], own_runs().round(2)])
    for _ in range(2):
        take(store, grown)
        assert saved(store)["wave"].value_counts().to_dict() == {1: 48, 2: len(own_runs())}


def test_own_runs_start_a_study(tmp_path, client):
    store, table = tmp_path / "store", own_runs()
    table.loc[len(table)] = [1.5, 0.1, 2]
    table.loc[0, "y"] = np.nan
    result = ingest(STUDY, store, [table[:25], table[25:]], client=client)
    status = result.status()
    assert (status["runs"], status["failed_runs"]) == (len(table), 1)
    assert status["waves"][0]["imported"]
    assert status["waves"][0]["points"] == 16
    assert "1 of the 16 points" in status["warnings"][0]
    assert Store.open(store).read("wave_001/design", "held_out").sum() == 3
    before = contents(store)
    table.sample(frac=1, random_state=0).to_csv(tmp_path / "again.tsv", sep="\t", float_format="%g")
    ingest(STUDY, store, [tmp_path / "again.tsv", table[:25], result.runs()])
    assert contents(store) == before
    table.loc[9, "y"] = 7
    with pytest.raises(InputError, match="never replaced"):
        ingest(STUDY, store, table, client=client)
    with pytest.raises(InputError, match="without a seed"):
        wavematch.replay(STUDY, store, wave=1, point=2)


def test_a_grown_table_adds_only_its_new_replicates(tmp_path, finished):
    store, first = shutil.copytree(finished, tmp_path / "store"), own_runs()
    grown = pd.concat([first, first.drop_duplicates("a")])
    take(store, first, grown, grown[::-1])
    assert (saved(store)["wave"] == 2).sum() == len(grown)


def test_imported_waves_do_not_stop_a_study(finished, monkeypatch):
    wave = {
        "yield": 1.0,
        "yield_points": 20,
        "log10_volume": -1.0,
        "relative_variance": 0.1,
        "left_out": [],
    }
    waves = [wave | {"wave": number, "imported": number == 1} for number in (1, 2, 3)]
    driver = Driver(STUDY, Store.open(finished), Progress(False), connect=None)
    monkeypatch.setattr("wavematch.workflow.driver.wave_summaries", lambda store: waves)
    assert driver._why_stop(9, 0).rule == "yield"
    waves.pop()
    assert driver._why_stop(9, 0) is None


def test_an_export_starts_another_store_once(finished, tmp_path):
    table = saved(finished)[::-1]
    for _ in range(2):
        take(tmp_path / "new", table, table)
        assert saved(tmp_path / "new")["seed"].tolist() == table["seed"].tolist()


def test_an_import_is_all_or_nothing(tmp_path, monkeypatch):
    def killed(self):
        raise KeyboardInterrupt

    with monkeypatch.context() as patch:
        patch.setattr("wavematch.workflow.run_table.RunTable.save", killed)
        with pytest.raises(KeyboardInterrupt):
            take(tmp_path / "store", own_runs())
    assert saved(tmp_path / "store").empty
    take(tmp_path / "store", own_runs())
    assert len(saved(tmp_path / "store")) == len(own_runs())


def test_too_few_points_start_nothing(tmp_path):
    with pytest.raises(InputError, match="needs 6 points"):
        ingest(STUDY, tmp_path / "store", own_runs(points=4))
    with pytest.raises(InputError, match="no store"):
        open_store(tmp_path / "store")


def test_command_line(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "study.toml").write_text(
        "[parameters]\na = {min = 0, max = 1}\n[targets]\ny = {value = 1, sd = 0.1}\n"
    )

    def command(*words):
        return CliRunner().invoke(app, [*words, "--store", "store"], catch_exceptions=False)

    command("propose", "study.toml", "--out", "design.csv")
    pd.read_csv(tmp_path / "design.csv")[:5].assign(y=1).to_csv(tmp_path / "runs.csv")
    done = command("ingest", "study.toml", "runs.csv")
    assert "Took in 5 runs" in done.stderr
    assert "Waiting for" in done.stdout
    assert "Dashboard" not in done.stderr
