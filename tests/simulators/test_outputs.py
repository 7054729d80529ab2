from decimal import Decimal

import numpy as np
import pandas as pd
import pytest

from wavematch.simulators.outputs import OutputError, Requirements, expand, flatten, tabulate
from wavematch.simulators.protocol import Status


def named(result):
    layout, values = flatten(result)
    return dict(zip(expand(layout), values, strict=True))


def test_numbers_and_series_of_every_usual_kind_are_flattened():
    result = {
        "int": 1,
        "bool": np.True_,
        "small": np.uint8(3),
        "no_dimensions": np.array(4.0),
        "decimal": Decimal("5.5"),
        "list": [6, 7.5],
        "strided": np.arange(4)[::-2],
        "pandas": pd.Series([8, 9], index=["a", "b"]),
        "empty": [],
    }
    assert named(result) == {
        **{"int": 1, "bool": 1, "small": 3, "no_dimensions": 4, "decimal": 5.5},
        **{"list[0]": 6, "list[1]": 7.5, "strided[0]": 3, "strided[1]": 1},
        **{"pandas[0]": 8, "pandas[1]": 9},
    }


def test_a_pandas_series_or_frame_serves_as_the_mapping():
    assert named(pd.Series({"a": 1.0})) == {"a": 1}
    assert named(pd.DataFrame({"I": [1, 2]})) == {"I[0]": 1, "I[1]": 2}


@pytest.mark.parametrize(
    "value",
    [[1, None], [1, pd.NA], pd.Series([1, None], dtype="Int64"), np.ma.array([1, 2], mask=[0, 1])],
)
def test_absent_elements_are_nan(value):
    np.testing.assert_equal(named({"I": value}), {"I[0]": 1, "I[1]": np.nan})


@pytest.mark.parametrize(
    ("result", "message"),
    [
        (None, "returned None, not a dict"),
        ([1.0], "type list, not a dict"),
        ({1: 2.0}, "named by text"),
        ({"a": "1.5"}, "output a must be a number"),
        ({"a": 1j}, "output a must be a number"),
        ({"a": {"b": 1}}, "output a must be a number"),
        ({"a": [[1], [1, 2]]}, "output a must be a number"),
        ({"a": np.ones((2, 3))}, r"shape \(2, 3\)"),
        ({"a": [1], "a[0]": 2}, "same name"),
        ({"a": np.zeros(1_000_001)}, "at most 1,000,000"),
    ],
)
def test_anything_else_is_explained(result, message):
    with pytest.raises(OutputError, match=message):
        flatten(result)


def test_runs_with_different_outputs_share_one_table():
    results = [{"a": 1, "I": [2, 3]}, {}, {"I": [4, 5, 6], "a": 7}, {"I[0]": 8}]
    layouts, rows = zip(*map(flatten, results), strict=True)
    names, table = tabulate(layouts, [row.tobytes() for row in rows])
    assert names == ("a", "I[0]", "I[1]", "I[2]")
    nan = np.nan
    np.testing.assert_equal(table, [[1, 2, 3, nan], [nan] * 4, [7, 4, 5, 6], [nan, 8, nan, nan]])


@pytest.mark.parametrize(
    ("result", "status", "reason"),
    [
        ({"peak": 1, "I": [np.nan, 2], "other": np.inf}, Status.OK, ""),
        ({"peak": np.inf, "I": [1, np.nan]}, Status.NAN, "peak is inf, I[1] is nan"),
        (
            {"Peak": 1, "I": [1, 2]},
            Status.MISSING,
            "no output peak; the run returned Peak, I[0] to I[1]; did you mean Peak?",
        ),
        (
            {"peak": 1, "I": [1]},
            Status.MISSING,
            "no output I[1]; the run returned peak, I[0] to I[0]",
        ),
    ],
)
def test_only_required_outputs_decide_the_status(result, status, reason):
    assert Requirements(["peak", "I[1]"]).judge(*flatten(result)) == (status, reason)
