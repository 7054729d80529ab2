"""Read CSV, TSV and other delimited text."""

import csv
import io
import re
from collections.abc import Iterator
from itertools import chain, islice

from .errors import InputError
from .table_cells import MAX_ROWS, Grid, Row, collect, is_filler, unguard_formula
from .table_encoding import from_code_page, to_utf8
from .table_header import HEADER_SEARCH_ROWS, Expected, find_header
from .table_numbers import looks_numeric

DELIMITERS = (",", ";", "\t", "|", " ")
NO_DELIMITER = "\x1f"
SAMPLE_BYTES = 4_000_000

_OTHER_FORMATS = {
    b"\xd0\xcf\x11\xe0": "an old Excel file (.xls) or a workbook with a password",
    b"\x1f\x8b": "compressed",
    b"PAR1\x15": "a Parquet file",
    b"%PDF": "a PDF file",
    b"{\\rtf": "rich text",
    b"<?xml": "XML",
    b"<html": "a web page",
    b"<!DOCTYPE": "a web page",
}


def read_text(data: bytes, label: str, expected: Expected, max_rows: int) -> Grid:
    kind = next((kind for mark, kind in _OTHER_FORMATS.items() if data.startswith(mark)), None)
    if kind is None:
        data = to_utf8(data, label)
    if kind or b"\0" in data:
        raise InputError(f"{label} is {kind or 'not text'}. Save the table as CSV or xlsx.")
    if data.count(b"\n") > MAX_ROWS + HEADER_SEARCH_ROWS:
        raise InputError(f"{label} has more rows than the limit of {MAX_ROWS:,}. Use fewer.")
    data, certain = from_code_page(data, expected.names)
    if b"\r\r\n" in data:  # a CRLF that passed through Windows' text mode again
        data = data.replace(b"\r\r\n", b"\n")

    delimiter, position = _layout(data, label, expected)
    rows = _rows(data, delimiter, label)
    _, header = next(islice(rows, position, None))
    if delimiter == " " and header[0] == "#":
        header = header[1:]
    first = list(islice(rows, HEADER_SEARCH_ROWS))
    if _has_row_names(header, first, data, delimiter):
        header = ["", *header]

    grid = collect(label, header, chain(first, rows), max_rows)
    grid.delimiter, grid.letters_certain = delimiter, certain
    grid.header = [unguard_formula(name) for name in header]
    for column in grid.columns:
        if column.holds("'"):
            column.blocks = [
                "\0".join(map(unguard_formula, block.split("\0"))) for block in column.blocks
            ]
    return grid


def _lines(data: bytes) -> Iterator[str]:
    return io.TextIOWrapper(io.BytesIO(data), encoding="utf-8", errors="replace", newline="")


def _rows(data: bytes, delimiter: str, label: str) -> Iterator[Row]:
    # The blank line that is added comes out as an empty row unless an open quote swallows it.
    reader = csv.reader(chain(_lines(data), ["\n"]), delimiter=delimiter, skipinitialspace=True)
    number = 0
    cells: list[str] = []
    try:
        for number, cells in enumerate(reader, start=1):
            yield number, cells
    except csv.Error:
        raise InputError(
            f"{label}, row {number + 1}: a cell runs on for over {csv.field_size_limit():,} "
            'characters. Look for a quote (") that is not closed.'
        ) from None
    if cells:
        raise InputError(f'{label}, row {number}: a quote (") is not closed. Close or remove it.')


def _sample(data: bytes, delimiter: str) -> list[Row]:
    """The first rows, as far as this delimiter can make sense of them."""
    rows: list[Row] = []
    try:
        rows.extend(islice(_rows(data[:SAMPLE_BYTES], delimiter, ""), HEADER_SEARCH_ROWS))
    except InputError:
        return rows
    return rows


def _layout(data: bytes, label: str, expected: Expected) -> tuple[str, int]:
    """The delimiter, and how many rows lie above the header."""
    declared = re.match(rb'"?sep=([,;\t| :])"?[,;\t]*[\r\n]', data, re.IGNORECASE)
    options = []
    for preference, delimiter in enumerate([declared[1].decode()] if declared else DELIMITERS):
        rows = _sample(data, delimiter)
        if declared:
            rows[0] = (1, [])
        if found := find_header(rows, expected):
            rank, position = found
            if delimiter != " " or declared or _is_spaced_table(rows[position:]):
                options.append((rank, -preference, delimiter, position))
    if not options:
        for _ in _rows(data[:SAMPLE_BYTES], ",", label):  # raises if a fault hid every row
            pass
        raise InputError(f"{label} is empty. It needs a header and at least one row.")
    rank, _, delimiter, position = max(options)
    if rank.width == 1 and not declared:
        delimiter = _one_column_delimiter(data, position, label)
    return delimiter, position


def _is_spaced_table(rows: list[Row]) -> bool:
    """Spaces are in every title, so they separate columns only above rows of as many values."""
    header, *below = [[cell for cell in cells if cell not in ("", "#")] for _, cells in rows[:6]]
    below = [cells for cells in below if cells]
    return bool(below) and (
        any(map(looks_numeric, below[0]))
        and all(len(cells) - len(header) in (0, 1) for cells in below)
    )


def _one_column_delimiter(data: bytes, position: int, label: str) -> str:
    """Under a header of one name, a comma is a decimal comma unless it follows R's row names."""
    lines = [line.strip() for line in islice(_lines(data), position + 1, HEADER_SEARCH_ROWS)]
    lines = [line for line in lines if line]
    if lines and (named := re.match(r'"[^"]*"([,;\t ])\S', lines[0])):
        return named[1]
    counted = [re.match(rf"{i}([,;\t ])\S", line) for i, line in enumerate(lines, start=1)]
    if len(lines) > 1 and counted[0] and all(counted):
        if all(re.fullmatch(r"\d+,\d+", line) for line in lines):
            raise InputError(
                f"{label}, row {position + 2}: '{lines[0]}' could have a decimal comma, "
                "or be a row number and a value. Use decimal points, or leave out the row numbers."
            )
        return counted[0][1]
    return NO_DELIMITER


def _has_row_names(header: list[str], rows: list[Row], data: bytes, delimiter: str) -> bool:
    """R's ``write.table`` starts each row with a name, and gives that column no header cell."""
    filled = [(number, cells) for number, cells in rows if not is_filler(cells)]
    if not any(cells[-1].strip() for _, cells in filled):
        return False
    names = [cells[0] for _, cells in filled]
    if any(len(cells) != len(header) + 1 for _, cells in filled) or len(set(names)) < len(names):
        return False
    first = filled[0][0]
    if all(line.startswith('"') for line in islice(_lines(data), first - 2, first)):
        return True
    if delimiter == "," and all(cells[1].isdigit() for _, cells in filled):
        return False  # as likely a first column with decimal commas
    if "name" not in map(str.lower, header) and all(map(str.isidentifier, names)):
        return delimiter != "," and all(looks_numeric(cells[1]) for _, cells in filled)
    return len(names) > 1 and names == [str(i + 1) for i in range(len(names))]
