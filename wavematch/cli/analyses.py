"""The commands posterior, verify, identify and validate."""

import json
import sys
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from ..workflow.errors import WavematchError
from .app import Scheduler, Seed, StudyArgument, Workers, app
from .studies import AcceptSimulator

if TYPE_CHECKING:
    from ..answers import Answer

Store = Annotated[
    Path | None, typer.Option(metavar="DIR", help="Keeps the runs and the result, for the report.")
]
AsJson = Annotated[bool, typer.Option("--json", help="For programs to read.")]
Runs = Annotated[int | None, typer.Option(metavar="N", help="abc, empirical: in the bank or grid.")]
Bank = Annotated[str | None, typer.Option(metavar="FROM", help="abc: prior or region.")]
Summaries = Annotated[
    str | None,
    typer.Option(metavar="KIND", help="abc, empirical: plain, cumulative, binned or FILE.py:NAME."),
]
Weight = Annotated[
    str | None, typer.Option(metavar="NAME", help="abc: step, linear, exponential or epanechnikov.")
]
Centroid = Annotated[float | None, typer.Option(metavar="X", help="abc: as a share of the bank.")]
Bandwidth = Annotated[float | None, typer.Option(metavar="X", help="abc: of the kernels, in sds.")]
Chains = Annotated[int | None, typer.Option(metavar="N", help="How many chains.")]
Steps = Annotated[int | None, typer.Option(metavar="N", help="Of a chain; else until converged.")]
Subset = Annotated[int | None, typer.Option(metavar="N", help="Parameters to move in one step.")]
Rounds = Annotated[
    int | None, typer.Option(metavar="N", help="emulator: rounds of new runs at the posterior.")
]


def _print(answer: "Answer", as_json: bool) -> None:
    print(json.dumps(answer.to_dict(), indent=1) if as_json else answer)


@app.command()
def posterior(
    study: StudyArgument,
    method: Annotated[
        str | None, typer.Option(metavar="M", help="emulator, abc, mcmc or empirical.")
    ] = None,
    out: Annotated[
        Path | None,
        typer.Option(
            metavar="FILE", help="CSV, TSV, xlsx, or .nc for ArviZ; else standard output."
        ),
    ] = None,
    store: Store = None,
    as_json: Annotated[
        bool, typer.Option("--json", help="The summary, for programs to read, on standard output.")
    ] = False,
    n: Annotated[int | None, typer.Option("-n", metavar="N", help="How many draws.")] = None,
    predictive_runs: Annotated[
        int | None, typer.Option(metavar="N", help="Fresh runs to check the posterior with.")
    ] = None,
    rounds: Rounds = None,
    chains: Chains = None,
    steps: Steps = None,
    subset: Subset = None,
    runs: Runs = None,
    bank: Bank = None,
    summaries: Summaries = None,
    weight: Weight = None,
    centroid: Centroid = None,
    bandwidth: Bandwidth = None,
    seed: Seed = None,
    workers: Workers = None,
    scheduler: Scheduler = None,
    accept_changed_simulator: AcceptSimulator = False,
) -> None:
    """Draw from the posterior."""
    given = dict(locals())
    from ..analyses import posterior
    from ..workflow.tables import atomic_write, check_writable, write_table

    check_writable(given.pop("out"))
    del given["as_json"]
    found = posterior(draws=given.pop("n"), **given)
    if out and out.suffix.lower() == ".nc":
        with atomic_write(out) as temporary:
            found.to_arviz().to_netcdf(str(temporary))
    elif out or not as_json:
        write_table(found.draws, out)
    if as_json:
        _print(found, as_json)
    else:
        print(f"\n{found}", file=sys.stderr)
    if not found.converged:
        raise WavematchError("the chains have not converged. The draws are written for inspection.")


@app.command()
def verify(
    study: StudyArgument,
    method: Annotated[
        str | None, typer.Option(metavar="M", help="As for posterior, or your own FILE.py:NAME.")
    ] = None,
    store: Store = None,
    as_json: AsJson = False,
    sets: Annotated[int | None, typer.Option(metavar="N", help="Simulated data sets.")] = None,
    sweep: Annotated[
        bool, typer.Option("--sweep", help="abc: try every weight, centroid and bandwidth.")
    ] = False,
    predictive_sets: Annotated[
        int | None, typer.Option(metavar="N", help="Sets that also get a predictive check.")
    ] = None,
    chains: Chains = None,
    steps: Steps = None,
    subset: Subset = None,
    runs: Runs = None,
    bank: Bank = None,
    summaries: Summaries = None,
    weight: Weight = None,
    centroid: Centroid = None,
    bandwidth: Bandwidth = None,
    seed: Seed = None,
    workers: Workers = None,
    scheduler: Scheduler = None,
    accept_changed_simulator: AcceptSimulator = False,
) -> None:
    """Test a posterior method on simulated data."""
    given: dict[str, Any] = dict(locals(), sweep=sweep or None)
    from ..analyses import verify

    del given["as_json"]
    _print(verify(**given), as_json)


@app.command()
def identify(
    study: StudyArgument,
    method: Annotated[
        str | None, typer.Option(metavar="M", help="mcmc, or emulator for the region.")
    ] = None,
    store: Store = None,
    as_json: AsJson = False,
    rounds: Rounds = None,
    chains: Chains = None,
    steps: Steps = None,
    subset: Subset = None,
    seed: Seed = None,
    workers: Workers = None,
    scheduler: Scheduler = None,
    accept_changed_simulator: AcceptSimulator = False,
) -> None:
    """Find which parameters the data identify."""
    given = dict(locals())
    from ..analyses import identify

    del given["as_json"]
    _print(identify(**given), as_json)


def _names(texts: list[str] | None) -> list[str] | None:
    if texts is None:
        return None
    return [name.strip() for text in texts for name in text.split(",") if name.strip()]


@app.command()
def validate(
    study: StudyArgument,
    update: Annotated[
        list[str] | None,
        typer.Option(metavar="NAMES", help="To recalibrate, with commas; or inputs, or all."),
    ] = None,
    store: Store = None,
    as_json: AsJson = False,
    communities: Annotated[
        list[str] | None, typer.Option(metavar="NAMES", help="To test together; else all.")
    ] = None,
    covariance: Annotated[
        str | None, typer.Option(metavar="KIND", help="sample or batch-means.")
    ] = None,
    method: Annotated[str | None, typer.Option(metavar="M", help="direct or emulator.")] = None,
    seed: Seed = None,
    workers: Workers = None,
    scheduler: Scheduler = None,
    accept_changed_simulator: AcceptSimulator = False,
) -> None:
    """Test the model against new field data."""
    given: dict[str, Any] = dict(locals(), update=_names(update), communities=_names(communities))
    from ..analyses import validate

    del given["as_json"]
    found = validate(**given)
    _print(found, as_json)
    if not found.converged:
        raise WavematchError("the chains have not converged.")
