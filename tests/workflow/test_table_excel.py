"""Reading workbooks."""

import datetime
import zipfile

import openpyxl
import pytest

from wavematch.workflow import table_excel
from wavematch.workflow.errors import InputError
from wavematch.workflow.tables import read_table

NAMES = ["a", "b"]


@pytest.fixture
def workbook(tmp_path):
    def workbook(**sheets):
        book = openpyxl.Workbook()
        book.remove(book.active)
        for title, rows in sheets.items():
            sheet = book.create_sheet(title)
            for row in rows:
                sheet.append(row)
        book.save(tmp_path / "book.xlsx")
        return tmp_path / "book.xlsx"

    return workbook


def test_the_table_is_found_on_its_sheet(workbook):
    rows = [["Title"], [], [None, "A", "b "], [None, 1.125, "0,5", None, "note"], [], [None, 2, 3]]
    table = read_table(workbook(Notes=[["Read me"]], Data=rows), expect=NAMES)
    assert table.columns == ["A", "b"]
    assert table.matrix(NAMES).tolist() == [[1.125, 0.5], [2, 3]]
    assert table.where(1).endswith("book.xlsx, sheet 'Data', row 6")


def test_sheets_that_tie_are_refused_unless_one_is_named(workbook):
    path = workbook(Old=[NAMES, [1, 2]], Targets=[NAMES, [3, 4]])
    with pytest.raises(InputError, match=r"several sheets.*'Old', 'Targets'"):
        read_table(path, expect=NAMES)
    assert read_table(path, expect=NAMES, sheet="targets").numbers("a").tolist() == [3]


@pytest.mark.parametrize(
    ("cell", "cause"),
    [
        ("#REF!", "spreadsheet error"),
        ("=A2*2", "result was not saved"),
        (datetime.date(2024, 5, 1), "date"),
        (True, "not a number"),
        ("1,500", "could mean 1500"),
    ],
)
def test_cells_that_are_not_numbers(workbook, cell, cause):
    table = read_table(workbook(Data=[NAMES, [0.5, cell]]), expect=NAMES)
    with pytest.raises(InputError, match=f"row 2, column 'b'.*{cause}"):
        table.numbers("b", missing_ok=True)


def test_text_with_thousands_points_beside_true_numbers(workbook):
    path = workbook(Data=[["a"], ["1.500"], ["1.234,5"], [1.125]])
    assert read_table(path, expect=["a"]).numbers("a").tolist() == [1500, 1234.5, 1.125]


def test_damaged_workbook(workbook):
    path = workbook(Data=[NAMES, [1, 2]])
    path.write_bytes(path.read_bytes()[:2000])
    with pytest.raises(InputError, match="damaged"):
        read_table(path, expect=NAMES)


def test_unpacked_size_is_limited(workbook, monkeypatch):
    path = workbook(Data=[NAMES, [1, 2]])
    with zipfile.ZipFile(path, "a", zipfile.ZIP_DEFLATED) as archive:
        archive.writestr("xl/worksheets/sheet2.xml", b" " * 2_000_000)
    monkeypatch.setattr(table_excel, "MAX_UNPACKED_BYTES", 1_000_000)
    with pytest.raises(InputError, match="unpacks to more than the limit of 1 MB"):
        read_table(path, expect=NAMES)
