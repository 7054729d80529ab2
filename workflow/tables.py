"""The one reader and writer for tables of parameters, targets, points and runs."""

import difflib
import logging
import os
import re
import unicodedata
from collections import Counter, defaultdict
from collections.abc import Mapping, Sequence
from contextlib import suppress
from itertools import islice
from pathlib import Path
from typing import Any, TypeAlias

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from .errors import InputError
from .table_cells import MAX_COLUMNS, MAX_ROWS, Cells, Grid, trim
from .table_encoding import read_bytes, reads_as_western
from .table_header import Expected, fold
from .table_numbers import MISSING, BadNumber, NumberReader, looks_numeric
from .table_text import read_text
from .table_writer import atomic_write, check_writable, write_table

__all__ = ["Table", "atomic_write", "check_writable", "read_table", "write_table"]

MAX_FILE_BYTES = 1_000_000_000

Column: TypeAlias = Cells | pd.Series

_log = logging.getLogger(__name__)
# No name, or the one that pandas or readr gives to such a column.
_UNNAMED = re.compile(r"|Unnamed: \d+(\.\d+)?|\.\.\.\d+")
_TOTAL = re.compile(r"(grand )?(totals?|sum):?", re.IGNORECASE)
# Leading zeros, or more digits than a float holds.
_IDENTIFIER = re.compile(r"\0\s*[+-]?(?:0\d|\d{16,}\s*\0)")


def read_table(
    source: str | os.PathLike[str] | pd.DataFrame,
    *,
    expect: Sequence[str],
    synonyms: Mapping[str, Sequence[str]] | None = None,
    sheet: str | None = None,
    max_rows: int = MAX_ROWS,
) -> "Table":
    """Read a CSV, TSV or xlsx file, or wrap a DataFrame. The table has at least one row.

    Args:
        expect: Names that the header may hold. They tell it from a title, and a column that has
            exactly one of them is never taken for another. None of them is required.
        synonyms: Other headings for some of the names.
        sheet: The sheet to prefer in a workbook that has several.
        max_rows: Longer files are refused.
    """
    expected = Expected(expect, synonyms or {})
    if isinstance(source, pd.DataFrame):
        return _from_frame(source, expected)
    if not isinstance(source, str | os.PathLike):
        raise InputError(f"A table must be a DataFrame or a path, not {type(source).__name__}.")
    label = os.fspath(source)
    data = read_bytes(Path(os.path.expanduser(source)), MAX_FILE_BYTES)
    if data.startswith(b"PK\x03\x04"):
        from .table_excel import read_workbook

        return _from_grid(read_workbook(data, label, expected, sheet, max_rows), expected)
    return _from_grid(read_text(data, label, expected, max_rows), expected)


class Table:
    """Columns by name. Methods take an expected name or a heading as the user wrote it."""

    def __init__(
        self,
        label: str,
        columns: dict[str, Column],
        rows: Sequence[Any],
        expected: Expected,
        delimiter: str | None = None,
        letters_certain: bool = True,
    ) -> None:
        self.label = label
        self.columns = list(columns)
        self._data = columns
        self._rows = rows
        self._expected = expected
        self._letters_certain = letters_certain
        self._reader = NumberReader(
            [c for c in columns.values() if isinstance(c, Cells)], delimiter
        )
        self._parsed: dict[str, NDArray[np.float64]] = {}
        self._by_spelling: dict[str, list[str]] = defaultdict(list)
        for column in columns:
            self._by_spelling[fold(column)].append(column)

    def __len__(self) -> int:
        return len(self._rows)

    def where(self, i: int) -> str:
        """The place of row ``i``, counted from 0, as the user would look for it."""
        return f"{self.label}, row {self._rows[i]}"

    def candidates(self, name: str) -> list[str]:
        """The columns with the best claim to be ``name``."""
        if name in self._data:
            return [name]
        for spellings in self._expected.spellings(name):
            alike = [c for spelling in spellings for c in self._by_spelling.get(spelling, ())]
            if free := sorted(c for c in alike if c not in self._expected.names):
                return free
        return []

    def find(self, name: str) -> str | None:
        """The heading of the column ``name``; None if there is none, or if it is in doubt."""
        if name in self._data:
            return name
        candidates = self.candidates(name)
        if len(candidates) != 1:
            return None
        rivals = self._expected.meanings(candidates[0]) - {name}
        return None if any(rival not in self._data for rival in rivals) else candidates[0]

    def require(self, names: Sequence[str]) -> list[str]:
        """The headings of ``names``, or one error that lists all that are missing."""
        self._expected.add(names)
        found = [self.find(name) for name in names]
        missing = [name for name, column in zip(names, found, strict=True) if column is None]
        if not missing:
            return [column for column in found if column is not None]
        taken = {self.find(name) for name in self._expected.names}
        spare = {fold(column): column for column in self.columns if column not in taken}
        described = [self._describe_missing(name, spare) for name in missing[:30]]
        raise InputError(
            f"{self.label} has no column for {_some(described, len(missing))}. Its columns are "
            f"{_some([repr(c[:60]) for c in self.columns[:30]], len(self.columns))}. "
            "Add what is missing, or correct the header."
        )

    def _describe_missing(self, name: str, spare: dict[str, str]) -> str:
        if candidates := self.candidates(name):
            return f"'{name}' (it is unclear whether {' or '.join(map(repr, candidates))} is meant)"
        close = [key for key in spare if re.match(rf"{re.escape(fold(name))}[(\[]", key)]
        digits = re.findall(r"\d+", name)  # I[25] is no misspelling of I[50]
        alike = [key for key in islice(spare, 2000) if re.findall(r"\d+", key) == digits]
        close = close or difflib.get_close_matches(fold(name), alike, n=1)
        return f"'{name}' (did you mean '{spare[close[0]]}'?)" if close else f"'{name}'"

    def numbers(
        self, name: str, *, missing_ok: bool = False, infinite_ok: bool = False
    ) -> NDArray[np.float64]:
        """A column of finite numbers.

        With ``missing_ok``, blank, NA and infinite cells give NaN. ``infinite_ok`` keeps the last.
        """
        column = self._heading(name)
        try:
            values = self._parse(column)
        except BadNumber as error:
            raise self._fault(column, error.position, str(error)) from None
        unusable = np.isnan(values) if infinite_ok else ~np.isfinite(values)
        if unusable.any() and not missing_ok:
            i = int(unusable.argmax())
            cause = "has no value" if np.isnan(values[i]) else "is not finite"
            raise self._fault(column, i, f"{cause}. Give a number, or delete the row")
        return np.where(unusable, np.nan, values)

    def matrix(self, names: Sequence[str], missing_ok: bool = False) -> NDArray[np.float64]:
        """The numbers of several columns, with shape (row, name)."""
        values = np.empty((len(self), len(names)))
        for j, column in enumerate(self.require(names)):
            values[:, j] = self.numbers(column, missing_ok=missing_ok)
        return values

    def is_numeric(self, name: str) -> bool:
        """Whether a column is meant as numbers, some perhaps missing.

        One with an ambiguous number or a spreadsheet error is, so that :meth:`numbers` gets to
        name the cell.
        """
        try:
            self._parse(self._heading(name))
        except BadNumber as error:
            return error.numeric
        return True

    def text(self, name: str) -> list[str]:
        """A column's cells as they are written, trimmed."""
        return [trim(cell) for cell in _cells(self._data[self._heading(name)])]

    def names(self, name: str) -> list[str]:
        """Like :meth:`text`, but refuses cells whose letters depend on a guessed code page."""
        cells = self.text(name)
        for i, cell in enumerate(cells):
            if not (self._letters_certain or reads_as_western(cell)):
                cause = 'may be misread, as the file is not UTF-8. Save it as "CSV UTF-8" or xlsx'
                raise self._fault(self._heading(name), i, cause)
        return [unicodedata.normalize("NFC", cell) for cell in cells]

    def frame(self) -> pd.DataFrame:
        """Every column: numbers as numbers, and the rest, IDs such as 007 included, as text."""
        return pd.DataFrame({column: self._typed(column) for column in self.columns})

    def _typed(self, column: str) -> Any:
        data = self._data[column]
        if not isinstance(data, Cells):
            return data.reset_index(drop=True)
        try:
            values = self._parse(column)
        except BadNumber:
            return self.text(column)
        missing = np.isnan(values)
        if missing.all() or any(_IDENTIFIER.search(f"\0{block}\0") for block in data.blocks):
            return self.text(column)
        if np.isinf(values).any() and not any(data.holds(word) for word in ("nf", "NF")):
            return self.text(column)  # an ID such as 12e4567
        if any(map(data.holds, ".,eEdDfF")):
            return values
        return pd.array(values, dtype="Int64") if missing.any() else values.astype(np.int64)

    def _heading(self, name: str) -> str:
        return self.find(name) or self.require([name])[0]

    def _parse(self, column: str) -> NDArray[np.float64]:
        if column not in self._parsed:
            data = self._data[column]
            if isinstance(data, pd.Series) and data.dtype.kind in "fiu":
                self._parsed[column] = data.to_numpy(dtype=np.float64, na_value=np.nan)
            else:
                self._parsed[column] = self._reader.read(_cells(data))
        return self._parsed[column]

    def _fault(self, column: str, i: int, cause: str) -> InputError:
        cell = trim(next(islice(_cells(self._data[column]), i, None)))
        subject = repr(cell[:60]) if cell else "the cell"
        return InputError(f"{self.where(i)}, column '{column}': {subject} {cause}.")


def _cells(column: Column) -> Cells:
    if isinstance(column, Cells):
        return column
    pairs = zip(column.tolist(), column.isna().tolist(), strict=True)
    return Cells("" if missing else str(value) for value, missing in pairs)


def _some(items: list[str], total: int) -> str:
    return ", ".join(items) + (f" and {total - len(items):,} more" if total > len(items) else "")


def _from_grid(grid: Grid, expected: Expected) -> Table:
    if not expected.count(grid.header) and all(map(looks_numeric, filter(None, grid.header))):
        raise InputError(f"{grid.label} has no header. Add a first row that names the columns.")
    columns = _named(grid.label, grid.header, grid.columns, len(grid.rows), expected)
    table = Table(grid.label, columns, grid.rows, expected, grid.delimiter, grid.letters_certain)
    if not grid.letters_certain:
        _warn_of_guess(table, grid)
    _refuse_totals(table, grid)
    return table


def _refuse_totals(table: Table, grid: Grid) -> None:
    """A last row named Total may be a real target, but not if every number in it is a sum."""
    last = [column.blocks[-1].rpartition("\0")[2] for column in grid.columns]
    if len(table) < 3 or not any(_TOTAL.fullmatch(trim(cell)) for cell in last):
        return
    sums = []
    for column in table.columns:
        with suppress(InputError):
            values = table.numbers(column, missing_ok=True)
            if not np.isnan(values[-1]):
                sums.append(np.isclose(np.nansum(values[:-1]), values[-1], rtol=1e-3, atol=0))
    if sums and all(sums):
        raise InputError(
            f"{table.where(len(table) - 1)} adds up the rows above it. Delete it, or move it up "
            "if it is a row of data."
        )


def _warn_of_guess(table: Table, grid: Grid) -> None:
    texts = [*table.columns, *(block for column in grid.columns for block in column.blocks)]
    unsure = (cell for text in texts if not text.isascii() for cell in text.split("\0"))
    if example := next((cell for cell in unsure if not cell.replace("\xa0", "").isascii()), None):
        _log.warning(
            "%s is not UTF-8, and was read as Western European (Windows-1252). If %r is wrong, "
            'save the file as "CSV UTF-8".',
            table.label,
            example[:60],
        )


def _from_frame(frame: pd.DataFrame, expected: Expected) -> Table:
    label = "the DataFrame"
    if len(frame.columns) > MAX_COLUMNS:
        raise InputError(f"{label} has more columns than the limit of {MAX_COLUMNS:,}. Use fewer.")
    header = [str(name) for name in frame.columns]
    columns: list[Column] = [series for _, series in frame.items()]
    for level, name in reversed(list(enumerate(frame.index.names))):
        values = frame.index.get_level_values(level)
        if name not in header and (name is not None or values.inferred_type == "string"):
            header.insert(0, "" if name is None else str(name))
            columns.insert(0, pd.Series(values))
    return Table(label, _named(label, header, columns, len(frame), expected), frame.index, expected)


def _named(
    label: str, header: list[str], columns: Sequence[Column], length: int, expected: Expected
) -> dict[str, Column]:
    """Name the columns, dropping those that are empty or only number the rows."""
    if length == 0:
        raise InputError(f"{label} has no rows under its header. Add at least one.")
    names = [expected.clean(cell) for cell in header]
    has_names = any(fold(name) == "name" or "name" in expected.meanings(name) for name in names)
    kept: list[tuple[str, Column]] = []
    for position, (name, column) in enumerate(zip(names, columns, strict=True), start=1):
        if _UNNAMED.fullmatch(name):
            cells = _cells(column)
            if cells.is_blank() or (not kept and all(map(_is_row_number, cells))):
                continue
            name = f"column {position}" if kept or has_names else "name"
        kept.append((name, column))
    for name, count in Counter(name for name, _ in kept).items():
        if count > 1:
            raise InputError(f"{label} has {count} columns named '{name}'. Rename or remove one.")
    return dict(kept)


def _is_row_number(cell: str) -> bool:
    """R numbers the repeats of row 3 as 3.1, 3.2 and so on."""
    return cell.replace(".", "", 1).strip().isdigit() or cell.lower() in MISSING
