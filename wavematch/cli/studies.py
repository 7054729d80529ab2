"""Commands that make a study or run its simulator."""

import shlex
import sys
import traceback
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from ..workflow.errors import WavematchError
from .app import Out, Scheduler, Seed, StoreOption, StudyArgument, Workers, app

if TYPE_CHECKING:
    from ..result import Result

Waves = Annotated[int | None, typer.Option(metavar="N", help="Stop when the store has N waves.")]
AcceptSimulator = Annotated[
    bool,
    typer.Option(
        "--accept-changed-simulator", help="Go on although the simulator's code has changed."
    ),
]


def conclude(result: "Result") -> None:
    print(result)
    if result.state == "no match":
        raise typer.Exit(3)


@app.command()
def init(
    folder: Annotated[Path, typer.Argument(metavar="DIR")],
    example: Annotated[str, typer.Option(metavar="NAME", help="The example to copy.")] = "sir",
) -> None:
    """Write a working study to edit."""
    from ..catalogue import init

    study = init(folder, example)
    command = ["wavematch", "run", str(study), "--store", str(folder / "store.zarr")]
    print(f"Wrote {study}. Run it with:\n  {shlex.join(command)}")


@app.command()
def run(
    study: StudyArgument,
    store: StoreOption,
    waves: Waves = None,
    start_from: Annotated[
        Path | None, typer.Option(metavar="STORE", help="Begin with another study's runs.")
    ] = None,
    workers: Workers = None,
    scheduler: Scheduler = None,
    retry_failed: Annotated[
        bool, typer.Option("--retry-failed", help="First make every failed run again.")
    ] = False,
    accept_changed_simulator: AcceptSimulator = False,
) -> None:
    """Run a study's waves, or resume them."""
    from ..running import run

    conclude(
        run(
            study,
            store,
            waves=waves,
            start_from=start_from,
            workers=workers,
            scheduler=scheduler,
            retry_failed=retry_failed,
            accept_changed_simulator=accept_changed_simulator,
        )
    )


@app.command()
def simulate(
    study: StudyArgument,
    at: Annotated[Path, typer.Option(metavar="POINTS", help="A table with a column a parameter.")],
    replicates: Annotated[int, typer.Option(metavar="K", help="Runs at each point.")] = 1,
    out: Out = None,
    seed: Seed = None,
    workers: Workers = None,
    scheduler: Scheduler = None,
) -> None:
    """Run the simulator at given points."""
    from ..running import simulate
    from ..workflow.tables import check_writable, write_table

    check_writable(out)
    runs = simulate(
        study, at, replicates=replicates, seed=seed, workers=workers, scheduler=scheduler
    )
    write_table(runs, out)
    failed = runs[runs["status"] != "ok"]
    if len(failed):
        message = f"{len(failed):,} of {len(runs):,} runs failed; first: {failed['reason'].iloc[0]}"
        if len(failed) == len(runs):
            raise WavematchError(message)
        print(f"Warning: {message}", file=sys.stderr)


@app.command()
def replay(
    study: StudyArgument,
    store: StoreOption,
    wave: Annotated[int, typer.Option(metavar="N", help="As `export` numbers it.")],
    point: Annotated[int, typer.Option(metavar="N")],
    replicate: Annotated[int, typer.Option(metavar="N")] = 1,
) -> None:
    """Make one stored run again, here, from its seed."""
    import json

    from ..running import replay

    try:
        outputs = replay(study, store, wave=wave, point=point, replicate=replicate)
    except WavematchError:
        raise
    except Exception as error:  # the model's own traceback is what a replay is for
        own = Path(__file__).resolve().parents[2]
        report = traceback.TracebackException.from_exception(error)
        folders = [own / name for name in ("wavematch", "workflow", "simulators")]
        report.stack[:] = [
            frame
            for frame in report.stack
            if not any(Path(frame.filename).resolve().is_relative_to(path) for path in folders)
        ]
        raise WavematchError(f"the run failed.\n{''.join(report.format()).rstrip()}") from None
    print(json.dumps(outputs, ensure_ascii=False, indent=1))
