"""An external program as a simulator: JSON in, JSON out, and no shell."""

import json
import math
import os
import shutil
import signal
import subprocess
import tempfile
from collections.abc import Sequence
from contextlib import suppress
from pathlib import Path
from typing import Any

from .outputs import series_in
from .protocol import Status

OUTSIDE_SIGNALS = (signal.SIGKILL, signal.SIGTERM, signal.SIGINT, signal.SIGHUP)
"""Signals that usually come from a job queue or a person, and say nothing about the run."""

_WORDS = {"NA": math.nan, "NaN": math.nan, "Inf": math.inf, "-Inf": -math.inf}


class ProgramError(RuntimeError):
    """One run of a program failed."""

    def __init__(self, reason: str, status: Status = Status.ERROR) -> None:
        super().__init__(reason)
        self.status = status


class MachineError(RuntimeError):
    """No run can start on this machine, whatever its parameters."""


def describe_exit(code: int) -> str:
    if code >= 0:
        return f"exited with status {code}"
    name = next((known.name for known in signal.Signals if known == -code), f"signal {-code}")
    hint = ", perhaps for want of memory" if -code == signal.SIGKILL else ""
    return f"was killed by {name}{hint}"


class Program:
    """Runs a command in a new folder each time. It inherits standard output and error."""

    def __init__(
        self,
        command: Sequence[str],
        settings: dict[str, Any],
        folder: Path,
        linked: Sequence[str],
        required: Sequence[str],
        scratch: Path,
    ) -> None:
        if shutil.which(command[0]) is None:
            if os.path.isfile(command[0]):
                raise MachineError(f"{command[0]} is not executable; allow it with chmod +x")
            raise MachineError(f"the program {command[0]} was not found; install it, or fix PATH")
        self._command = command
        self._settings = {"settings": settings} if settings else {}
        self._folder = folder
        self._linked = linked
        self._series = set(series_in(required))
        self._scratch = scratch
        self._environment = {**os.environ, "WAVEMATCH_STUDY_FOLDER": str(folder)}

    def __call__(self, parameters: dict[str, float], seed: int) -> dict[str, Any]:
        request = json.dumps({"parameters": parameters, "seed": seed, **self._settings})
        code, text = self._attempt(request)
        if -code in OUTSIDE_SIGNALS:
            code, text = self._attempt(request)
        if code:
            status = Status.CRASHED if code < 0 else Status.ERROR
            raise ProgramError(f"the program {describe_exit(code)}", status)
        if text is None:
            raise ProgramError("the program wrote nothing to {output}")
        return read_outputs(text, self._series)

    def _attempt(self, request: str) -> tuple[int, bytes | None]:
        try:
            with tempfile.TemporaryDirectory(
                prefix="run-", dir=self._scratch, ignore_cleanup_errors=True
            ) as name:
                return self._run_in(Path(name), request)
        except OSError as error:
            raise MachineError(f"{self._command[0]} could not be started: {error}") from None

    def _run_in(self, place: Path, request: str) -> tuple[int, bytes | None]:
        source, result = place / "wavematch-input.json", place / "wavematch-output.json"
        source.write_text(request)
        for name in self._linked:
            if not (link := place / name).exists():
                link.parent.mkdir(parents=True, exist_ok=True)
                link.symlink_to(self._folder / name)
        words = [
            word.replace("{input}", str(source)).replace("{output}", str(result))
            for word in self._command
        ]
        with subprocess.Popen(
            words, cwd=place, env=self._environment, stdin=subprocess.DEVNULL, process_group=0
        ) as process:
            try:
                code = process.wait()
            finally:
                with suppress(ProcessLookupError, PermissionError):
                    os.killpg(process.pid, signal.SIGKILL)  # whatever it left running
        return code, result.read_bytes() if result.is_file() else None


def read_outputs(text: bytes, series: set[str]) -> dict[str, Any]:
    """Parse a program's output file.

    R's jsonlite writes a number and a series of one alike, so both are read as a number unless
    the name is among ``series``. It writes a data frame as a list of rows.
    """
    try:
        outputs = json.loads(text)
    except ValueError as error:
        start = text[:80].decode(errors="replace")
        raise ProgramError(f"the program's output is not JSON ({error}): {start!r}") from None
    if isinstance(outputs, list) and outputs and all(isinstance(row, dict) for row in outputs):
        names = dict.fromkeys(name for row in outputs for name in row)
        outputs = {name: [row.get(name) for row in outputs] for name in names}
    if not isinstance(outputs, dict):
        raise ProgramError(
            f'the program must write an object such as {{"peak": 1.5}}, not {outputs!r:.60}'
        )
    for name, value in outputs.items():
        items = value if isinstance(value, list) else [value]
        items = [_WORDS.get(item, item) if isinstance(item, str) else item for item in items]
        outputs[name] = items[0] if len(items) == 1 and name not in series else items
    return outputs
