import numpy as np
import pytest

from wavematch.simulators.seir import simulate, simulate_one

# Means, then standard deviations, of 4,140 runs of the program of Horii et al. 2024
# (doi:10.1371/journal.pone.0315429), by mobility and jump probability. Each population has a row:
# its new infections in the five intervals, and their total.
REFERENCE_RUNS = 4140
REFERENCE = {
    (0.015, None): (
        [[40.201, 47.7572, 7.7275, 0.5379, 0.0447, 96.2684]],
        [[16.0458, 13.7009, 10.6519, 3.0178, 0.6246, 9.2019]],
    ),
    (0.025, None): (
        [[84.3829, 14.5688, 0.0029, 0.0, 0.0, 98.9546]],
        [[13.5909, 13.5236, 0.1142, 0.0, 0.0, 1.5473]],
    ),
    (0.015, 0.0005): (
        [
            [40.0053, 54.4594, 3.0012, 0.0597, 0.0002, 97.5258],
            [28.0459, 66.2981, 3.8403, 0.0756, 0.0014, 98.2614],
        ],
        [
            [15.7521, 13.9365, 6.9597, 1.2416, 0.0155, 6.5807],
            [16.952, 15.6524, 8.492, 1.3764, 0.0538, 6.6906],
        ],
    ),
    (0.025, 0.001): (
        [[89.479, 9.5118, 0.0, 0.0, 0.0, 98.9908], [88.2911, 11.6971, 0.0002, 0.0, 0.0, 99.9884]],
        [[10.7433, 10.7412, 0.0, 0.0, 0.0, 0.0954], [12.7433, 12.7355, 0.0155, 0.0, 0.0, 0.1115]],
    ),
}


def runs(count, seed, mobility, jump_probability=None, **settings):
    rng = np.random.default_rng(seed)
    if jump_probability is None:
        model, point = simulate_one, {"mobility": mobility}
    else:
        model, point = simulate, {"mobility": mobility, "jump_probability": jump_probability}
    results = [model(point, rng, **settings) for _ in range(count)]
    return {name: np.array([result[name] for result in results]) for name in results[0]}


def largest_error(outputs, case):
    """The worst disagreement with the reference, in Monte Carlo standard errors."""
    mean, sd = map(np.array, REFERENCE[case])
    counts = np.stack([v for name, v in outputs.items() if name.startswith("interval")], axis=1)
    counts = np.concatenate([counts, counts.sum(axis=2, keepdims=True)], axis=2)
    ours, theirs = len(counts), REFERENCE_RUNS
    # One stray epidemic dominates a count that is nearly constant, so its error is not normal.
    # The floor on the variance allows for that.
    variance = np.maximum(np.maximum(counts.var(axis=0), sd**2), 1)
    of_means = (counts.mean(axis=0) - mean) / np.sqrt(variance * (1 / ours + 1 / theirs))
    squares = (counts - counts.mean(axis=0))[:, :, :2] ** 2  # the two busy intervals
    of_variances = (squares.mean(axis=0) - sd[:, :2] ** 2) / squares.std(axis=0)
    return max(abs(of_means).max(), abs(of_variances).max() / np.sqrt(1 / ours + 1 / theirs))


@pytest.mark.parametrize("case", REFERENCE)
def test_agrees_with_the_authors_program(case):
    assert largest_error(runs(600, 1, *case), case) < 4


@pytest.mark.parametrize(
    ("case", "wrong", "settings"),
    [
        ((0.015, None), (0.0165, None), {}),
        ((0.015, None), (0.015, None), {"exposed_mean": 12.8}),
        ((0.015, 0.0005), (0.015, 0.00035), {}),
    ],
)
def test_the_comparison_notices_a_slightly_wrong_model(case, wrong, settings):
    assert largest_error(runs(600, 2, *wrong, **settings), case) > 4


def test_series_intervals_and_total_count_the_same_agents_once():
    out = runs(20, 3, 0.012, 0.0005)
    totals = []
    for number in (1, 2):
        series, intervals = out[f"new_infections_{number}"], out[f"interval_infections_{number}"]
        assert (np.add.reduceat(series, range(0, 3000, 600), axis=1) == intervals).all()
        totals.append(intervals.sum(axis=1))
    assert (sum(totals) == out["total_infections"]).all()
    assert 0 < totals[0].max() <= 99
    assert 0 < totals[1].max() <= 100


@pytest.mark.parametrize("settings", [{"infection_distance": 0}, {"initial_infections": 0}])
def test_no_transmission_means_no_spread(settings):
    assert not runs(5, 4, 0.025, 0.001, **settings)["total_infections"].any()


def test_without_jumps_the_second_population_is_spared():
    out = runs(20, 5, 0.025, 0, infection_distance=1)
    assert (out["interval_infections_1"].sum(axis=1) == 99).all()
    assert not out["new_infections_2"].any()


def test_everyone_in_reach_becomes_infectious_after_the_exposed_time():
    series = runs(1, 6, 0.01, infection_distance=1, exposed_mean=4.95, exposed_sd=0)
    assert series["new_infections_1"][0, 50] == series["total_infections"][0] == 99


def test_long_strides_stay_inside_the_square():
    # Reflection keeps two agents uniform, and so within half a side with a known probability.
    one_step = {"population_size": 2, "infectious_mean": 0.05, "infectious_sd": 0}
    met = runs(1000, 7, 7.3, infection_distance=0.05, **one_step)["total_infections"]
    chance = np.pi * 0.5**2 - 8 / 3 * 0.5**3 + 0.5**4 / 2
    assert met.mean() == pytest.approx(chance, abs=4 * np.sqrt(chance * (1 - chance) / 1000))


def test_stopping_movement_halts_the_epidemic_and_leaves_the_past():
    free = runs(30, 8, 0.015)
    halted = runs(30, 8, 0.015, intervention_time=30, mobility_multiplier=0)
    assert (free["new_infections_1"][:, :300] == halted["new_infections_1"][:, :300]).all()
    assert halted["total_infections"].mean() < free["total_infections"].mean() / 2
