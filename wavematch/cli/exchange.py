"""Commands for runs that are made elsewhere."""

import sys
from pathlib import Path
from typing import Annotated

import typer

from .app import Out, Scheduler, StoreOption, StudyArgument, Workers, app
from .studies import Waves, conclude


@app.command()
def propose(
    study: StudyArgument,
    store: StoreOption,
    out: Out = None,
    waves: Waves = None,
    workers: Workers = None,
    scheduler: Scheduler = None,
) -> None:
    """Write the runs to make next, for a simulator elsewhere."""
    from ..exchange import propose
    from ..result import Result
    from ..workflow.tables import check_writable, write_table

    check_writable(out)
    write_table(propose(study, store, waves=waves, workers=workers, scheduler=scheduler), out)
    if (result := Result(store)).state == "no match":
        print(result, file=sys.stderr)
        raise typer.Exit(3)


@app.command()
def ingest(
    study: StudyArgument,
    store: StoreOption,
    runs: Annotated[
        list[Path] | None,
        typer.Argument(metavar="RUNS...", help="Tables of parameters and outputs, a row a run."),
    ] = None,
    close_wave: Annotated[
        bool, typer.Option("--close-wave", help="Go on without the runs that are still pending.")
    ] = False,
    workers: Workers = None,
    scheduler: Scheduler = None,
) -> None:
    """Take in proposed runs, or start a study from your own."""
    from ..exchange import ingest

    conclude(
        ingest(
            study, store, runs or [], close_wave=close_wave, workers=workers, scheduler=scheduler
        )
    )
