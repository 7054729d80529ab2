"""The command that measures the effect of a change."""

import sys
import tomllib
from pathlib import Path
from typing import Annotated, Any

import typer

from ..workflow.errors import InputError
from .app import Out, Scheduler, Seed, StoreOption, StudyArgument, Workers, app
from .studies import AcceptSimulator


def read_changes(items: list[str]) -> dict[str, Any]:
    """Values are read as in a study file, and a bare word is text."""
    changes = {}
    for item in items:
        name, _, text = (part.strip() for part in item.partition("="))
        if not name or not text:
            raise InputError(f"--set {item} must have the form NAME=VALUE, as in vaccinated=0.3.")
        if name in changes:
            raise InputError(f"--set names {name} twice. Compare one value at a time.")
        changes[name] = _value(name, text)
    return changes


def _value(name: str, text: str) -> Any:
    if text.lower() in ("true", "false"):
        return text.lower() == "true"
    try:
        return tomllib.loads(f"value = {text}")["value"]
    except tomllib.TOMLDecodeError:
        pass
    try:
        return float(text)
    except ValueError:
        if not text.strip("0123456789+-.,% "):
            raise InputError(f"{name}={text} is not a plain number. Write it like 0.3.") from None
        return text


@app.command()
def compare(
    study: StudyArgument,
    store: StoreOption,
    changes: Annotated[
        list[str],
        typer.Option("--set", metavar="NAME=VALUE", help="A setting or parameter; may repeat."),
    ],
    n: Annotated[int, typer.Option("-n", metavar="N", help="Points from the region.")] = 200,
    replicates: Annotated[int, typer.Option(metavar="K", help="Pairs of runs a point.")] = 10,
    outputs: Annotated[
        list[str] | None, typer.Option(metavar="NAMES", help="Separated by commas; else all.")
    ] = None,
    level: Annotated[float, typer.Option(metavar="P", help="Coverage of the intervals.")] = 0.95,
    out: Out = None,
    runs: Annotated[Path | None, typer.Option(metavar="FILE", help="Write every run too.")] = None,
    seed: Seed = None,
    accept_changed_simulator: AcceptSimulator = False,
    workers: Workers = None,
    scheduler: Scheduler = None,
) -> None:
    """Measure the effect of a change over the region."""
    from ..intervention import compare
    from ..workflow.tables import check_writable, write_table

    check_writable(out)
    check_writable(runs)
    if out and runs and out.resolve() == runs.resolve():
        raise InputError("--out and --runs name the same file. Give each its own.")
    summary, table = compare(
        study,
        store,
        read_changes(changes),
        n=n,
        replicates=replicates,
        outputs=[name.strip() for item in outputs or () for name in item.split(",") if name],
        level=level,
        seed=seed,
        return_runs=True,
        accept_changed_simulator=accept_changed_simulator,
        workers=workers,
        scheduler=scheduler,
    )
    if runs:
        write_table(table, runs)
    write_table(summary, out)
    print(
        f"difference: changed minus baseline, averaged over {n:,} points of the region.\n"
        f"mean_low to mean_high: a {100 * level:g}% interval for that average, from Monte Carlo "
        "error alone.\n"
        f"region_low to region_high: the differences at the central {100 * level:g}% of the "
        "points. This is what the targets leave open.\n"
        "The region is not a posterior: all its points count alike, however well they fit.",
        file=sys.stderr,
    )
