"""Starts the embedded cluster, in a process of its own.

Apart from the driver, it never imports the user's script again, is not sent the terminal's
Ctrl-C, logs to no terminal, and serves the dashboard however busy the driver is.
"""

import json
import os
import pickle
import shutil
import signal
import subprocess
import tempfile
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from dataclasses import dataclass

from ..simulators.journal import anonymous_file, stderr_tail, trim_stderr
from ..simulators.process import ONE_THREAD, python_command
from .cluster_settings import ClusterSettings
from .errors import WavematchError


@dataclass(frozen=True)
class LocalScheduler:
    address: str
    dashboard: str
    workers: int
    process: "subprocess.Popen[bytes]"
    log: int

    def fault(self) -> str | None:
        trim_stderr(self.log)
        if (code := self.process.poll()) is None:
            return None
        why = f" Its log ends:\n{stderr_tail(self.log)}" if code > 0 else ""
        return (
            "Lost the Dask scheduler of the local cluster. Give the same command to resume: "
            f"saved runs are kept.{why}"
        )


@contextmanager
def local_scheduler(
    workers: int | None, settings: ClusterSettings, emulating: bool = False
) -> Iterator[LocalScheduler]:
    """Returns once the scheduler listens. Its workers join a moment later."""
    try:
        folder = tempfile.mkdtemp(prefix="wavematch-")
    except OSError as error:
        raise WavematchError(
            f"The local cluster needs a temporary folder: {error}. Make room, or set TMPDIR."
        ) from None
    log = anonymous_file()
    arguments = folder, workers or 0, settings.dashboard, emulating
    process = subprocess.Popen(
        python_command(f"{__package__}.cluster_host", *arguments),
        stdin=subprocess.PIPE,
        stdout=subprocess.PIPE,
        stderr=log,
        env={**os.environ, **ONE_THREAD},
        start_new_session=True,
    )
    assert process.stdin is not None
    assert process.stdout is not None
    try:
        import dask
        import distributed  # noqa: F401 (slow, so done while the cluster starts)

        with suppress(BrokenPipeError):
            pickle.dump(dask.config.get("distributed"), process.stdin)
            process.stdin.flush()
        if not (line := process.stdout.readline()):
            cause = stderr_tail(log).rpartition("\n")[2]
            raise WavematchError(
                f"The local cluster did not start: {cause}\nCheck dashboard in [cluster], and "
                "Dask's own configuration."
            )
        yield LocalScheduler(**json.loads(line), process=process, log=log)
    finally:
        try:
            process.communicate(timeout=5)  # closing its input tells it to stop
        except subprocess.TimeoutExpired:
            os.killpg(process.pid, signal.SIGKILL)
            process.wait()
        shutil.rmtree(folder, ignore_errors=True)
        os.close(log)
