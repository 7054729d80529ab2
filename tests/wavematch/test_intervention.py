"""Using a finished study: to measure a change, and to start another."""

import numpy as np
import pytest

from wavematch import InputError, Study, WavematchError, compare, open_store, run
from wavematch.cli.intervention import read_changes
from wavematch.workflow.contrast import contrast
from wavematch.workflow.progress import Progress
from wavematch.workflow.reuse import reuse_runs
from wavematch.workflow.store import driving


def model(parameters, rng, dose=0.0, paired=True, fragile=False, unused=0):
    """The effect of `dose` on y is exactly dose * a."""
    a = parameters["a"]
    noise = rng.normal(size=2)[0 if paired else 1]
    if fragile and noise > 1:
        raise RuntimeError("too much")
    y = (2 + dose) * a + 0.05 * noise
    return {"y": y, "square": a * a if a > 0.1 else np.nan, "series": [a, y]}


def other_model(parameters, rng, dose=0.0):
    return {"y": parameters["a"]}


STUDY = Study(
    parameters={"a": (0, 1)},
    targets={"y": {"value": 1.0, "sd": 0.05}},
    simulator=model,
    waves={"points": 12, "validation_points": 4, "replicates": 3, "max": 1},
)
REVISED = STUDY.replace(targets={"square": {"value": 0.49, "sd": 0.02}}, parameters={"a": (0, 0.9)})


def contents(store):
    return {path: path.read_bytes() for path in store.rglob("*") if path.is_file()}


@pytest.fixture(scope="module")
def store(tmp_path_factory, client):
    store = tmp_path_factory.mktemp("intervention") / "store"
    run(STUDY, store, client=client, progress=False)
    before = contents(store)
    yield store
    assert contents(store) == before


@pytest.fixture
def effect(store, client):
    def effect(changes, **options):
        options = {"n": 60, "replicates": 2, "outputs": "y", "progress": False} | options
        return compare(STUDY, store, changes, client=client, **options)

    return effect


def test_an_analytic_effect_is_found_only_by_pairing(effect, store):
    a = open_store(store).sample(60)["a"]
    paired = effect({"dose": 0.1}).iloc[0]
    assert paired["difference"] == pytest.approx(0.1 * a.mean())
    assert paired["error"] == pytest.approx(0.1 * a.std() / np.sqrt(60))
    ends = [paired["region_low"], paired["region_high"]]
    assert ends == pytest.approx(0.1 * a.quantile([0.025, 0.975]).to_numpy())
    assert paired["noise_share"] < 1e-9
    unpaired = effect({"dose": 0.1, "paired": False}).iloc[0]
    assert unpaired["error"] > 3 * paired["error"]
    assert unpaired["noise_share"] > 0.5


def test_a_parameter_is_held_and_failures_are_counted(effect, capsys):
    summary, runs = effect({"a": 0.25, "fragile": True}, outputs=["series"], return_runs=True)
    before, after = (runs[runs["scenario"] == side] for side in ("baseline", "changed"))
    failed = (after["status"] == "error").sum()
    assert summary["output"].tolist() == ["series[0]", "series[1]"]
    assert summary["changed"][0] == pytest.approx(0.25)
    assert before["seed"].tolist() == after["seed"].tolist()
    assert failed > 0
    assert (summary["failed_pairs"][0], summary["pairs"][0]) == (failed, 120 - failed)
    assert f"{failed} of 120 changed runs failed" in capsys.readouterr().err


def test_a_change_that_does_nothing_is_warned_of(effect, capsys):
    assert effect({"unused": 1}, n=5)["difference"][0] == 0
    assert "changed nothing" in capsys.readouterr().err


def test_bad_requests_are_named(effect, store):
    with pytest.raises(InputError, match="Cannot set doze"):
        effect({"doze": 1})
    with pytest.raises(InputError, match="no output why"):
        effect({"dose": 1}, outputs="why")
    with pytest.raises(InputError, match="give it a number"):
        effect({"a": "high"})
    with pytest.raises(InputError, match="between 0 and 1"):
        effect({"dose": 1}, level=95)
    with pytest.raises(InputError, match="no longer agrees"):
        compare(REVISED, store, {"dose": 1})
    with pytest.raises(WavematchError, match="simulator has changed"):
        compare(STUDY.replace(simulator=other_model), store, {"dose": 1})


def test_the_mean_interval_has_its_coverage():
    rng = np.random.default_rng(0)
    changed = 1 + rng.normal(size=(10, 1, 1000)) + 0.5 * rng.normal(size=(10, 4, 1000))
    found = contrast([str(i) for i in range(1000)], np.zeros_like(changed), changed, 0.9)
    covered = (found["mean_low"] < 1) & (found["mean_high"] > 1)
    assert covered.mean() == pytest.approx(0.9, abs=3 * np.sqrt(0.09 / 1000))


def test_values_are_read_as_in_a_study_file():
    given = ["a=.5", "b = 3", "c=True", "d=[1, 2]", "e=school"]
    assert read_changes(given) == {"a": 0.5, "b": 3, "c": True, "d": [1, 2], "e": "school"}
    for bad in ("a", "a=", "a=0,5", "a=30%"):
        with pytest.raises(InputError):
            read_changes([bad])


def test_revised_targets_start_from_the_old_runs(store, client, tmp_path):
    old = open_store(store).runs()
    for _ in range(2):
        result = run(REVISED, tmp_path / "new", start_from=store, client=client, progress=False)
        new = result.runs()
        assert new[["a", "y", "seed"]].equals(old[["a", "y", "seed"]])
    assert (new["status"] == "nan").any()
    assert (new["status"] == "nan").equals(old["a"] <= 0.1)
    assert "outside the range of a" in result.status()["warnings"][0]
    assert result.sample(50)["a"].between(0.6, 0.8).all()

    with driving(tmp_path / "back") as back:
        reuse_runs(back, STUDY, tmp_path / "new", False, Progress(False))
    assert (open_store(tmp_path / "back").runs()["status"] == "ok").all()


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"parameters": {"b": (0, 1)}}, "b is only in the study; a is only in the store"),
        ({"targets": {"squares": {"value": 1, "sd": 1}}}, "did you mean square"),
        ({"simulator": other_model}, "--accept-changed-simulator"),
        ({"parameters": {"a": (2, 3)}}, "16 lie outside the range of a"),
    ],
)
def test_runs_that_do_not_fit_are_refused(store, tmp_path, changes, message):
    with pytest.raises(InputError, match=message):
        run(STUDY.replace(**changes), tmp_path / "new", start_from=store)
