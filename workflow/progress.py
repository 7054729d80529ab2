"""Progress on standard error: bars on a terminal, plain lines elsewhere."""

import os
import socket
import sys
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager
from time import monotonic
from typing import Any

from rich import progress as bars
from rich.console import Console

Advance = Callable[[int], None]

_LINE_SECONDS = 10.0


def duration(seconds: float) -> str:
    if seconds < 90:
        return f"{seconds:.0f} s"
    return f"{seconds / 60:.0f} min" if seconds < 5400 else f"{seconds / 3600:.1f} h"


class Progress:
    """Tells the user, and `record` once a second, what is going on. Warnings are never silent."""

    def __init__(
        self, shown: bool = True, record: Callable[[dict[str, Any]], None] = lambda state: None
    ) -> None:
        self._shown, self._record = shown, record
        self._console = Console(stderr=True, markup=False, highlight=False, emoji=False)
        self._live = shown and self._console.is_terminal and not self._console.is_dumb_terminal
        self._driver = f"process {os.getpid()} on {socket.gethostname()}"
        record({"driver": self._driver})

    def _write(self, line: str) -> None:
        if self._live:
            self._console.print(line, soft_wrap=True)
        else:
            print(line, file=sys.stderr, flush=True)

    def say(self, message: str) -> None:
        if self._shown:
            self._write(message)

    def warn(self, message: str) -> None:
        self._write(f"Warning: {message}")

    @contextmanager
    def stage(self, label: str, total: int | None, unit: str, done: int = 0) -> Iterator[Advance]:
        """Yields a function to call with each amount of work that is finished, even none."""
        start, first = monotonic(), done
        recorded, written = -1.0, 0.0
        with ExitStack() as stack:
            if self._live:
                bar = bars.Progress(
                    bars.TextColumn("{task.description:<16}", markup=False),
                    bars.BarColumn(20),
                    bars.TimeElapsedColumn(),
                    bars.TextColumn("{task.fields[note]}", markup=False),
                    console=self._console,
                    refresh_per_second=4,
                )
                task = bar.add_task(label, total=total, completed=done, note="")
                stack.enter_context(bar)

            def counted() -> str:
                if total is not None:
                    return f"{done:,}/{total:,} {unit}"
                return f"{done:,} {unit.removesuffix('s') if done == 1 else unit}"

            def advance(amount: int) -> None:
                nonlocal done, recorded, written
                done += amount
                spent = monotonic() - start
                left = spent / (done - first) * (total - done) if total and done > first else None
                if spent >= recorded + 1:
                    recorded = spent
                    state = {"stage": label, "done": done, "total": total, "unit": unit}
                    self._record({"driver": self._driver, **state, "seconds_left": left})
                if self._live:
                    estimate = "" if left is None else f", {duration(left)} left"
                    bar.update(task, completed=done, note=counted() + estimate)
                elif spent >= max(written + _LINE_SECONDS, 1.1 * written):
                    written = spent
                    estimate = "" if left is None else f", about {duration(left)} left"
                    self.say(f"{label}: {counted()}{estimate}")

            advance(0)
            yield advance
            if self._live:
                bar.update(task, total=1, completed=1, note=counted())
            else:
                amount = "done" if total is None else counted()
                self.say(f"{label}: {amount} in {duration(monotonic() - start)}")
