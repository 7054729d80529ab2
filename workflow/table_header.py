"""Find the header among a file's first rows, and match its names to the expected ones."""

import re
import unicodedata
from collections import defaultdict
from collections.abc import Iterable, Mapping, Sequence
from typing import NamedTuple

from .table_cells import Row, is_filler, trim, unguard_formula
from .table_numbers import looks_numeric

HEADER_SEARCH_ROWS = 200
LONGEST_HEADING = 1_000
WIDE = 100  # no title has this many cells, so the search can stop at such a row


def fold(name: str) -> str:
    """A name without its case, spaces and underscores; but ``x_1_1`` stays apart from ``x_11``."""
    name = unicodedata.normalize("NFKC", name).casefold()
    return re.sub(r"[\s_]+", "", re.sub(r"(?<=\d)[\s_]+(?=\d)", "\0", name))


def r_name(name: str) -> str:
    """What R's ``make.names`` turns a column's name into: ``I[10]`` becomes ``I.10.``."""
    prefix = "" if re.match(r"[^\W\d_]|\.(?!\d)", name) else "X"
    return prefix + re.sub(r"[^\w.]", ".", name)


class Expected:
    """The names that a caller looks for, and the ways in which each may be written."""

    def __init__(self, names: Iterable[str], synonyms: Mapping[str, Sequence[str]]) -> None:
        self.synonyms = synonyms
        self.names: set[str] = set()
        self._meanings: dict[str, set[str]] = defaultdict(set)
        self.add([*names, *synonyms])

    def add(self, names: Iterable[str]) -> None:
        for name in set(names) - self.names:
            self.names.add(name)
            for spelling in set().union(*self.spellings(name)):
                self._meanings[spelling].add(name)

    def spellings(self, name: str) -> list[set[str]]:
        """Folded spellings, in order of preference."""
        others = self.synonyms.get(name, ())
        return [
            {fold(name)},
            {fold(r_name(name))},
            {fold(spelling) for other in others for spelling in (other, r_name(other))},
        ]

    def meanings(self, cell: str) -> set[str]:
        """The expected names that a header cell could stand for."""
        return {cell} if cell in self.names else self._meanings.get(fold(cell), set())

    def count(self, cells: Sequence[str]) -> int:
        """How many of the expected names a row holds."""
        found: set[str] = set()
        for cell in cells:
            if cell in self.names or (len(cell) < LONGEST_HEADING and not looks_numeric(cell)):
                found |= self.meanings(self.clean(unguard_formula(cell)))
        return len(found)

    def clean(self, cell: str) -> str:
        """A header cell, trimmed, and without the ``#`` that ``numpy.savetxt`` puts first."""
        name = trim(cell)
        if name.startswith("#") and not self.meanings(name) and self.meanings(trim(name[1:])):
            return trim(name[1:])
        return name


class HeaderRank(NamedTuple):
    """How much a row looks like the header. The greater, the more."""

    matches: int
    has_words: bool
    fits_next_row: bool
    several_columns: bool
    earliness: int
    width: int


def find_header(rows: Sequence[Row], expected: Expected) -> tuple[HeaderRank, int] | None:
    """The rank and position of the likeliest header in ``rows``; None if all are empty."""
    filled = [(i, cells) for i, (_, cells) in enumerate(rows) if trim("".join(cells))]
    ranks = []
    for k, (position, cells) in enumerate(filled):
        words = [cell for cell in cells if cell and not looks_numeric(cell)]
        matches = expected.count(cells)
        if is_filler(cells) and not matches:
            continue
        below = filled[k + 1][1] if k + 1 < len(filled) else []
        named = sum(map(bool, cells))
        fits = len(below) >= named >= sum(map(bool, below)) - 1
        rank = HeaderRank(matches, bool(words), fits, named > 1, -rows[position][0], len(cells))
        ranks.append((rank, position))
        if fits and matches > 1 and len(cells) > WIDE:
            break
    return max(ranks, default=None)
