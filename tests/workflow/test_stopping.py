import pytest

from wavematch.workflow.stopping import why_stop
from wavematch.workflow.wave_settings import WaveSettings


def waves(volumes, last_yield=0.5, relative_variance=0.1, left_out=(), points=20):
    common = {"yield": last_yield, "relative_variance": relative_variance, "left_out": left_out}
    common["yield_points"] = points
    return [{"log10_volume": volume, **common} for volume in volumes]


@pytest.mark.parametrize(
    ("history", "rule"),
    [
        (waves([]), None),
        (waves([-1, None]), "empty"),
        (waves([-1, -2], last_yield=0.95), "yield"),
        (waves([-1, -2], last_yield=1, points=5), None),
        (waves([-1], last_yield=0.95), None),
        (waves([-1, -1.01, -1.02]), "converged"),
        (waves([-1, -1.3, -1.31]), None),
        (waves([-1, -1.01, -1.02], relative_variance=2), None),
        (waves([-1, -1.01, -1.02], left_out=["peak"]), None),
        (waves([-1, -2, -3, -4]), "limit"),
    ],
)
def test_each_rule(history, rule):
    stop = why_stop(history, WaveSettings(), limit=4)
    assert (stop and stop.rule) == rule


def test_only_an_empty_region_stops_a_study_that_must_go_on():
    settings = WaveSettings(stop_early=False)
    assert why_stop(waves([-1, -1, -1], last_yield=1), settings, limit=9) is None
    assert why_stop(waves([-1, None]), settings, limit=9).rule == "empty"
