"""The course of a study whose cuts rest on the network."""

import numpy as np
import pytest

import wavematch
from wavematch.workflow.phases import Phase, phase_after
from wavematch.workflow.plan import usual_size, wave_goal, wave_size
from wavematch.workflow.stopping import why_stop

USUAL = {
    "network": True,
    "yield": 0.3,
    "relative_variance": 0.1,
    "left_out": [],
    "imported": False,
    "deterministic": False,
}


def waves(*kept, closing=None, **changes):
    """Summaries of waves that each keep a share of the region before them."""
    volumes = enumerate(np.cumsum(np.log10(kept)), 1)
    return [USUAL | changes | {"log10_volume": v, "closing": n == closing} for n, v in volumes]


def study(size=None, **settings):
    bundled = wavematch.load_study("mukwano")
    return wavematch.Study(
        simulator=lambda parameters, rng: {},
        parameters=dict(list(bundled.to_dict()["parameters"].items())[:size]),
        targets={"y": {"value": 0, "sd": 1}},
        waves=settings,
    )


@pytest.mark.parametrize(
    ("earlier", "phase"),
    [
        (waves(), Phase.SEARCH),
        (waves(0.1, 0.3), Phase.SEARCH),
        (waves(0.1, 0.4, 0.55, 0.55), Phase.APPROACH),
        (waves(0.1, 0.7), Phase.CLOSE),
        (waves(0.1, 0.4, 0.4, 0.4, 0.4), Phase.CLOSE),
        (waves(0.4, 0.4, 0.4, 0.4, 0.1), Phase.APPROACH),
        (waves(*[0.1] * 10, 0.4), Phase.APPROACH),
        (waves(*[0.1] * 11, 0.4), Phase.CLOSE),
        (waves(0.1, 0.7, network=False), Phase.APPROACH),
        (waves(0.1, 0.7, relative_variance=2), Phase.APPROACH),
        (waves(0.1, 0.7, left_out=["peak"]), Phase.APPROACH),
        (waves(0.1, 0.7, 0.1, closing=3), Phase.CHECK),
        (waves(0.1, 0.7, 0.1, 0.99, closing=3), Phase.BEYOND),
    ],
)
def test_only_a_settled_region_with_sure_emulators_is_closed(earlier, phase):
    assert phase_after(earlier) == phase


@pytest.mark.parametrize(
    ("kept", "closes"),
    [
        ((0.7,), False),
        ((0.1, 0.7), False),
        ((0.1, 0.7, 0.1, 0.7), False),
        ((0.4, 0.4, 0.4, 0.1, 0.4), False),
        ((0.1, 0.4, 0.7), True),
        ((0.1, 0.4, 0.4, 0.4, 0.4), True),
        ((*[0.1] * 11, 0.4), True),
    ],
)
def test_with_a_discrepancy_share_one_slow_wave_is_not_enough_to_close(kept, closes):
    assert wave_goal(study(), waves(*kept)).closing
    sharing = study(discrepancy_share=0.1)
    assert wave_goal(sharing, waves(*kept)).closing == closes
    assert (wave_size(sharing, waves(*kept)).points > wave_size(sharing, []).points) == closes


def test_the_closing_wave_outweighs_the_earlier_ones_unless_the_study_sets_its_points():
    earlier, usual = waves(0.1, 0.1, 0.7), wave_size(study(), []).points
    assert wave_size(study(), earlier).points > len(earlier) * usual
    assert wave_size(study(), earlier[:2]).points == usual
    assert wave_size(study(points=500), earlier).points == 500


@pytest.mark.parametrize(
    ("seen", "precision", "share"),
    [(0.7, 0.4, 1), (0.7, 0.65, 0.5), (0.4, 0.85, 0), (0.7, None, 0), (0.4, None, 1)],
)
def test_the_estimated_precision_sizes_the_closing_wave_before_the_yield(seen, precision, share):
    usual, most = wave_size(study(), []).points, wave_size(study(), waves(0.1, 0.7)).points
    earlier = waves(0.1, 0.7, estimated_precision=precision, **{"yield": seen})
    assert abs(wave_size(study(), earlier).points - usual - share * (most - usual)) <= 1


def test_waves_are_sized_for_twice_the_parameters_that_any_has_found_active():
    def points(*active, **settings):
        earlier = [waves(0.1)[0] | {"active": list(each)} for each in active]
        return usual_size(study(**settings), earlier).points

    assert points() == points(range(11)) == usual_size(study(), waves(0.1)).points == 50 * 22
    assert points(range(7)) == 3 * 14**2
    assert points(range(7), range(5, 10)) == 50 * 20
    assert points([]) == points(range(6)) == 3 * 12**2
    assert points(range(7), points=100) == 100


@pytest.mark.parametrize(("size", "points"), [(2, 60), (3, 150), (5, 187), (7, 183), (8, 192)])
def test_a_small_studys_first_wave_spends_the_usual_runs_on_more_points(size, points):
    first, second = (wave_size(study(size), earlier) for earlier in ([], waves(0.1)))
    assert first.points == points
    assert first.uneven == (first.points > second.points)
    assert 0 <= second.runs - first.runs < 4
    for given in ({"points": 60}, {"replicates": 10}, {"allocation": "equal"}):
        assert wave_size(study(size, **given), []) == wave_size(study(size, **given), waves(0.1))


def test_a_late_closing_wave_is_smaller_so_that_the_study_costs_no_more():
    def spent(before):
        course = waves(*[0.1] * (before - 1), 0.7, 0.1, closing=before + 1, provisional=True)
        return sum(wave_size(study(), course[:wave]).runs for wave in range(before + 2))

    assert spent(8) < spent(11) == spent(12) == spent(16) <= 60_000


def test_a_wave_after_a_provisional_cut_is_light_but_for_what_the_study_sets():
    usual, earlier = wave_size(study(), []), waves(0.1, 0.4, provisional=True)
    assert wave_size(study(), earlier).runs < 0.7 * usual.runs
    assert wave_size(study(), waves(0.1, 0.4, provisional=False)) == usual
    assert wave_size(study(points=500), earlier) == wave_size(study(points=500), [])
    assert wave_size(study(validation_replicates=30), earlier).validation_replicates == 30


def test_the_check_has_few_training_points_and_the_usual_held_out_ones():
    closed = waves(0.1, 0.7, 0.1, closing=3)
    usual, check = wave_size(study(), []), wave_size(study(), closed)
    assert check.points < usual.points / 2
    assert check.validation_points == usual.validation_points
    assert wave_size(study(points=500), closed).points == 500


def test_only_the_wave_straight_after_the_closing_one_is_a_check():
    courses = [(0.1, 0.7), (0.1, 0.7, 0.1), (0.1, 0.7, 0.1, 0.99)]
    found = [wave_goal(study(), waves(*kept, closing=3)).checking for kept in courses]
    assert found == [False, True, False]


def test_the_last_wave_that_a_study_allows_is_not_provisional():
    assert wave_goal(study(max=4), waves(0.1, 0.1)).patience > 0
    assert wave_goal(study(max=3), waves(0.1, 0.1)).patience == 0


def test_only_a_discrepancy_share_at_the_usual_caution_loosens_the_closing_edge():
    def loose(**settings):
        return wave_goal(study(**settings), waves(0.1, 0.7)).loose_edge

    assert loose(discrepancy_share=0.1)
    assert not loose()
    assert not loose(discrepancy_share=0.1, caution=0.0)
    assert not loose(discrepancy_share=0.1, caution=1.5)


def test_caution_scales_every_phase():
    assert wave_goal(study(caution=0.0), waves(0.1)).patience == 0
    assert wave_goal(study(), waves(0.1, 0.7)).closing_caution == 0
    assert wave_goal(study(caution=2.0), waves(0.1, 0.7)).closing_caution > 0


def test_a_study_stops_one_wave_after_closing_if_points_match():
    closed, settings = waves(0.1, 0.7, 0.1, 0.99, closing=3), study().waves
    assert why_stop(closed[:3], settings, 14) is None
    assert why_stop(closed, settings, 14).rule == "converged"
    assert why_stop([*closed[:3], closed[3] | {"yield": 0.0}], settings, 14) is None


def test_a_closed_study_whose_check_fails_stops_once_points_match():
    """Every further wave draws the edge again, with fewer runs and errors of its own."""
    closed, settings = waves(0.1, 0.7, 0.1, 0.99, 0.6, 0.6, closing=3), study().waves
    closed[3:5] = [wave | {"yield": 0.1} for wave in closed[3:5]]
    assert why_stop(closed[:5], settings, 14) is None
    assert "wave 3 drew its edge" in why_stop(closed, settings, 14).reason
    assert why_stop(closed, settings, 14, at_least=7) is None


def test_each_wave_may_expect_to_lose_a_third_of_what_is_left():
    def allowance(*kept, caution=1.3, **changes):
        return wave_goal(study(caution=caution), waves(*kept, **changes)).allowance

    assert allowance() == pytest.approx(0.04 / 3)
    assert allowance(0.1, 0.7, network=False, estimated_loss=0.005) == pytest.approx(0.01)
    assert allowance(0.1, 0.7, network=False, estimated_loss=0.1) == 0
    assert allowance(0.1, network=False, estimated_loss=None) == allowance(0.1) == allowance()
    assert allowance(caution=2.6) == pytest.approx(allowance() / 4)
    assert allowance(caution=0.0) == 1


def test_a_closing_cut_spares_only_the_matches_that_earlier_waves_have_not_lost():
    def spare(caution=1.3, lost=0.0):
        earlier = waves(0.1, 0.7, network=False, estimated_loss=lost)
        return wave_goal(study(caution=caution), earlier).spare_loss

    assert spare() == pytest.approx(0.02)
    assert spare(lost=0.004) == pytest.approx(0.012)
    assert spare(lost=0.02) == spare(caution=0.0) == 0
    assert spare(caution=2.6) == pytest.approx(0.005)


def test_local_errors_wait_for_the_end_of_the_search_and_need_caution():
    assert wave_goal(study(), waves(0.1, 0.4)).local
    assert not wave_goal(study(), waves(0.1, 0.3)).local
    assert not wave_goal(study(caution=0.0), waves(0.1, 0.4)).local
