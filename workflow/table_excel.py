"""Read and write xlsx workbooks."""

import datetime
import io
import math
import re
import warnings
import zipfile
from collections.abc import Iterable, Iterator, Sequence
from itertools import islice, repeat
from pathlib import Path
from typing import Any

import openpyxl
from openpyxl.cell import WriteOnlyCell
from openpyxl.cell.cell import ILLEGAL_CHARACTERS_RE

from .errors import InputError
from .table_cells import Grid, Row, collect
from .table_header import HEADER_SEARCH_ROWS, Expected, find_header, fold
from .table_numbers import UNSAVED_FORMULA, spell

MAX_UNPACKED_BYTES = 250_000_000
SHEET_ROWS = 1_048_576
SHEET_COLUMNS = 16_384


def read_workbook(
    data: bytes, label: str, expected: Expected, sheet: str | None, max_rows: int
) -> Grid:
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")  # openpyxl reports styles that it cannot keep
            return _read(data, label, expected, sheet, max_rows)
    except (InputError, MemoryError):
        raise
    except Exception as error:  # a damaged workbook fails in zipfile, zlib, XML or openpyxl
        raise InputError(
            f"{label} is damaged or is not an xlsx workbook. Save the table again as xlsx or CSV."
        ) from error


def _read(data: bytes, label: str, expected: Expected, sheet: str | None, max_rows: int) -> Grid:
    with zipfile.ZipFile(io.BytesIO(data)) as archive:
        # zipfile never unpacks more than a member declares, so the declared sizes can be trusted.
        if sum(member.file_size for member in archive.infolist()) > MAX_UNPACKED_BYTES:
            raise InputError(
                f"{label} unpacks to more than the limit of {MAX_UNPACKED_BYTES // 10**6} MB. "
                "Save the table as CSV."
            )
        has_formulas = any(
            re.search(rb"<(?:\w+:)?f[ >]", archive.read(name))
            for name in archive.namelist()
            if "worksheets/" in name
        )
    book = openpyxl.load_workbook(io.BytesIO(data), read_only=True, data_only=True)
    title, position = _choose_sheet(book, label, expected, sheet)
    formulas = None
    if has_formulas:
        formulas = openpyxl.load_workbook(io.BytesIO(data), read_only=True)[title]
    if len(book.worksheets) > 1:
        label = f"{label}, sheet '{title}'"
    rows = _rows(book[title], formulas)
    _, header = next(islice(rows, position, None))
    return collect(label, header, _under(header, rows), max_rows)


def _under(header: list[str], rows: Iterable[Row]) -> Iterator[Row]:
    """Cells of a sheet cannot slip sideways, so notes to the right of the header are left out."""
    return ((number, cells[: len(header)]) for number, cells in rows)


def _choose_sheet(book: Any, label: str, expected: Expected, wanted: str | None) -> tuple[str, int]:
    """The title of the sheet that holds the table, and how many rows lie above its header."""
    options = []
    for sheet in book.worksheets:
        if sheet.sheet_state != "visible":
            continue
        if found := find_header(list(islice(_rows(sheet), HEADER_SEARCH_ROWS)), expected):
            rank, position = found
            named = rank.matches > 0 and fold(sheet.title) == fold(wanted or "")
            options.append(((named, rank.matches), sheet.title, position))
    if not options:
        raise InputError(f"{label} is empty. It needs a header and at least one row.")
    top = max(score for score, _, _ in options)
    best = [(title, position) for score, title, position in options if score == top]
    if len(best) > 1 and (top[1] or not expected.names):
        titles = ", ".join(f"'{title}'" for title, _ in best)
        rename = f"name the right one '{wanted}', or " if wanted else ""
        raise InputError(
            f"{label} has several sheets that could be the table: {titles}. To choose, {rename}"
            "hide the others, or save the sheet as a file of its own."
        )
    return best[0]


def _rows(sheet: Any, formulas: Any = None) -> Iterator[Row]:
    for view in filter(None, (sheet, formulas)):
        view.reset_dimensions()  # some programs declare a wrong size
    sources = formulas.iter_rows() if formulas else repeat(())
    for number, (row, source) in enumerate(zip(sheet.iter_rows(), sources, strict=False), start=1):
        if number > SHEET_ROWS:
            raise ValueError("more rows than a sheet can have")
        cells = [_text(cell.value) for cell in row]
        for i, cell in enumerate(source):
            if cell.data_type == "f" and row[i].value is None and row[i].data_type == "n":
                cells[i] = UNSAVED_FORMULA
        while cells and not cells[-1]:
            cells.pop()
        yield number, cells


def _text(value: object) -> str:
    if value is None:
        return ""
    if isinstance(value, bool):
        return str(value).lower()
    if isinstance(value, float):
        return spell(value)
    if isinstance(value, datetime.datetime):
        return str(value).removesuffix(" 00:00:00")
    return str(value)


def write_workbook(rows: Iterable[Sequence[Any]], path: Path, label: str) -> None:
    book = openpyxl.Workbook(write_only=True)
    sheet = book.create_sheet()
    try:
        for number, row in enumerate(rows, start=1):
            if number > SHEET_ROWS or len(row) > SHEET_COLUMNS:
                raise InputError(
                    f"Cannot write {label}: a sheet holds at most {SHEET_ROWS:,} rows and "
                    f"{SHEET_COLUMNS:,} columns. Write a .csv file."
                )
            sheet.append([_cell(sheet, value) for value in row])
    except BaseException:
        sheet.close()
        raise
    book.save(path)


def _cell(sheet: Any, value: object) -> Any:
    """Set each type by hand: openpyxl rounds floats to 16 digits and takes ``=x`` for a formula."""
    if value is None or isinstance(value, bool):
        return value
    cell = WriteOnlyCell(sheet, ILLEGAL_CHARACTERS_RE.sub("", str(value)))
    is_float = isinstance(value, float) and math.isfinite(value)
    cell.data_type = "n" if is_float or (isinstance(value, int) and abs(value) < 10**15) else "s"
    return cell
