"""One study is interrupted in every way at every stage, and must end as if it had not been."""

import itertools
import json
import os
import signal

import pytest

import wavematch

from .live_study import RUNS, LiveStudy, alive, eventually

STAGES = ("design", "simulate", "emulate", "sample")
SIGNALS = (signal.SIGINT, signal.SIGTERM, signal.SIGKILL)


def interrupt(study, stage, number, workers):
    before = study.saved()
    study.made()
    wave = 1 if stage == "design" else 2  # a later design this small needs no task to hold
    study.hold(**{"after_runs": 1} if stage == "simulate" else {"tasks": f"wave_{wave}_{stage}"})
    driver = study.start("--workers", workers)
    study.wait_until_held(driver)
    if stage == "simulate":
        eventually(lambda: study.saved() > before, driver)
    saved, family = study.saved(), driver.children(recursive=True)
    assert len(family) >= 3  # at least the scheduler, a worker and a simulator's process

    if number == signal.SIGINT:
        os.killpg(driver.pid, number)  # as a terminal sends it
    else:
        driver.send_signal(number)
    if number == signal.SIGKILL:
        study.ended(driver, -number)
    else:
        said = study.ended(driver, 1)
        assert said.endswith(
            f"Interrupted by {number.name}. Saved runs are safe, and the same command resumes.\n"
        )
    eventually(lambda: not any(map(alive, family)))

    status = wavematch.open_store(study.store).status()
    assert (status["state"], len(status["waves"])) == ("interrupted", wave - 1)
    assert (status["pending_runs"] > 0) == (stage == "simulate")
    assert study.saved() >= saved
    assert not study.made() & before


@pytest.fixture
def study(tmp_path):
    with LiveStudy(tmp_path) as study:
        yield study


def test_a_study_that_is_interrupted_at_every_stage_ends_like_an_unbroken_one(study):
    unbroken = study.home / "unbroken"
    study.command("run", study.file, "--store", unbroken, "--workers", 1)

    for turn, (stage, number) in enumerate(itertools.product(STAGES, SIGNALS)):
        if turn == len(SIGNALS):
            study.hold()
            study.ended(study.start("--workers", 1, "--waves", 1), 0)
        interrupt(study, stage, number, workers=2 if turn % 2 else 1)
    study.hold()
    study.ended(study.start("--workers", 3), 0)

    assert not study.made()
    study.check_runs(2 * RUNS)
    assert study.command("export", study.store) == study.command("export", unbroken)
    status = json.loads(study.command("status", study.store, "--json"))
    assert status == wavematch.open_store(unbroken).status()
    assert status["state"] == "finished"
    assert status["waves"][1]["log10_volume"] < 0
    draws = [wavematch.open_store(store).sample(20) for store in (study.store, unbroken)]
    assert draws[0].equals(draws[1])


@pytest.mark.parametrize(
    "swallow",
    [
        "class Doomed:\n    def __del__(self): stop()\nDoomed()\nwait()",
        "try: stop()\nexcept BaseException as error: raise ImportError('half done') from error",
    ],
    ids=["in a finalizer", "turned into another error"],
)
def test_a_signal_at_an_awkward_moment_still_ends_the_command_cleanly(study, swallow):
    (study.home / "awkward.py").write_text(
        "import signal, time\nfrom wavematch.cli.app import app, main\n"
        "def wait():\n    for _ in range(6000): time.sleep(0.01)\n"
        "def stop():\n    signal.raise_signal(signal.SIGTERM); wait()\n"
        f"@app.command()\ndef work():\n    exec({swallow!r}, globals())\nmain()"
    )
    said = study.ended(study.spawn("awkward", "work", cwd=study.home), 1)
    assert said.strip().startswith("Interrupted by SIGTERM.")
