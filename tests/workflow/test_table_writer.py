"""Writing tables."""

import csv
import errno
import os
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import openpyxl
import pandas as pd
import pytest

from wavematch.workflow.errors import InputError, WavematchError
from wavematch.workflow.tables import atomic_write, check_writable, read_table, write_table

SMALL = pd.DataFrame({"β": [-0.5, np.nan], "ruled_out": [True, False]})
SMALL_CSV = "β,ruled_out\n-0.5,true\n,false\n"
TEXTS = ["=1+1", "+a", "-b", "@c", "'=d", "'e", "-1.5", 'say "a, b"', "two\nlines", "#REF!"]


@pytest.mark.parametrize("suffix", [".csv", ".tsv", ".xlsx"])
def test_round_trip_is_exact(tmp_path, suffix):
    rng = np.random.default_rng(1)
    numbers = rng.normal(size=200) * 10.0 ** rng.integers(-300, 300, 200)
    numbers[:2] = 1.234, 0.1 + 0.2
    frame = pd.DataFrame({"=x": numbers, "prev/male": TEXTS * 20, "n": 2**62 + np.arange(200)})
    out = tmp_path / f"out{suffix}"
    write_table(iter([frame[:50], frame[50:]]), out)
    table = read_table(out, expect=["=x"])
    assert table.columns == list(frame)
    np.testing.assert_array_equal(table.numbers("=x"), numbers)
    assert table.text("prev/male") == TEXTS * 20
    assert table.text("n")[1] == str(2**62 + 1)


def test_no_cell_is_a_formula(tmp_path):
    frame = pd.DataFrame({"=x": ["=1+1", "-1.5", "-1+2"], "y": [-1.0, -2.0, -3.0]})
    write_table(frame, tmp_path / "out.csv")
    with open(tmp_path / "out.csv", newline="") as file:
        rows = list(csv.reader(file))
    assert rows == [["'=x", "y"], ["'=1+1", "-1.0"], ["-1.5", "-2.0"], ["'-1+2", "-3.0"]]
    write_table(frame, tmp_path / "out.xlsx")
    sheet = openpyxl.load_workbook(tmp_path / "out.xlsx").active
    assert [cell.data_type for cell in sheet["A"]] == ["s"] * 4
    assert sheet["B2"].value == -1


def test_later_frames_are_aligned_by_name(tmp_path):
    write_table([SMALL, pd.DataFrame({"ruled_out": [True]})], tmp_path / "out.csv")
    assert (tmp_path / "out.csv").read_bytes() == (SMALL_CSV + ",true\n").encode()


def test_standard_output(capfd):
    write_table(SMALL, None)
    write_table(SMALL, "/dev/stdout")
    assert capfd.readouterr().out == SMALL_CSV * 2


def test_pipe(tmp_path):
    pipe = tmp_path / "pipe"
    os.mkfifo(pipe)
    with ThreadPoolExecutor(1) as pool:
        received = pool.submit(pipe.read_bytes)
        write_table(SMALL, pipe)
    assert received.result() == SMALL_CSV.encode()


@pytest.mark.parametrize("name", ["out.csv", "out.xlsx"])
def test_a_failure_leaves_the_old_file(tmp_path, name):
    def frames():
        yield SMALL
        raise KeyboardInterrupt

    out = tmp_path / name
    out.write_text("old")
    with pytest.raises(KeyboardInterrupt):
        write_table(frames(), out)
    assert out.read_text() == "old"
    assert list(tmp_path.iterdir()) == [out]


def test_links_and_rights_survive(tmp_path):
    real, link = tmp_path / "real.html", tmp_path / "link.html"
    real.touch(0o600)
    link.symlink_to(real)
    with atomic_write(link) as temporary:
        temporary.write_text("new")
    assert real.read_text() == "new"
    assert real.stat().st_mode & 0o777 == 0o600


def test_full_disk(tmp_path):
    with pytest.raises(WavematchError, match="Free some space"), atomic_write(tmp_path / "a"):
        raise OSError(errno.ENOSPC, "No space left on device")


@pytest.mark.parametrize(
    ("name", "cause"),
    [
        ("", "is a folder"),
        ("absent/out.csv", "does not exist"),
        ("out.parquet", r"\.csv, \.tsv or \.xlsx"),
        pytest.param("x" * 300, "too long", id="long name"),
    ],
)
def test_unwritable_places(tmp_path, name, cause):
    with pytest.raises(InputError, match=cause):
        check_writable(tmp_path / name)
    assert not list(tmp_path.iterdir())
