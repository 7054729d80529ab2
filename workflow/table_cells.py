"""A table's cells as text, held compactly, whatever kind of file they came from."""

import re
from array import array
from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from itertools import chain

from .errors import InputError

MAX_ROWS = 10_000_000
MAX_COLUMNS = 50_000
MAX_CELLS = 200_000_000
BLOCK_CELLS = 10_000

Row = tuple[int, list[str]]
"""A row's number, as the user sees it, and its cells."""

_FORMULA = re.compile(r"'*\s*[=+\-@]")
_PLAIN_NUMBER = re.compile(r"[+-]?(\d+\.?\d*|\.\d+)([eE][+-]?\d+)?")


def guard_formula(text: str) -> str:
    """Put an apostrophe before text that a spreadsheet would evaluate."""
    return f"'{text}" if _FORMULA.match(text) and not _PLAIN_NUMBER.fullmatch(text) else text


def unguard_formula(text: str) -> str:
    return text[1:] if text.startswith("'") and _FORMULA.match(text) else text


def trim(text: str) -> str:
    """Drop white space, visible or not, from both ends."""
    return text.strip().strip("\u200b\u200e\u200f\u2060\ufeff").strip()


class Cells:
    """One column. Blocks of cells are joined by NUL, as a string for each costs 50 bytes more."""

    def __init__(self, cells: Iterable[str] | None = None) -> None:
        self.blocks = [] if cells is None else ["\0".join(c.replace("\0", "") for c in cells)]

    def __iter__(self) -> Iterator[str]:
        return chain.from_iterable(block.split("\0") for block in self.blocks)

    def holds(self, text: str) -> bool:
        return any(text in block for block in self.blocks)

    def is_blank(self) -> bool:
        return not any(re.search(r"[^\s\0]", block) for block in self.blocks)


@dataclass
class Grid:
    """The header of a file and what lies under it."""

    label: str
    header: list[str]
    columns: list[Cells]
    rows: "array[int]"
    delimiter: str | None = None  # None for a workbook, whose numbers are not spelt out
    letters_certain: bool = True


def collect(label: str, header: list[str], rows: Iterable[Row], max_rows: int) -> Grid:
    """Gather rows into columns, passing over empty rows, comments and repeats of the header."""
    width = len(header)
    if width > MAX_COLUMNS:
        raise InputError(f"{label} has {width:,} columns; the limit is {MAX_COLUMNS:,}. Use fewer.")
    limit = min(max_rows, MAX_CELLS // width)
    grid = Grid(label, header, [Cells() for _ in header], array("q"))
    block_rows = max(BLOCK_CELLS // width, 100)
    block: list[list[str]] = []

    def store() -> None:
        if len(grid.rows) > limit:
            raise InputError(f"{label} has more rows than the limit of {limit:,}. Use fewer.")
        for column, cells in zip(grid.columns, zip(*block, strict=True), strict=False):
            column.blocks.append("\0".join(cells))
        block.clear()

    for number, cells in rows:
        if not (cells and cells[0][:1].isalnum()) and is_filler(cells):
            continue
        if len(cells) != width:
            cells = _fit(cells, width, f"{label}, row {number}")
        if cells == header:
            continue
        block.append(cells)
        grid.rows.append(number)
        if len(block) == block_rows:
            store()
    store()
    return grid


def is_filler(cells: list[str]) -> bool:
    """Whether a row is empty, or holds nothing but a ``# comment`` or a Markdown fence."""
    if cells and cells[0].startswith(("# ", "```")):
        cells = cells[1:]
    return not trim("".join(cells))


def _fit(cells: list[str], width: int, place: str) -> list[str]:
    if trim("".join(cells[width:])):
        raise InputError(
            f"{place} has {len(cells)} cells, but the header has {width}. Give every column a "
            "name. In a comma-separated file, write numbers with a decimal point and put text "
            "that holds a comma in quotes."
        )
    return cells[:width] + [""] * (width - len(cells))
