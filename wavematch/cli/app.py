"""The application, its shared options, and how it ends."""

import logging
import os
import signal
import sys
import threading
from pathlib import Path
from typing import Annotated, NoReturn

import typer

from ..workflow.errors import InputError, NoMatchError, WavematchError

app = typer.Typer(
    add_completion=False,
    no_args_is_help=True,
    pretty_exceptions_enable=False,
    rich_markup_mode=None,
    context_settings={"help_option_names": ["-h", "--help"]},
)

StudyArgument = Annotated[
    str, typer.Argument(metavar="STUDY", help="A study file, or the name of a bundled example.")
]
StoreArgument = Annotated[Path, typer.Argument(metavar="STORE", help="A study's store.")]
StoreOption = Annotated[Path, typer.Option(metavar="DIR", help="The folder that keeps the study.")]
Out = Annotated[
    Path | None, typer.Option(metavar="FILE", help="A CSV, TSV or xlsx file; else standard output.")
]
Workers = Annotated[
    int | None, typer.Option(metavar="N", help="Workers to start; else one for each core.")
]
Scheduler = Annotated[
    str | None, typer.Option(metavar="ADDRESS", help="Use this running Dask scheduler.")
]
Seed = Annotated[int | None, typer.Option(metavar="N", help="In place of the study's seed.")]


def _version(asked: bool) -> None:
    if asked:
        from importlib.metadata import version

        print(f"wavematch {version('wavematch')}")
        raise typer.Exit


@app.callback()
def _root(
    version: Annotated[
        bool, typer.Option("--version", callback=_version, is_eager=True, help="Show the version.")
    ] = False,
) -> None:
    """Find every parameter set of a simulator that could have produced your data.

    Start with `wavematch init my-study`. Exit status: 0 done, 2 bad input, 3 nothing matches the
    targets, 1 anything else.
    """


class _Stopped(BaseException):
    """A signal asked the program to end. Like an interrupt, it unwinds past ordinary handlers."""


_received: list[signal.Signals] = []


def _stop(number: int, frame: object) -> NoReturn:
    signal.signal(number, signal.SIG_DFL)  # a second signal ends the program at once
    _received.append(signal.Signals(number))
    raise _Stopped


def _stop_again(ignored: "sys.UnraisableHookArgs") -> None:
    """Python drops an exception that is raised in a finalizer, so the signal is sent anew."""
    if ignored.exc_type is _Stopped:
        signal.signal(_received[-1], _stop)
        threading.Timer(0.05, os.kill, (os.getpid(), _received[-1])).start()
    elif not _received:  # objects that a signal left half made complain as they go
        sys.__unraisablehook__(ignored)


def _run() -> None:
    try:
        app(prog_name="wavematch")
    except Exception:
        if _received:  # a library has turned the interruption into an error of its own
            raise _Stopped from None
        raise


def _fail(message: object, status: int) -> NoReturn:
    print(message, file=sys.stderr)
    sys.exit(status)


def main() -> None:
    for stream in (sys.stdout, sys.stderr):
        if hasattr(stream, "reconfigure"):
            stream.reconfigure(errors="backslashreplace")
    handler = logging.StreamHandler()
    handler.setFormatter(logging.Formatter("Warning: %(message)s"))
    logging.getLogger("wavematch").addHandler(handler)
    for number in (signal.SIGINT, signal.SIGTERM):
        signal.signal(number, _stop)
    sys.unraisablehook = _stop_again
    try:
        _run()
    except WavematchError as error:
        status = 2 if isinstance(error, InputError) else 3 if isinstance(error, NoMatchError) else 1
        _fail(f"Error: {error}", status)
    except _Stopped:
        name = _received[0].name
        _fail(f"\nInterrupted by {name}. Saved runs are safe, and the same command resumes.", 1)
    except MemoryError:
        _fail("Error: out of memory. Ask for fewer points, or use a larger machine.", 1)
    except BrokenPipeError:
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
        sys.exit(1)
