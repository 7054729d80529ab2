"""The command that writes the report."""

from pathlib import Path
from typing import Annotated

import typer

from .app import StoreArgument, app


@app.command()
def report(
    store: StoreArgument,
    out: Annotated[Path, typer.Option(metavar="FILE", help="The page.")] = Path("report.html"),
) -> None:
    """Write findings and figures as one HTML page."""
    from ..reporting.page import report as write

    typer.echo(f"Wrote {write(store, out)}", err=True)
