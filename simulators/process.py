"""A worker's hold on the process that runs its simulator."""

import os
import shutil
import signal
import subprocess
import sys
import tempfile
import time
import weakref
from collections.abc import Callable
from contextlib import suppress
from multiprocessing import Pipe
from pathlib import Path

import numpy as np
import psutil
from numpy.typing import NDArray

from .child import describe_timeout
from .external import OUTSIDE_SIGNALS, MachineError, describe_exit
from .journal import Clock, Journal, Record, anonymous_file, trim_stderr, with_stderr
from .loading import LoadError, Recipe
from .protocol import Status

ONE_THREAD = dict.fromkeys(
    (
        "OMP_NUM_THREADS",
        "OPENBLAS_NUM_THREADS",
        "MKL_NUM_THREADS",
        "VECLIB_MAXIMUM_THREADS",
        "NUMEXPR_NUM_THREADS",
    ),
    "1",
)
_SHORTEST_PAUSE, _LONGEST_PAUSE = 0.03, 0.4
_BRIEFEST = 0.01  # seconds between looks at memory: a chain asks for runs more often than that
_FASTEST_GROWTH = 4e9  # bytes a second at which a process can take up memory
_PROC_LISTS_CHILDREN = os.path.exists("/proc/thread-self/children")


class Abandoned(Exception):
    """The work is no longer wanted here."""


def python_command(module: str, *arguments: str | int) -> list[str]:
    """Call ``main`` of a module in a new interpreter that can import what this one can."""
    paths = [os.path.abspath(path) for path in sys.path]
    code = f"from {module} import main; main(*{arguments!r})"
    return [sys.executable, "-P", "-c", f"import sys; sys.path[:] = {paths!r}; {code}"]


class SimulatorProcess:
    """Runs batches in a process that is kept between them, and replaced when a run ends it.

    ``prepare`` is given the scratch folder of each new process, and returns the recipe. The
    process ends when this object is dropped.
    """

    def __init__(self, prepare: Callable[[Path], Recipe], memory: int) -> None:
        self._prepare, self._memory = prepare, memory
        self._child: _Child | None = None

    def start(self, abandoned: Callable[[], bool]) -> "_Child":
        """Load the simulator unless it is loaded. Raises ``LoadError``."""
        if self._child is not None and not self._child.fit():
            self._child.stop()
            self._child = None
        for last in (False, True):
            if self._child is None:
                self._child = self._load(abandoned, last)
        assert self._child is not None
        return self._child

    def _load(self, abandoned: Callable[[], bool], last: bool) -> "_Child | None":
        child = _Child(self._memory)
        try:
            recipe = self._prepare(child.scratch)
            child.timeout = recipe.timeout
            if fault := child.ask(recipe, abandoned):
                raise LoadError(fault)
            child.loaded_size = child.size()
            return child
        except _Ended as ended:
            if ended.from_outside and not last:
                return None
            raise LoadError(ended.record.reason) from None
        except BaseException:
            child.stop()
            raise

    def run(
        self,
        values: NDArray[np.float64],
        seeds: NDArray[np.int64],
        budget: float,
        abandoned: Callable[[], bool],
    ) -> list[Record]:
        """Do the first run, and as many of the next as begin within ``budget`` seconds."""
        for last in (False, True):
            child = self.start(abandoned)
            try:
                if fault := child.ask((values, seeds, budget), abandoned):
                    child.stop()
                    raise MachineError(fault)
                return child.journal.take()
            except _Ended as ended:
                records = child.journal.take()
                # A run is blamed only if it was under way, and for a kill from outside only
                # if that happens twice: the whole job may be on its way out.
                if ended.run == len(records) and (last or not ended.from_outside):
                    return [*records, ended.record]
                if records:
                    return records
                reason = ended.record.reason
        return [Record(Status.CRASHED, reason, 0.0)]


class _Ended(Exception):
    """The process died, or was killed for passing a limit, during a run of the batch."""

    def __init__(self, run: int, record: Record, from_outside: bool = False) -> None:
        self.run, self.record, self.from_outside = run, record, from_outside


class _Child:
    def __init__(self, memory: int) -> None:
        self.timeout: float | None = None
        self.loaded_size = self._size = 0
        self._memory = memory
        self.scratch = Path(tempfile.mkdtemp(prefix="wavematch-")).resolve()
        journal, clock, self._stderr = files = [anonymous_file() for _ in range(3)]
        self.journal, self._clock = Journal(journal), Clock(clock)
        self._channel, theirs = Pipe()
        with theirs:
            shared = (theirs.fileno(), journal, clock)
            self._keeper = subprocess.Popen(
                python_command(f"{__package__}.keeper", str(self.scratch), *shared),
                stdin=subprocess.PIPE,
                stdout=subprocess.PIPE,
                stderr=self._stderr,
                pass_fds=shared,
                env={**os.environ, **ONE_THREAD, "NUMBA_NUM_THREADS": "1", "PYTHONHASHSEED": "0"},
                start_new_session=True,
            )
        self.stop = weakref.finalize(self, _stop, self._keeper, self.scratch)
        weakref.finalize(self, _close_all, files)
        self._family: list[int] = []
        self._family_listed = self._measured = -np.inf

    def fit(self) -> bool:
        """Whether it is alive, and has not leaked so much that the next run would be blamed."""
        if time.monotonic() > self._measured + _BRIEFEST:
            self.size()
        return self._keeper.poll() is None and self._size < (self.loaded_size + self._memory) / 2

    def ask(self, request: object, abandoned: Callable[[], bool]) -> str:
        """Send a request and enforce the limits until the answer comes."""
        self._clock.start(-1, 0.0)
        with suppress(EOFError, OSError):
            self._channel.send(request)
            while not self._channel.poll(self._pause()):
                if abandoned():
                    self.stop()
                    raise Abandoned
                if self._keeper.poll() is not None:
                    break
                self._enforce_limits()
            else:
                return self._channel.recv()
        code = self.stop()
        code = -signal.SIGKILL if code is None else code
        run, seconds = self._progress()
        reason = with_stderr(f"the simulator's process {describe_exit(code)}", self._stderr)
        raise _Ended(run, Record(Status.CRASHED, reason, seconds), -code in OUTSIDE_SIGNALS)

    def _pause(self) -> float:
        """Looking costs time, so look again only when a limit could have been reached."""
        soonest = min((self._memory - self._size) / _FASTEST_GROWTH, self.timeout or np.inf)
        return min(max(soonest, _SHORTEST_PAUSE), _LONGEST_PAUSE)

    def _progress(self) -> tuple[int, float]:
        now = time.monotonic()
        run, since = self._clock.read()
        return run, max(0.0, now - since) if since else 0.0

    def _enforce_limits(self) -> None:
        trim_stderr(self._stderr)
        run, seconds = self._progress()
        if self.timeout is not None and seconds > self.timeout and self._clock.read()[0] == run:
            status, reason = Status.TIMEOUT, describe_timeout(self.timeout)
        elif self.size() > self._memory:
            status = Status.MEMORY
            reason = (
                f"the simulator used more than its {self._memory / 1e6:,.0f} MB of memory; "
                "if it needs more, set memory in [simulator]"
            )
        else:
            return
        self.stop()
        raise _Ended(run, Record(status, with_stderr(reason, self._stderr), seconds))

    def size(self) -> int:
        """Resident bytes of the simulator's process and all that it started."""
        if _PROC_LISTS_CHILDREN:
            self._family = _descendants(self._keeper.pid)
        elif time.monotonic() > self._family_listed + 0.5:  # this reads every process there is
            with suppress(psutil.Error):
                family = psutil.Process(self._keeper.pid).children(recursive=True)
                self._family = [process.pid for process in family]
            self._family_listed = time.monotonic()
        self._size, self._measured = 0, time.monotonic()
        for pid in self._family:
            with suppress(psutil.Error):
                self._size += psutil.Process(pid).memory_info().rss
        return self._size


def _descendants(pid: int) -> list[int]:
    children: list[int] = []
    with suppress(OSError):
        for thread in os.listdir(f"/proc/{pid}/task"):
            with open(f"/proc/{pid}/task/{thread}/children", "rb", buffering=0) as file:
                children += map(int, file.read().split())
    return children + [below for child in children for below in _descendants(child)]


def _stop(keeper: "subprocess.Popen[bytes]", scratch: Path) -> int | None:
    """End the process tree. Returns the simulator's exit code, unless the keeper was killed."""
    try:
        printed = keeper.communicate(timeout=10)[0]
    except subprocess.TimeoutExpired:
        printed = b""
    if not printed:
        with suppress(ProcessLookupError, PermissionError):
            os.killpg(keeper.pid, signal.SIGKILL)
        shutil.rmtree(scratch, ignore_errors=True)
    return int(printed) if printed else None


def _close_all(descriptors: list[int]) -> None:
    for descriptor in descriptors:
        os.close(descriptor)
