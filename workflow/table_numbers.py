"""Numbers as people and spreadsheets spell them."""

import math
import re
import unicodedata
from collections.abc import Sequence
from functools import cached_property
from itertools import islice

import numpy as np
from numpy.typing import NDArray

from .table_cells import Cells, trim

MISSING = frozenset(
    ("", "na", "n/a", "#n/a", "<na>", "nan", "-nan", "null", "none", "missing", "-", "–", "—", ".")
)
UNSAVED_FORMULA = "#FORMULA!"

_SPREADSHEET_ERROR = re.compile(r"#[A-Z/0]+[!?]|#{3,}|Err:\d+")
_DATE = re.compile(
    r"\d{1,4}([-/.])\d\d?\1\d{2,4}\b|\d\d?[- ][A-Za-z]{3}\b|[A-Za-z]{3}-\d\d|\d+:\d\d"
)
_NUMERIC = re.compile(r"\s*[+\-−]?[.,]?\d[\d.,]*([eEdD][+-]?\d+)?\s*")
_SPACED = re.compile(r"[+-]?\d{1,3}([ '’]\d{3})+([.,]\d+)?")
_EXPONENT = r"(?:[eE][+-]?\d+)?"
_EITHER = re.compile(r"[+-]?[1-9]\d{0,2}[.,]\d{3}")
# By decimal mark: a number without and with thousands separators.
_SIMPLE = {mark: re.compile(rf"[+-]?(?:\d+[{mark}]?\d*|[{mark}]\d+){_EXPONENT}") for mark in ".,"}
_GROUPED = {
    ".": re.compile(r"[+-]?[1-9]\d{0,2}(?:(?:,\d\d)*,\d{3})+(?:\.\d*)?"),
    ",": re.compile(r"[+-]?[1-9]\d{0,2}(?:\.\d{3})+(?:,\d*)?"),
}


class BadNumber(Exception):
    """A cell that is not a usable number. ``numeric`` says that it was meant as one."""

    def __init__(self, cause: str, *, numeric: bool = False) -> None:
        super().__init__(cause)
        self.numeric = numeric
        self.position = 0


def looks_numeric(cell: str) -> bool:
    return _NUMERIC.fullmatch(cell) is not None


def spell(number: float) -> str:
    """A number as text that :class:`NumberReader` cannot take for thousands."""
    text = repr(number)
    return f"{text}0" if _EITHER.fullmatch(text) else text


def _tidy(cell: str) -> str:
    text = trim(cell)
    if not text.isascii():
        # Wide digits and odd spaces are made plain, but 10² must not become 102.
        text = "".join(
            letter
            if unicodedata.category(letter) == "No"
            else unicodedata.normalize("NFKC", letter)
            for letter in text
        )
        text = re.sub("[−–]", "-", text)
    if _SPACED.fullmatch(text):
        return re.sub("[ '’]", "", text)
    return re.sub(r"(?<=\d)[dD](?=[+-]\d+$)", "e", text)  # Fortran's 1.0D+03


def _evidence(column: Cells) -> set[str]:
    """The decimal marks that a column's cells prove; with the other, if it parts thousands."""
    marks = set()
    proofs = 0
    for cell in islice(column, 20_000):
        if proofs == 50:
            break
        text = _tidy(cell)
        if _EITHER.fullmatch(text) or text.lower() in MISSING:
            continue
        fitting = [m for m in ".," if _SIMPLE[m].fullmatch(text) or _GROUPED[m].fullmatch(text)]
        if not fitting:
            return set()
        if len(fitting) == 1:
            proofs += 1
            marks.add(fitting[0])
            if fitting == [","] and "." in text:
                marks.add(",.")
            elif fitting == ["."] and "," in text:
                marks.add(".,")
    return marks


class NumberReader:
    """Reads the columns of one table, whose other numbers tell what ``1,234`` means."""

    def __init__(self, columns: Sequence[Cells], delimiter: str | None) -> None:
        self._columns = columns
        self._delimiter = delimiter

    @cached_property
    def _table_evidence(self) -> set[str]:
        return set().union(*map(_evidence, self._columns))

    @cached_property
    def _points_are_decimal(self) -> bool:
        if any("," in _evidence(column) for column in self._columns if column.holds(",")):
            return False
        return self._delimiter != ";" or any("." in _evidence(column) for column in self._columns)

    def read(self, column: Cells) -> NDArray[np.float64]:
        """NaN where a cell is missing. Raises :class:`BadNumber` at the first other fault."""
        parts: list[NDArray[np.float64]] = []
        evidence: set[str] | None = None
        for block in column.blocks:
            values = self._read_plain(block)
            if values is None:
                if evidence is None:
                    evidence = self._evidence_for(column)
                values = self._read_spelt(block, evidence, sum(map(len, parts)))
            parts.append(values)
        return np.concatenate(parts)

    def _evidence_for(self, column: Cells) -> set[str]:
        if not column.holds(",") and self._points_are_decimal:
            return {"."}
        evidence = _evidence(column) or self._table_evidence
        if self._delimiter is None and ".," not in evidence:
            return evidence - {"."}  # cells that hold true numbers say nothing of typed text
        return evidence

    def _read_plain(self, block: str) -> NDArray[np.float64] | None:
        """Read a block at once if it has one kind of decimal mark and nothing ambiguous."""
        if "_" in block:
            return None
        if "," in block:
            if "." in block or _has_thousand(block, ","):
                return None
            return _floats(block.replace(",", "."))
        if not self._points_are_decimal and _has_thousand(block, "."):
            return None
        return _floats(block)

    def _read_spelt(self, block: str, evidence: set[str], start: int) -> NDArray[np.float64]:
        if evidence == {","} and "." not in block and "_" not in block:
            values = _floats(block.replace(",", "."))
            if values is not None:
                return values
        cells = block.split("\0")
        values = np.empty(len(cells))
        for i, cell in enumerate(cells):
            try:
                values[i] = self._number(_tidy(cell), evidence)
            except BadNumber as error:
                error.position = start + i
                raise
        return values

    def _number(self, text: str, evidence: set[str]) -> float:
        if text.lower() in MISSING:
            return math.nan
        if _EITHER.fullmatch(text):
            return self._either(text, evidence)
        for mark, separator in (".,", ",."):
            if _SIMPLE[mark].fullmatch(text) or _GROUPED[mark].fullmatch(text):
                return float(text.replace(separator, "").replace(mark, "."))
        if text.lower().lstrip("+-") in ("inf", "infinity") and text[1] not in "+-":
            return float(text)
        raise _diagnose(text)

    def _either(self, text: str, evidence: set[str]) -> float:
        """Read ``1,234`` or ``1.234``, where the mark may be decimal or between thousands."""
        fraction, whole = text.replace(",", "."), re.sub("[.,]", "", text)
        decimal = evidence & {".", ","}
        if "," in text:
            if decimal == {","}:
                return float(fraction)
            if decimal == {"."} and (self._delimiter != ";" or ".," in evidence):
                return float(whole)
        elif decimal == {"."} or (self._delimiter is None and not decimal):
            return float(fraction)
        elif decimal == {","} and ",." in evidence:
            return float(whole)
        raise BadNumber(
            f"could mean {whole} or a number near {float(fraction):.1f}. Write {whole} without a "
            f"separator, or add a zero to the fraction, as in {text}0",
            numeric=True,
        )


def _has_thousand(block: str, mark: str) -> bool:
    """Whether any cell may be one like ``1,234``."""
    return re.search(rf"\{mark}\d\d\d(?!\d)", block) is not None


def _floats(block: str) -> NDArray[np.float64] | None:
    """The quick way, for cells that are blank, NA or as Python reads them."""
    cells = block.split("\0")
    try:
        return np.fromiter(map(float, cells), np.float64, len(cells))
    except ValueError:
        pass
    try:
        return np.array(["nan" if cell in ("", "NA") else cell for cell in cells], dtype=np.float64)
    except ValueError:
        return None


def _diagnose(text: str) -> BadNumber:
    if text == UNSAVED_FORMULA:
        return BadNumber(
            "stands for a formula whose result was not saved. Open the workbook in a spreadsheet "
            "and save it again",
            numeric=True,
        )
    if _SPREADSHEET_ERROR.fullmatch(text):
        return BadNumber("is a spreadsheet error. Mend the cell", numeric=True)
    if text.endswith("%") and looks_numeric(text[:-1]):
        return BadNumber(
            "is a percentage, which could mean two things. Write a plain number in the "
            "simulator's units",
            numeric=True,
        )
    if text.startswith("="):
        return BadNumber("is a formula. Write its result")
    if _DATE.match(text):
        return BadNumber(
            "is a date or a time. If a spreadsheet made it from a number, format the cell as a "
            "number and type it again"
        )
    return BadNumber("is not a number. Write a plain number, without units or notes")
