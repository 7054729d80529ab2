"""Reading delimited text and DataFrames."""

import numpy as np
import pandas as pd
import pytest

from wavematch.workflow import tables
from wavematch.workflow.errors import InputError
from wavematch.workflow.tables import read_table

NAMES = ["β", "I[10]"]
CLEAN = "β,I[10]\n0.25,1200\n-1.125,7\n"
VALUES = [[0.25, 1200], [-1.125, 7]]


@pytest.fixture
def read(tmp_path):
    def read(content, expect=("a", "b"), **options):
        path = tmp_path / "runs.csv"
        path.write_bytes(content.encode() if isinstance(content, str) else content)
        return read_table(path, expect=expect, **options)

    return read


FORMS = {
    **{
        encoding: CLEAN.encode(encoding)
        for encoding in ("utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32", "cp1253")
    },
    "crlf": CLEAN.replace("\n", "\r\n"),
    "cr": CLEAN.replace("\n", "\r"),
    "tabs": CLEAN.replace(",", "\t"),
    "decimal commas": "β;I[10]\n0,25;1200\n-1,125;7\n",
    "quoted decimal commas": 'β,I[10]\n"0,25",1200\n"-1,125",7\n',
    "thousands commas": 'β,I[10]\n0.25,"1,200"\n-1.125,7\n',
    "thousands points": "β;I[10]\n0,25;1.200,0\n-1,125;7\n",
    "thousands spaces": "β;I[10]\n0,25;1\u00a0200\n−1,125;7\n",
    "fortran": "β I[10]\n  2.5D-01  1.2D+03\n -1.125   7\n",
    "sep line": "sep=|\n" + CLEAN.replace(",", "|"),
    "title": "Runs for β and I[10], May; draft\n\n" + CLEAN,
    "padded title": "β,\n,\n" + CLEAN + ",\n",
    "empty rows": "\n" + CLEAN.replace("\n", "\n\n \n"),
    "comments": "# made by hand\n" + CLEAN + "# the end\n",
    "case and spaces": " Β , i [10] \n0.25 , 1200\n-1.125, 7\n",
    "trailing commas": "β,I[10]\n0.25,1200,\n-1.125,7,\n",
    "joined files": "\ufeffβ,I[10]\n0.25,1200\n\ufeffβ,I[10]\n-1.125,7\n",
    "write.csv": '"","β","I.10."\n"1",0.25,1200\n"2",-1.125,7\n',
    "write.csv2": '"";"β";"I.10."\n"1";0,25;1200\n"2";-1,125;7\n',
    "write.table": '"β" "I.10."\n"4" 0.25 1200\n"9" -1.125 7\n',
    "write.table unquoted": "β\tI.10.\n1\t0.25\t1200\n2\t-1.125\t7\n",
    "pandas index, twice": ",Unnamed: 0,β,I[10]\n0,0,0.25,1200\n1,1,-1.125,7\n",
    "savetxt": "# β I[10]\n2.5e-01 1.2e+03\n-1.125e+00 7e+00\n",
    "savetxt commas": "# β,I[10]\n0.25,1200\n-1.125,7\n",
}


@pytest.mark.parametrize("form", FORMS)
def test_each_form_reads_as_the_clean_file(read, form, caplog):
    table = read(FORMS[form], NAMES)
    assert table.matrix(NAMES).tolist() == VALUES
    assert len(table.columns) == 2
    assert not caplog.records


@pytest.mark.parametrize(
    "content",
    [
        "a\n0.5\n1.25\n",
        "a\n0,5\n1,25\n",
        "My points, final\na\n0,5\n\n1,25\n",
        'a\n"0,5"\n"1,25"\n',
        "a;\n0,5;\n1,25;\n",
        '"a"\n"1" 0.5\n"2" 1.25\n',
        '"a"\n"1",0.5\n"2",1.25\n',
        "a\n1,0.5\n2,1.25\n",
    ],
)
def test_one_column(read, content):
    assert read(content, ["a"]).numbers("a").tolist() == [0.5, 1.25]


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ('a,b\n1,2\n\n"1,234",3\n', r"runs.csv, row 4, column 'a': '1,234' could mean 1234"),
        ("a;b\n1,234;2\n", "'1,234' could mean"),
        ("a;b\n1.234;2\n", "'1.234' could mean"),
        ("a\tb\n1.234\t0,5\n", "'1.234' could mean"),
        ("a\n1,5\n2,7\n", "decimal comma, or be a row number"),
        ("a,b\n0,5,3\n0,7,4\n", "row 2 has 3 cells, but the header has 2"),
        ("a,b\n1,5,3\n2,7,4\n", "row 2 has 3 cells"),
        ("Title\n\na,b\n1,NA\n", "row 4, column 'b': 'NA' has no value"),
        ("a,b\n1\n", "column 'b': the cell has no value"),
        ("a,b\n1,Inf\n", "not finite"),
        ("a,b\n1,12%\n", "percentage"),
        ("a,b\n1,#DIV/0!\n", "spreadsheet error"),
        ("a,b\n1,05-Jan\n", "date"),
        ("a,b\n1,1_0\n", "not a number"),
        ("a,b\n1,10²\n", "not a number"),
        ('a,b\n1,2\n3,"4\n5,6\n', "row 3: a quote"),
        ("a,b,a\n1,2,3\n", "2 columns named 'a'"),
        ("id,a,b\nx,1,2\ny,3,4\nTotal,4,6\n", "row 4 adds up the rows above"),
        ("1,2\n3,4\n", "no header"),
        ("a,b\n", "no rows"),
        ("\n\n", "is empty"),
        (b"\xd0\xcf\x11\xe0\xa1\xb1", "old Excel file"),
        (b"\x01\x00\x00\x00\x02\x03\x04", "not text"),
        (b"\xff\xfea\x00,", "UTF-16 but is damaged"),
    ],
)
def test_faults_are_named(read, content, message):
    with pytest.raises(InputError, match=message):
        read(content).matrix(["a", "b"])


def test_a_real_row_may_be_called_total(read):
    assert len(read("id,a,b\nx,1,2\ny,3,4\ntotal,4,5\n")) == 3


def test_missing_values(read):
    table = read("a,b\n1,NA\n2,\n3,#N/A\n4,NaN\n5,-Inf\n6,0.5\n")
    np.testing.assert_array_equal(table.numbers("b", missing_ok=True), [np.nan] * 5 + [0.5])


def test_rows_are_counted_across_blocks(read):
    with pytest.raises(InputError, match="row 60002, column 'b': 'x'"):
        read("a,b\n" + "1,2\n" * 60_000 + "1,x\n").numbers("b")


def test_names_that_differ_in_case_are_not_confused(read):
    both = read("R,r\n1,2\n", ["r", "R"])
    assert both.matrix(["r", "R"]).tolist() == [[2, 1]]
    assert read("R,x\n1,2\n", ["r", "R"]).find("r") is None
    assert read("AB,x\n1,2\n", ["Ab", "aB"]).find("Ab") is None
    assert read("x_11,y\n1,2\n", ["x_1_1", "y"]).find("x_1_1") is None


def test_synonyms(read):
    options = {"expect": ["min"], "synonyms": {"min": ["lower", "low"]}}
    assert read("x,Lower\n1,2\n", **options).find("min") == "Lower"
    assert read("min,lower\n1,2\n", **options).find("min") == "min"
    with pytest.raises(InputError, match="unclear whether 'low' or 'lower'"):
        read("low,lower\n1,2\n", **options).numbers("min")


def test_all_missing_columns_are_listed(read):
    names = ["beta", "gamma", "mu"]
    with pytest.raises(InputError) as caught:
        read("Title\nbetta;mu (1/day)\n0,5;2\n", names).require(names)
    assert "'beta' (did you mean 'betta'?), 'gamma', 'mu' (did you mean 'mu (1/day)'?)" in str(
        caught.value
    )


def test_a_guessed_code_page_is_never_silent(read, caplog):
    assert read("a,b\ndécès,1\n".encode("cp1252")).names("a") == ["décès"]
    assert "Windows-1252" in caplog.text
    with pytest.raises(InputError, match=r"row 2.*not UTF-8"):
        read("a,b\nβ1,1\n".encode("cp1253")).names("a")


def test_extra_columns_pass_through(read):
    table = read(
        "id,a,n,gap,seed,note,code\n007,0.5,1,NA,12345678901234567891,x y,1_2\n010,1,2,3,2,NA,1_3\n"
    )
    frame = table.frame()
    assert frame["id"].tolist() == ["007", "010"]
    assert frame["seed"].tolist() == ["12345678901234567891", "2"]
    assert frame["note"].tolist() == ["x y", "NA"]
    assert frame["code"].tolist() == ["1_2", "1_3"]
    assert [str(frame[name].dtype) for name in ("a", "n", "gap")] == ["float64", "int64", "Int64"]
    assert [table.is_numeric(name) for name in ("a", "gap", "note")] == [True, True, False]


def test_dataframes():
    frame = pd.DataFrame(
        {" A ": [0.1, 0.2], "b": ["1.125", "x"], "c": pd.array([1, None]), "d": [True, False]},
        index=[10, 20],
    )
    table = read_table(frame, expect=["a", "b"])
    assert table.numbers("a").tolist() == [0.1, 0.2]
    assert np.isnan(table.numbers("c", missing_ok=True)[1])
    assert not table.is_numeric("d")
    assert table.frame()["d"].tolist() == [True, False]
    with pytest.raises(InputError, match="the DataFrame, row 20, column 'b': 'x'"):
        table.numbers("b")


def test_wide_tables(read):
    names = [f"I[{i}]" for i in range(6000)]
    header = ",".join(f"I.{i}." for i in range(6000))
    table = read(header + ("\n" + ",".join(map(str, range(6000)))) * 3, names)
    np.testing.assert_array_equal(table.matrix(names)[2], np.arange(6000))


def test_limits(read, monkeypatch):
    with pytest.raises(InputError, match="more rows than the limit of 2"):
        read("a\n1\n2\n3\n", max_rows=2)
    with pytest.raises(InputError, match="50,001 columns"):
        read("a," * 50_000 + "b\n1\n")
    monkeypatch.setattr(tables, "MAX_FILE_BYTES", 5)
    with pytest.raises(InputError, match="larger than the limit"):
        read("a,b\n1,2\n")


def test_wrong_paths(read, tmp_path):
    read("a\n1\n")
    with pytest.raises(InputError, match=r"Did you mean .*runs\.csv"):
        read_table(tmp_path / "run.csv", expect=[])
    with pytest.raises(InputError, match="is a folder"):
        read_table(tmp_path, expect=[])
