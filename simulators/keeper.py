"""The parent of a simulator's process, which sees to it that nothing is left behind.

It runs none of the model's code, so it still acts when the model hangs in compiled code. When
the simulator's process ends, or its own standard input closes (as it does if the worker is
killed), it kills every descendant, removes the scratch folder and prints the exit code.
"""

import ctypes
import os
import shutil
import signal
import sys
import threading
import traceback
from contextlib import suppress

import psutil

_PR_SET_PDEATHSIG, _PR_SET_CHILD_SUBREAPER = 1, 36


def main(scratch: str, *descriptors: int) -> None:
    _prctl(_PR_SET_CHILD_SUBREAPER, 1)  # orphans become children of this process, not of init
    child = os.fork()
    if child == 0:
        _become_simulator(scratch, descriptors)
    signal.signal(signal.SIGTERM, lambda *_: _kill_descendants())
    threading.Thread(target=_watch_worker, daemon=True).start()
    while (ended := os.wait())[0] != child:
        pass
    while _kill_descendants():
        with suppress(ChildProcessError):
            os.wait()
    shutil.rmtree(scratch, ignore_errors=True)
    with suppress(OSError):
        os.write(1, str(os.waitstatus_to_exitcode(ended[1])).encode())
    os.killpg(0, signal.SIGKILL)


def _become_simulator(scratch: str, descriptors: tuple[int, ...]) -> None:
    try:
        _prctl(_PR_SET_PDEATHSIG, signal.SIGKILL)
        nothing = os.open(os.devnull, os.O_RDWR)
        os.dup2(nothing, 0)
        os.dup2(nothing, 1)
        with suppress(OSError), open("/proc/self/oom_score_adj", "w") as score:
            score.write("1000")  # a kernel short of memory should take the run, not the worker
        from .child import serve

        serve(scratch, *descriptors)
    except BaseException:
        traceback.print_exc()
    finally:
        os._exit(1)


def _watch_worker() -> None:
    os.read(0, 1)
    _kill_descendants()


def _kill_descendants() -> bool:
    killed = False
    for process in psutil.Process().children(recursive=True):
        with suppress(psutil.Error):
            process.kill()
            killed = True
    return killed


def _prctl(option: int, value: int) -> None:
    if sys.platform == "linux":
        ctypes.CDLL(None).prctl(option, *map(ctypes.c_ulong, (value, 0, 0, 0)))
