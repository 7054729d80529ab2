"""Commands that read a store."""

import json
from pathlib import Path
from typing import Annotated

import typer

from .app import Out, Seed, StoreArgument, app


@app.command()
def status(
    store: StoreArgument,
    as_json: Annotated[bool, typer.Option("--json", help="For programs to read.")] = False,
) -> None:
    """Show where a study stands, even while it runs."""
    from ..result import open_store

    result = open_store(store)
    print(json.dumps(result.status(), indent=1) if as_json else result)


@app.command()
def sample(
    store: StoreArgument,
    n: Annotated[int, typer.Option("-n", metavar="N", help="How many draws.")] = 1000,
    out: Out = None,
    seed: Seed = None,
) -> None:
    """Draw points uniformly from the region."""
    from ..result import open_store
    from ..workflow.tables import check_writable, write_table

    check_writable(out)
    write_table(open_store(store).sample(n, seed=seed), out)


@app.command()
def score(
    store: StoreArgument,
    points: Annotated[Path, typer.Argument(help="A table with a column for each parameter.")],
    out: Out = None,
) -> None:
    """Add `implausibility` and `ruled_out` to a table of points."""
    from ..result import open_store
    from ..workflow.tables import check_writable, write_table

    check_writable(out)
    write_table(open_store(store).score(points), out)


@app.command()
def export(store: StoreArgument, out: Out = None) -> None:
    """Write every run, in order."""
    from ..workflow.history import History
    from ..workflow.run_frames import stored_runs
    from ..workflow.store import Store
    from ..workflow.tables import write_table

    write_table(stored_runs(History(Store.open(store))), out)
