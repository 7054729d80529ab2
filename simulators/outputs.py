"""From what a simulator returns to rows of numbers."""

import difflib
import math
import re
from array import array
from collections.abc import Iterable, Mapping, Sequence
from decimal import Decimal
from functools import lru_cache
from numbers import Real
from typing import Any

import numpy as np
from numpy.typing import NDArray

from .protocol import Status

Layout = tuple[tuple[str, int | None], ...]
"""Each output's name and, for a series, its length. Long series are named only when needed."""

MOST_OUTPUTS = 1_000_000
LONG_SERIES = 100
_NUMBERS = frozenset({float, int, bool, np.float64, np.float32, np.int64, np.int32})
_ELEMENT = re.compile(r"(.*)\[(0|[1-9]\d*)\]", re.DOTALL)


class OutputError(ValueError):
    """A simulator returned something other than numbers and series by name."""


def flatten(result: Any) -> tuple[Layout, "array[float]"]:
    if not isinstance(result, dict | Mapping) and not hasattr(result, "items"):
        found = "None" if result is None else f"a value of type {type(result).__name__}"
        raise OutputError(
            f'the simulator returned {found}, not a dict of outputs such as {{"peak": 1.5}}'
        )
    layout: list[tuple[str, int | None]] = []
    values = array("d")
    bracketed = False
    for name, value in result.items():
        if not isinstance(name, str):
            raise OutputError(f"outputs are named by text, but one is named {name!r}")
        bracketed = bracketed or "[" in name
        if type(value) in _NUMBERS:
            layout.append((name, None))
            values.append(value)
        else:
            numbers = _as_numbers(name, value)
            layout.append((name, len(numbers) if numbers.ndim else None))
            values.frombytes(numbers.tobytes())
    if len(values) > MOST_OUTPUTS:
        raise OutputError(
            f"the run returned {len(values):,} numbers; return at most {MOST_OUTPUTS:,}"
        )
    if bracketed and len(set(names := expand(tuple(layout)))) < len(names):
        raise OutputError("an element of a series has the same name as another output")
    return tuple(layout), values


def _as_numbers(name: str, value: Any) -> NDArray[np.float64]:
    try:
        numbers = np.asanyarray(value)
        if numbers.dtype == object:
            numbers = np.reshape([_as_number(item) for item in numbers.flat], numbers.shape)
    except (TypeError, ValueError):
        numbers = np.array("")
    if numbers.dtype.kind not in "biuf":
        raise OutputError(f"output {name} must be a number or a series of them, not {value!r:.60}")
    if numbers.ndim > 1:
        raise OutputError(
            f"output {name} has shape {numbers.shape}; return each row as a series of its own"
        )
    numbers = numbers.astype(np.float64, copy=False)
    return numbers.filled(np.nan) if hasattr(numbers, "filled") else numbers


def _as_number(item: Any) -> float:
    if item is None or type(item).__name__ == "NAType":
        return math.nan
    if not isinstance(item, Real | Decimal | np.bool_):
        raise TypeError
    return float(item)


@lru_cache(maxsize=8)
def expand(layout: Layout) -> tuple[str, ...]:
    """The name of every number."""
    names: list[str] = []
    for name, length in layout:
        names += [name] if length is None else [f"{name}[{i}]" for i in range(length)]
    return tuple(names)


def _starts(layout: Layout) -> dict[tuple[str, bool], int]:
    """Where each output begins in a row, by its name and whether it is a series."""
    starts, position = {}, 0
    for name, length in layout:
        starts[name, length is not None] = position
        position += 1 if length is None else length
    return starts


def tabulate(
    layouts: Sequence[Layout], rows: Sequence[bytes]
) -> tuple[tuple[str, ...], NDArray[np.float64]]:
    """One table for runs that may have returned different outputs, or series of any length."""
    groups: dict[Layout, list[int]] = {}
    for run, layout in enumerate(layouts):
        groups.setdefault(layout, []).append(run)
    longest: dict[tuple[str, bool], int | None] = {}
    for layout in groups:
        for name, length in layout:
            key = (name, length is not None)
            longest[key] = None if length is None else max(length, longest.get(key) or 0)
    union = tuple((name, length) for (name, _), length in longest.items())
    names, starts = expand(union), _starts(union)
    table = np.full((len(rows), len(names)), np.nan)
    for layout, runs in groups.items():
        block = np.frombuffer(b"".join(rows[run] for run in runs)).reshape(len(runs), -1)
        for (name, length), source in zip(layout, _starts(layout).values(), strict=True):
            start, width = starts[name, length is not None], 1 if length is None else length
            table[runs, start : start + width] = block[:, source : source + width]
    if len(groups) > 1 and len(set(names)) < len(names):  # one run's "I[0]", another's series I
        columns: dict[str, NDArray[np.float64]] = {}
        for name, column in zip(names, table.T, strict=True):
            columns[name] = np.fmax(columns.get(name, column), column)
        return tuple(columns), np.column_stack(list(columns.values()))
    return names, table


def without_long_series(layout: Layout, row: bytes, needed: set[str]) -> tuple[Layout, bytes]:
    """A run's outputs, less the series of over LONG_SERIES elements that are not `needed`."""
    kept, parts = [], []
    for (name, length), start in zip(layout, _starts(layout).values(), strict=True):
        width = 1 if length is None else length
        if width <= LONG_SERIES or name in needed:
            kept.append((name, length))
            parts.append(row[8 * start : 8 * (start + width)])
    return tuple(kept), b"".join(parts)


def series_in(names: Iterable[str]) -> dict[str, dict[int, str]]:
    """Each series among these names, with its elements by position."""
    found: dict[str, dict[int, str]] = {}
    for name in names:
        if element := _ELEMENT.fullmatch(name):
            found.setdefault(element[1], {})[int(element[2])] = name
    return {name: dict(sorted(elements.items())) for name, elements in found.items()}


class Requirements:
    """Judges runs by the outputs that the targets need."""

    def __init__(self, required: Sequence[str]) -> None:
        self._required = [(name, _ELEMENT.fullmatch(name)) for name in required]
        self._layout: Layout | None = None
        self._positions = np.empty(0, dtype=np.intp)
        self._missing = ""

    def judge(self, layout: Layout, values: Sequence[float]) -> tuple[Status, str]:
        positions = self.locate(layout)
        if self._missing:
            return Status.MISSING, self._missing
        needed = np.asarray(values)[positions]
        if np.isfinite(needed).all():
            return Status.OK, ""
        pairs = zip(self._required, needed.tolist(), strict=True)
        return Status.NAN, _some([f"{n} is {v}" for (n, _), v in pairs if not math.isfinite(v)])

    def locate(self, layout: Layout) -> NDArray[np.intp]:
        """Where the needed outputs stand in a row."""
        if layout != self._layout:
            self._locate(layout)
        return self._positions

    def _locate(self, layout: Layout) -> None:
        starts, lengths = _starts(layout), dict(layout)
        self._layout, positions, absent = layout, [], []
        for name, element in self._required:
            if (name, False) in starts:
                positions.append(starts[name, False])
            elif element and int(element[2]) < (lengths.get(element[1]) or 0):
                positions.append(starts[element[1], True] + int(element[2]))
            else:
                absent.append(name)
        self._positions = np.array(positions, dtype=np.intp)
        self._missing = _explain_missing(absent, layout) if absent else ""


def _explain_missing(absent: list[str], layout: Layout) -> str:
    returned = [
        name if n is None else f"{name}[0] to {name}[{n - 1}]" if n else f"{name} (empty)"
        for name, n in layout
    ]
    reason = f"no output {_some(absent)}; the run returned {_some(returned, 20) or 'nothing'}"
    element = _ELEMENT.fullmatch(absent[0])
    stem, index = (element[1], element[2]) if element else (absent[0], "0")
    known = {name.lower(): name if n is None else f"{name}[{index}]" for name, n in layout}
    near = [known[name] for name in difflib.get_close_matches(stem.lower(), known, n=1)]
    return f"{reason}; did you mean {near[0]}?" if near and near[0] != absent[0] else reason


def _some(items: list[str], most: int = 5) -> str:
    more = f" and {len(items) - most} more" if len(items) > most else ""
    return ", ".join(items[:most]) + more
