"""Labels and ticks. The figures themselves are tested with the report, on the same studies."""

import numpy as np
import pytest

import wavematch
from wavematch.reporting import drawing
from wavematch.reporting.lettering import label, number


@pytest.mark.filterwarnings("error")
def test_any_name_is_drawn_as_it_is_written():
    names = ["$x^$", "$\\nosuch$", "_hidden", "β", "感染率", "\U0010fffd", "long" * 50]
    figure, panels = drawing.panels(names)
    drawing.name_ticks(panels[0].yaxis, names, 12)
    assert drawing.finish(figure)._repr_png_().startswith(b"\x89PNG")
    assert [axes.get_title() for axes in panels[:4]] == names[:4]


@pytest.mark.parametrize("length", [1, 20, 21, 39, 40, 41, 200])
def test_a_label_fits_and_keeps_both_ends(length):
    name = ("a_rate_of_" * 20)[: length - 1] + "Z"
    lines = label(name, 20, 2).split("\n")
    assert len(lines) <= 2
    assert max(map(len, lines)) <= 20
    assert (lines[0][0], lines[-1][-1]) == (name[0], "Z")
    assert ("".join(lines) == name) == (length <= 40)


@pytest.mark.parametrize("log", [False, True])
@pytest.mark.parametrize(
    "span", [(1003.995, 1004.005), (1e-5, 1e3), (0.11, 0.95), (3.1e-7, 3.102e-7), (2e8, 9e9)]
)
def test_ticks_are_few_distinct_and_exact(span, log):
    ticks = drawing.RoundTicks(4, log).tick_values(*span)
    assert 2 <= len(ticks) <= 5
    assert span[0] * (1 - 1e-9) <= ticks[0] < ticks[-1] <= span[1] * (1 + 1e-9)
    np.testing.assert_allclose([float(number(tick)) for tick in ticks], ticks, rtol=1e-11)
    assert max(len(number(tick)) for tick in ticks) <= 9


def test_a_figure_needs_a_result_or_a_store(tmp_path):
    with pytest.raises(wavematch.InputError, match="a result or the path of a store"):
        wavematch.figures.volume(3)
    with pytest.raises(wavematch.InputError, match="no store"):
        wavematch.figures.volume(tmp_path / "missing")
