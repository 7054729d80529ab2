import tomllib
from collections import Counter
from importlib.resources import files

import numpy as np
import pytest

from wavematch.simulators import mukwano_kernel as kernel
from wavematch.simulators.builtin import MUKWANO
from wavematch.simulators.mukwano import _rules, evolve, simulate

STUDY = tomllib.loads((files("wavematch") / "examples/mukwano/study.toml").read_text())
BOX = {name: (limits["min"], limits["max"]) for name, limits in STUDY["parameters"].items()}
MATCH = {
    **{"mhag": 0.364, "whag": 0.357, "mag": 0.03, "atp": 0.0603, "rtp": 2.88},
    **{"lmhc": 0.03, "lwhc": 0.218, "dlp": 12.1, "sy2": 1990.2, "sy3": 2001.8},
    **{"hacr1": 3.44, "lacr1": 0.452, "mhc1": 0.279, "fhc1": 0.291},
    **{"hacr2": 2.16, "lacr2": 0.0728, "mhc2": 0.154, "fhc2": 0.346},
    **{"hacr3": 2.32, "lacr3": 0.199, "mhc3": 0.376, "fhc3": 0.0628},
}
PREVALENCES = ("p92m", "p92f", "p01m", "p01f", "p07m", "p07f")


def runs(count, seed, changes=(), **settings):
    rng = np.random.default_rng(seed)
    results = [simulate(MATCH | dict(changes), rng, **settings) for _ in range(count)]
    return {name: np.array([result[name] for result in results]) for name in results[0]}


def world_at(point, seed=0, **settings):
    return evolve(MUKWANO.resolve(point, settings), np.random.default_rng(seed))


def corners(count):
    rng = np.random.default_rng(0)
    ends = [[0] * len(BOX), [1] * len(BOX), *rng.integers(2, size=(count - 2, len(BOX)))]
    return [{name: BOX[name][end] for name, end in zip(BOX, row, strict=True)} for row in ends]


def standard_errors_above(high, low):
    return (high.mean() - low.mean()) / np.sqrt((high.var(ddof=1) + low.var(ddof=1)) / len(low))


def test_the_documented_point_matches_all_18_targets():
    outputs = runs(400, seed=1)
    assert list(outputs) == list(STUDY["targets"])
    for name, target in STUDY["targets"].items():
        centre, sd = (target["min"] + target["max"]) / 2, (target["max"] - target["min"]) / 4
        error = outputs[name].std() / np.sqrt(400)
        assert abs(outputs[name].mean() - centre) < 1.6 * sd + 3 * error, name
    assert outputs["p92f"].min() > 0.03  # no epidemic dies out by chance


@pytest.mark.parametrize("point", [MATCH, *corners(8)])
def test_people_and_partnerships_are_conserved(point):
    world = world_at(point, initial_population=300)
    ledger, tally = world.ledger, world.tally
    heads = ledger[:, kernel.ALIVE] + ledger[:, kernel.ALIVE + 1]
    assert (heads == ledger[:, kernel.ENTERED] - ledger[:, kernel.DIED]).all()

    people = world.people[: tally[kernel.ENTERED]]
    alive = people["stage"] != kernel.DEAD
    for sex in (kernel.MALE, kernel.FEMALE):
        stages = people["stage"][alive & (people["sex"] == sex)]
        assert len(stages) == tally[kernel.ALIVE + sex]
        assert (stages != kernel.SUSCEPTIBLE).sum() == tally[kernel.INFECTED + sex]

    slots = [2 * row + kind for kind in (0, 1) for row in range(world.slots_used[kind])]
    live = world.partnerships[slots][world.partnerships["live"][slots]]
    members = live["members"]
    assert len(live) == tally[kernel.FORMED] - tally[kernel.ENDED]
    assert len(live) == len(slots) - world.free_count.sum()
    assert len(np.unique(members, axis=0)) == len(live)
    assert alive[members].all()
    assert (people["sex"][members] == [kernel.MALE, kernel.FEMALE]).all()
    discordant = (people["stage"][members] == kernel.SUSCEPTIBLE).sum(axis=1) == 1
    assert live["watched"][discordant].all()

    partners = Counter(members.ravel().tolist())
    assert world.pool_size.sum() == alive.sum()
    for who in np.flatnonzero(alive):
        person = people[who]
        assert person["pool"] == person["partnered_pool" if partners[who] else "single_pool"]
        assert person["position"] < world.pool_size[person["pool"]]
        assert world.pools[person["pool"], person["position"]] == who
        assert person["pool"] % 3 != kernel.CLOSED or partners[who] == 1


def test_outputs_make_sense_in_the_corners_of_the_box():
    rng = np.random.default_rng(2)
    for point in corners(30):
        out = simulate(point, rng)
        assert all(np.isfinite(value) and value >= 0 for value in out.values())
        assert all(out[name] <= 1 for name in PREVALENCES)
        assert max(out["m2l"], out["m2s"]) <= out["m2"] <= 100 - out["m1"] + 1e-9
        assert max(out["w2l"], out["w2s"]) <= out["w2"]
        assert out["m1"] <= out["m1l"] + out["m1s"] + 1e-9


def test_a_population_that_dies_out_gives_zeros():
    out = simulate(MATCH, np.random.default_rng(0), entry_rate=0, death_rate=1)
    assert set(out.values()) == {0}


def test_the_size_of_the_tables_does_not_change_a_run():
    values = MUKWANO.resolve(corners(2)[1] | {"atp": 0.01}, {"initial_population": 100})
    cramped, roomy = (evolve(values, np.random.default_rng(3), room) for room in (1, 1000))
    assert 100 < len(cramped.people) < len(roomy.people)
    assert (cramped.ledger == roomy.ledger).all()


@pytest.mark.parametrize(
    ("changes", "settings"),
    [
        ({"atp": 0}, {}),
        ({}, {"acts_per_month": 0}),
        ({}, {"transmission_multiplier": 0, "intervention_year": 1955}),
        ({name: 0 for name in BOX if "acr" in name}, {}),
    ],
)
def test_no_transmission_means_no_spread(changes, settings):
    assert world_at(MATCH | changes, **settings).tally[kernel.INFECTIONS] == 40
    assert world_at(MATCH).tally[kernel.INFECTIONS] > 400


def test_no_concurrency_means_no_second_partners():
    out = runs(1, 4, {name: 0 for name in BOX if name[1:3] == "hc"})
    assert out["m2"] == out["w2"] == 0 < out["m1"]


def test_full_assortativity_keeps_the_activity_groups_apart():
    world = world_at(MATCH | {"mag": 1})
    for kind in (kernel.LONG, kernel.SHORT):
        couples = world.partnerships[kind : 2 * world.slots_used[kind] : 2]
        groups = world.people["single_pool"][couples["members"][couples["live"]]] // 3 % 2
        assert set(groups.ravel()) == {kind}


def test_durations_have_the_means_that_were_asked_for():
    ledger = world_at(MATCH | {"mhag": 1, "whag": 1}, seed_infections=0, death_rate=0).ledger
    partnership_months = (ledger[:-1, kernel.FORMED] - ledger[:-1, kernel.ENDED]).sum()
    ended = ledger[-1, kernel.ENDED]
    assert partnership_months / ended == pytest.approx(5.5, rel=4 / np.sqrt(ended))

    cohort = {"seed_year": 1955, "seed_infections": 1000, "death_rate": 0, "art_coverage": 0}
    ledger = world_at(MATCH | {"mhag": 1, "whag": 1, "atp": 0}, **cohort).ledger
    months = np.array([3, 84, 18, 12])
    survival = ledger[:, kernel.INFECTED : kernel.INFECTED + 2].sum() / 1000
    assert survival == pytest.approx(months.sum(), abs=4 * np.sqrt((months**2).sum() / 3 / 1000))


@pytest.mark.parametrize(
    ("name", "lower", "higher", "output"),
    [
        ("mhag", 0.1, 0.5, "m1s"),
        ("whag", 0.1, 0.5, "ampi"),
        ("mag", 1, 0, "m2l"),
        ("hacr1", 1, 6, "p92f"),
        ("hacr2", 0.5, 8, "p01f"),
        ("lacr2", 0, 1.5, "m1l"),
        ("hacr3", 1, 4, "ampi"),
        ("lacr3", 0, 1, "m1l"),
        ("atp", 0.03, 0.1, "p92m"),
        ("lmhc", 0, 1, "m2l"),
        ("lwhc", 0, 1, "w2l"),
        ("mhc1", 0, 1, "p92f"),
        ("fhc1", 0, 1, "p92m"),
        ("mhc2", 0, 1, "p01f"),
        ("fhc2", 0, 1, "p01m"),
        ("mhc3", 0.1, 0.8, "m2s"),
        ("fhc3", 0, 0.5, "w2s"),
        ("dlp", 5, 20, "m1l"),
    ],
)
def test_each_parameter_moves_its_output(name, lower, higher, output):
    low, high = runs(10, 5, {name: lower}), runs(10, 6, {name: higher})
    assert standard_errors_above(high[output], low[output]) > 4


def test_lacr1_makes_long_partnerships_that_outlast_the_first_period():
    # Partnerships formed in the later periods would mask these by 2008.
    later = {"hacr2": 0, "lacr2": 0, "hacr3": 0, "lacr3": 0}
    low, high = runs(10, 5, later | {"lacr1": 0.05}), runs(10, 6, later | {"lacr1": 1.5})
    assert standard_errors_above(high["m1l"], low["m1l"]) > 4


def test_rtp_shifts_infection_towards_women():
    low, high = runs(10, 7, {"rtp": 1}), runs(10, 8, {"rtp": 3})
    assert standard_errors_above(high["p01f"] / high["p01m"], low["p01f"] / low["p01m"]) > 4


@pytest.mark.parametrize(("name", "stop", "output"), [("sy2", 2, "p92f"), ("sy3", 3, "m1l")])
def test_a_later_start_delays_a_risk_period(name, stop, output):
    abstinence = {"lacr2": 0.5, f"hacr{stop}": 0, f"lacr{stop}": 0}
    early, late = (runs(10, 9, abstinence | {name: year}) for year in BOX[name])
    assert standard_errors_above(late[output], early[output]) > 4


@pytest.mark.parametrize(("name", "before", "after"), [("sy2", 1, 2), ("sy3", 2, 3)])
def test_start_years_act_continuously(name, before, after):
    years = BOX[name][0] + np.linspace(0, 1.5, 100)
    rules = [_rules(MUKWANO.resolve(MATCH | {name: year}, {})) for year in years]
    contacts = [rule.contact_rate[:, kernel.HIGH].sum() for rule in rules]
    slope = MATCH[f"hacr{before}"] - MATCH[f"hacr{after}"]
    assert np.diff(contacts) / np.diff(years) == pytest.approx(slope)


def test_art_averts_deaths_from_2004_only():
    none, full = (runs(10, 10, art_coverage=share, yearly_series=True) for share in (0, 1))
    split = 2004 - 1955
    assert (none["hiv_deaths"][:, :split] == full["hiv_deaths"][:, :split]).all()
    assert standard_errors_above(none["hiv_deaths"][:, -1], full["hiv_deaths"][:, -1]) > 4


def test_an_intervention_changes_the_projection_and_not_the_past():
    future = {"end_year": 2020, "yearly_series": True}
    plain, projected = runs(1, 11), runs(1, 11, **future)
    stopped = runs(1, 11, intervention_year=2012, transmission_multiplier=0, **future)
    assert all(plain[name] == projected[name] == stopped[name] for name in plain)
    assert stopped["new_infections"][0, 2011 - 1955] > 0
    assert stopped["new_infections"][0, 2012 - 1955 :].sum() == 0
    assert projected["new_infections"][0, 2012 - 1955 :].sum() > 0
    assert projected["population"][0, 2008 - 1955] == plain["psm"] + plain["psf"]
