from dataclasses import replace

import numpy as np
import pytest
import torch
from scipy import optimize, stats

from wavematch.emulators.criterion import Criterion
from wavematch.emulators.discrepancy import settled_variance
from wavematch.emulators.emulator import Emulator, Mode, Points, Surface
from wavematch.emulators.evidence import Evidence
from wavematch.emulators.gated_training import GatedMembers
from wavematch.emulators.gp_training import Observations
from wavematch.emulators.gp_training import train as train_process
from wavematch.emulators.margins import bare, expected_loss, hedged, patient, restrained, stand_ins
from wavematch.emulators.matching import Goal
from wavematch.emulators.network import Lessons, Network
from wavematch.emulators.network_training import _in_turns, _Loss, _regime, train
from wavematch.emulators.region import Cut
from wavematch.emulators.residual import Inputs, Members, Shape, descend, tensor
from wavematch.emulators.sharing import Forecast
from wavematch.emulators.transform import Transform
from wavematch.workflow.stage_emulate import edge_warnings
from wavematch.workflow.wording import describe_wave

LINE = np.linspace(0, 1, 2001)[:, None]


@pytest.mark.parametrize(("size", "low"), [(0.01, 3.0), (1.0, 5.0)], ids=["straight", "curved"])
def test_a_bad_fit_of_the_mean_cannot_drive_the_variance_up_without_end(size, low):
    """Where the scale curves, such a miss has an eighth of the noise: two less in its log."""
    one = np.ones((1, 1))
    lessons = Lessons(2 * one, 0 * one, size * one, 1e-6 * one, 1e-6 * one[0])
    loss = _Loss(lessons, np.array([True]), 0.2, size=size)

    def slope(log_variance):
        return loss.gradient(torch.tensor([[[5.0, log_variance]]]), torch.tensor([[0]]))[0, 0, 1]

    assert slope(low) < 0 < slope(50.0)


@pytest.mark.parametrize("runs", [2, 9])
def test_a_closing_wave_learns_variances_by_their_exact_likelihood(runs):
    one, shape = np.ones((1, 1)), (runs - 1) / 2
    lessons = Lessons(runs * one, 0 * one, one, 3 * one, one[0])

    def slope(gated):
        loss = _Loss(lessons, np.array([False]), _regime(1000, gated, 1000).variance_weight)
        return loss.gradient(torch.tensor([[[0.0, 0.4]]]), torch.tensor([[0]]))[0, 0, 1].item()

    below, above = stats.gamma.logpdf(3, shape, scale=np.exp([0.3999, 0.4001]) / shape)
    exact = pytest.approx((below - above) / 2e-4, rel=1e-4)
    assert slope(gated=True) == exact
    assert slope(gated=False) != exact


@pytest.mark.parametrize("truth", [-3.0, 3.0, 8.0])
def test_the_best_fit_to_noisy_means_on_a_curved_scale_is_their_true_mean(truth, monkeypatch):
    count, scale = 40_000, Transform("focus", 0.0, 5.0)
    means, one = np.random.default_rng(0).normal(truth, 0.7, (count, 1)), np.ones((count, 1))
    lessons = Lessons(one, scale.forward(means), scale.slope(means), one, 0.7**2 * one[0])
    loss, rows = _Loss(lessons, np.zeros(count, dtype=bool), 0.5, 0.2, 3.0), torch.arange(count)

    def slope(guess):
        predicted = tensor([(scale.forward(np.array(guess)) - 0.2) / 3.0, 0.0])
        return loss.gradient(predicted.expand(1, count, 2), rows[None])[..., 0].mean().item()

    def bias():
        return np.sign(truth) * (optimize.brentq(slope, truth - 1, truth + 1) - truth)

    assert abs(bias()) < 4 * 0.7 / count**0.5
    monkeypatch.setattr(_Loss, "_unbiasing", lambda *_: 1.0)
    assert bias() == pytest.approx(1.5 * 0.7**2 * abs(truth) / (5**2 + truth**2), rel=0.25)


def test_gated_networks_do_not_learn_the_noise_of_a_small_wave(monkeypatch):
    rng, count, sd = np.random.default_rng(0), 4000, 0.3
    x, fresh = rng.random((count, 12)), rng.random((2000, 12))

    def truth(x):
        return x[:, :4] * x[:, 4:8]

    runs = truth(x) + rng.normal(0, sd, (2, count, 4))
    one, means, scale = np.ones((count, 4)), runs.mean(axis=0), Transform("focus", 0.0, 5.0)
    variances = runs.var(axis=0, ddof=1), sd**2 * one[0]
    lessons = Lessons(2 * one, scale.forward(means), scale.slope(means), *variances)
    evidence = Evidence(x, np.zeros(count, dtype=int), np.zeros(count, dtype=bool))

    def errors():
        predicted = train(evidence, lessons, [0], 12, True, 600, 1).members(fresh)[0]
        error = scale.inverse(predicted[:, :4]) - truth(fresh)
        return error.std() / sd, predicted[:, 4:].mean() - np.log(sd**2)

    error, bias = errors()
    assert error < 0.35  # a point's own two runs err by 0.71
    assert abs(bias) < 0.2
    loose = replace(_regime(count, False, 600), shape=_regime(30_000, True, 600).shape)
    monkeypatch.setattr("wavematch.emulators.network_training._regime", lambda *_: loose)
    error, bias = errors()
    assert error > 0.35
    assert bias < -0.2


@pytest.mark.parametrize("kind", [Members, GatedMembers])
def test_stored_arrays_predict_what_was_trained(kind):
    rng = np.random.default_rng(0)
    x, model = rng.random((200, 3)), kind(2, 3, 4, Shape(16, 4, 0.0), rng)
    inputs = Inputs(Evidence(x, np.zeros(200, dtype=int), np.zeros(200, dtype=bool)))
    with torch.no_grad():
        for part in (model.warps, *model.biases):
            part += torch.tensor(rng.normal(0, 0.3, part.shape))
        trained = model(inputs.standard.expand(2, -1, -1)).numpy()
    stored = model.frozen(inputs, np.full(4, 2.0), np.ones(4))
    np.testing.assert_allclose(stored.members(x), 2 * trained + 1, rtol=1e-3, atol=1e-4)


def test_rows_come_as_often_as_their_odds_say_and_the_likeliest_once_a_pass():
    odds = np.repeat([1.0, 0.25, 0.0], 100)
    seen = np.bincount(_in_turns(odds, 25_000, np.random.default_rng(0)), minlength=300)
    likeliest, rare, never = seen.reshape(3, 100)
    assert seen.sum() == 25_000
    assert np.ptp(likeliest) <= 1  # independent draws would differ by about 70
    assert rare.sum() / likeliest.sum() == pytest.approx(0.25, abs=0.01)  # three standard errors
    assert not never.any()


def test_a_layer_far_out_of_range_neither_warns_nor_gives_nan():
    weights, biases = (np.array([[[1e3, -1e3]]]), np.ones((1, 2, 1))), (np.zeros((1, 1, 1)),) * 2
    with np.errstate(all="raise"):
        found = Network(np.zeros(1), np.ones(1), weights, biases).members(np.ones((1, 1)))
    assert found.item() == 1e3


def test_sparsity_keeps_a_network_from_learning_noise_through_inert_parameters():
    rng = np.random.default_rng(0)
    x = tensor(rng.uniform(-1, 1, (1200, 10)))
    truth = (2 * x[:, :1]).sin()
    y, batches = truth + tensor(rng.normal(0, 0.3, (1200, 1))), rng.integers(200, size=(300, 2, 64))

    class Squares:
        def gradient(self, predicted, rows):
            return predicted - y[rows]

    def error(sparsity):
        model = Members(2, 10, 1, Shape(16, 2, 0.035, sparsity), np.random.default_rng(1))
        scales = torch.cat([x, torch.zeros(1200, 50)], dim=1)
        descend(model, scales, Squares(), torch.tensor(batches))
        return (model(scales.expand(2, -1, -1)) - truth)[:, 200:].square().mean().item()

    assert error(0.1) < 0.7 * error(0.0)


@pytest.mark.parametrize("share", [0.0, 0.1])
def test_a_discrepancy_share_settles_at_its_fixed_point(share):
    """Means that are uniform within 3 sqrt(V + s) have a variance of 3 (V + s)."""
    rng, one = np.random.default_rng(0), np.ones(1)
    x = rng.random((20_000, 1))
    means = 40 * (x - 0.5)
    forecast = Forecast([0], np.abs(means), means, np.ones_like(means))
    goal = Goal(0 * one, one, 0 * one, share * one, 3.0, closing=True)
    [found] = settled_variance(forecast, None, x, goal, 1 + share * means.var(axis=0), rng)
    assert found == pytest.approx((1 + 3 * share) / (1 - 3 * share), rel=0.04)


def test_a_provisional_cut_spares_most_where_the_variance_is_in_doubt():
    sharp = Criterion(0.0, 1.0, 3.0, 1.3, widest_margin=0.03)
    provisional = Criterion(0.0, 1.0, 3.0, 1.3, widest_margin=0.03, patience=4.0)
    simulator, log_sd, exact = np.full(3, 3.0), np.array([0.0, 0.25, 1.0]), np.zeros(3)
    scale = provisional.scale(simulator, log_sd, exact)
    np.testing.assert_allclose(scale, np.sqrt(1 + 3 * np.exp(4 * log_sd)))
    assert scale[2] > 4 * sharp.scale(simulator, log_sd, exact)[2]


def disagreeing(apart, widening=1.0):
    """Two members give the mean 20 x - 10, one above and one below, and next to no variance."""
    weights = np.tile([[20.0, 0.0]], (2, 1, 1))
    biases = np.array([[[-10 + apart, -30]], [[-10 - apart, -30]]])
    network = Network(np.zeros(1), np.ones(1), (weights,), (biases,))
    surfaces = Surface(None, apart**2, 0), Surface(None, 0.0, 1)
    mode = Mode(Transform("linear", 0.0, 1.0), *surfaces, widening=widening)
    return Cut((Emulator(0, Criterion(0.0, 1.0, 3.0, 0.0), (mode,), 1.0),), network, 3.0, 1)


def edge(cut):
    return 10 * cut.passes(LINE, 3).mean()


def test_a_closing_cut_takes_a_margin_only_while_members_agree_on_its_region():
    def closed(cut):
        return hedged(cut, LINE, np.abs(cut.network.members(LINE)[..., 0]) <= 3, 1.3)

    assert edge(closed(disagreeing(0.1))) == pytest.approx(3 + 1.3 * 0.1, abs=0.02)
    assert closed(disagreeing(3.0)) is None


def test_a_closing_cut_gives_up_precision_before_it_loses_many_matches():
    """The members match from -4.5 to 1.5 and from -1.5 to 4.5, and the cut expects less."""
    cut = disagreeing(0.75)
    verdicts = np.abs(disagreeing(1.5).network.members(LINE)[..., 0]) <= 3
    assert hedged(cut, LINE, verdicts, 1.3) is None
    assert expected_loss(cut, LINE, verdicts) == pytest.approx(0.125, abs=0.005)
    assert hedged(cut, LINE, verdicts, 1.3, bearable=0.2) is None
    assert hedged(cut, LINE, verdicts, 1.3, bearable=0.05).emulators[0].criterion.caution == 1.3


@pytest.mark.parametrize(("spare", "margin"), [(0.0, 1.3), (0.01, 1.04), (0.02, 0.65), (1.0, 0.65)])
def test_a_precise_closing_cut_narrows_on_while_that_costs_few_matches(spare, margin):
    """Three stand-ins match up to 2.515, and one up to 3.3.

    An edge at e has a precision of 1/4 + 1.886 / e, which is 0.85 at 3.144. It loses 1% at 3.192.
    """
    verdicts = np.abs(20 * LINE.T - 10) <= np.array([[2.515], [2.515], [2.515], [3.3]])
    cut = hedged(disagreeing(0.2), LINE, verdicts, 1.3, 0.05, spare)
    assert edge(cut) == pytest.approx(3 + 0.2 * margin, abs=0.01)
    assert expected_loss(cut, LINE, verdicts) < max(spare, 0.004)


def test_a_bare_cut_is_equation_6_unless_the_emulator_is_poor_or_few_points_are_left():
    assert edge(disagreeing(1.0)) == pytest.approx(3 * np.sqrt(2), abs=0.02)
    assert edge(bare(disagreeing(1.0), LINE)) == pytest.approx(3, abs=0.02)
    assert edge(bare(disagreeing(1.0, widening=8.0), LINE)) == pytest.approx(9, abs=0.02)
    assert bare(disagreeing(1.0), LINE[::10]) is None


def test_stand_ins_foretell_the_loss_when_the_members_share_an_error():
    """Each member has an error of its own, and all share one whose variance is twice that."""
    rng, count = np.random.default_rng(0), 200_000
    centre = rng.uniform(-6, 6, count)
    members = centre + rng.normal(0, 0.3, (48, count))
    truth = centre + rng.normal(0, 0.3 * 2**0.5, count)
    ruled_out = np.abs(members.mean(axis=0)) > 3

    def loss(values):
        matches = np.abs(values) <= 3
        return (matches & ruled_out).sum() / matches.sum()

    assert loss(stand_ins(members)) == pytest.approx(loss(truth), abs=0.003)  # four standard errors
    assert loss(members) < 0.8 * loss(truth)


def test_the_expected_loss_is_the_share_of_the_members_matches_beyond_the_edge():
    cut = disagreeing(1.0)  # its members match from -4 to 2, and from -2 to 4
    verdicts = np.abs(cut.network.members(LINE)[..., 0]) <= 3
    assert expected_loss(bare(cut, LINE), LINE, verdicts) == pytest.approx(1 / 6, abs=0.005)
    assert expected_loss(cut, LINE, verdicts) == 0
    assert expected_loss(cut, LINE, verdicts & False) is None


def test_a_closing_wave_says_what_it_expects_to_lose():
    wave = {"wave": 9, "log10_volume": -5, "yield": 0.3, "closing": True}
    wave |= {"held_out_matches": 2, "wrongly_ruled_out": 0}
    assert "leaves out" not in describe_wave(wave)
    assert "leaves out about 17% of" in describe_wave(wave | {"expected_loss": 1 / 6})
    assert "leaves out under 1% of" in describe_wave(wave | {"expected_loss": 0.0})


def test_only_a_bare_cut_is_warned_of():
    assert not edge_warnings(disagreeing(1.0))
    [warning] = edge_warnings(bare(disagreeing(1.0), LINE))
    assert "no margin" in warning


def test_margins_cope_with_a_cut_that_keeps_none_of_the_points():
    cut = disagreeing(0.1)
    far = LINE[~cut.passes(LINE, 6)]
    verdicts = np.ones((len(cut.network.weights[0]), len(far)), dtype=bool)
    assert hedged(cut, far, verdicts, 1.3) is None
    assert expected_loss(cut, far, verdicts) == 1
    assert edge(restrained(cut, far[:0])) == edge(cut)


@pytest.mark.parametrize(
    ("doubt", "networked", "counts", "raised"),
    [
        (0.04, True, set(), True),
        (0.0, True, set(), False),
        (0.04, False, set(), False),
        (0.04, True, {1}, False),
    ],
)
def test_a_heavy_tailed_process_shares_the_margin_of_a_provisional_cut(
    doubt, networked, counts, raised
):
    x, zeros = LINE[::100], np.zeros(len(LINE[::100]))
    data = Observations(x, zeros, zeros + 1e-4, zeros > 0)
    process = train_process(data, steps=1).condition(data)
    mode = Mode(Transform("linear", 0.0, 1.0), Surface(process), Surface(process, doubt))
    own = Emulator(1, Criterion(4.0, 1e-6, 3.0, 1.3), (mode,), 1.0)
    cut = disagreeing(0.1)
    cut = patient(replace(cut, emulators=(own, *cut.emulators[:networked])), 4.0, counts)
    # A log variance that is four standard errors of 0.2 higher gives an sd of exp(0.4).
    expected = 4 / np.exp(0.4) if raised else own.in_full(Points.at(x))
    assert cut.emulators[0].in_full(Points.at(x)) == pytest.approx(expected, rel=0.01)
