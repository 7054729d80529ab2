"""The SIS, HIV and HPV models against independent solutions of their equations."""

import numpy as np
import pytest
from scipy.integrate import solve_ivp

import wavematch
from wavematch.simulators import hiv, hpv, sis
from wavematch.simulators.builtin import HPV

HIV = {"eps_A": 0.7, "eps_C": 0.6, "mu1": 1 / 35, "growth": 0.03, "sigma1": 0.2, "mu2": 0.2}
HIV |= {"mu3": 0.05, "beta": 0.6, "initial_prevalence": 0.005, "c": 0.25}


@pytest.mark.parametrize("d", [1.0, 2.0, 5.0])
def test_sis_solves_its_equation_below_at_and_above_the_threshold(d):
    solved = solve_ivp(
        lambda t, i: 0.5 * i * (1 - i) - i / d, (0, 15), [0.01], rtol=1e-9, atol=1e-14
    )
    found = sis.simulate({"c": 5, "p": 0.1, "d": d}, None, time=15)
    assert found["infected"] == pytest.approx(solved.y[0, -1], rel=1e-6)


@pytest.mark.parametrize("prevalence", [0.001, 0.11, 0.35])
def test_hiv_fits_2013_and_agrees_with_all_eight_equations(prevalence):
    found = hiv.simulate(HIV | {"prevalence_2013": prevalence}, None)
    tau, mu, years = found["tau"], 1 / 35, []

    def slopes(t, y):
        alpha, eta, c = (0.1, 0.95, 0.4) if len(years) >= 35 else (0, 1, 0.25)
        born = (mu + 0.03) * (years[-15](t - 15).sum() if len(years) >= 15 else 1)
        force = 0.6 * eta * (y[4] + y[5] + 0.3 * y[6] + y[7]) / y.sum()
        gains = [
            born * tau * c,
            born * (1 - tau) * c,
            born * (1 - tau) * (1 - c),
            born * tau * (1 - c),
        ]
        gains += [force * (0.4 * y[1] + y[2]), 0.2 * y[4], alpha * y[5], (1 - alpha) * y[5]]
        return gains - (mu + np.array([0, 0.4 * force, force, 0, 0.2, 1, 0.05, 0.2])) * y

    well = 0.995 * np.array([tau * 0.25, (1 - tau) * 0.25, (1 - tau) * 0.75, tau * 0.75])
    y = np.append(well, [0.0025, 0.0025, 0, 0])
    for year in range(40):
        years.append(
            solve_ivp(slopes, (year, year + 1), y, rtol=1e-8, atol=1e-12, dense_output=True).sol
        )
        y = years[-1](year + 1)
    assert years[32](33)[4:].sum() / years[32](33).sum() == pytest.approx(prevalence, rel=1e-3)
    assert found["prevalence_2020"] == pytest.approx(y[4:6].sum() / y.sum(), rel=1e-4)


def test_hpv_agrees_with_the_markov_chain_of_its_rates():
    study = wavematch.load_study("hpv")
    point = dict(zip(study.parameters, study.from_unit(np.full(26, 0.6)), strict=True))
    point |= {name: 0.0 for name in point if name.startswith("immunity")}
    infection, exits = hpv.rates(HPV.resolve(point, {}))
    women, high_risk, cancers, alive = np.eye(14)[12], [], [], []
    for year in np.arange(71).repeat(12):
        rates, kinds = np.zeros((14, 14)), np.arange(4)  # three states by type, healthy, cancer
        rates[12, kinds] = infection[year]
        for to, rate in ((12, 0), (4 + kinds, 1), (8 + kinds, 2)):
            rates[kinds, to] = exits[0, year, :, rate]
        rates[4 + kinds, 12], rates[4 + kinds, 8 + kinds] = exits[1, year, :, :2].T
        for to, share in ((12, 0.7), (4 + kinds, 0.15), (kinds, 0.15)):
            rates[8 + kinds, to] = share * exits[2, year, :, 0]
        rates[8 + kinds, 13] = exits[2, year, :, 1]
        total = rates.sum(axis=1) + 1e-300
        moves = rates * (-np.expm1(-total) / total)[:, None] + np.diag(np.exp(-total))
        high_risk.append(women[:12].reshape(3, 4)[:, 1:].sum())
        cancers.append(women[:12] @ moves[:12, 13])
        alive.append(women.sum())
        women = women @ moves * np.exp(-hpv.DEATH[year] / 12)
    found = hpv.simulate(point, np.random.default_rng(0), women=100_000)
    prevalence = sum(high_risk[132:192]) / sum(alive[132:192])
    incidence = (
        12e5 * np.reshape(cancers[192:], (11, 60)).sum(1) / np.reshape(alive[192:], (11, 60)).sum(1)
    )
    assert found["prevalence"][0] == pytest.approx(prevalence, rel=0.015)
    np.testing.assert_allclose(found["incidence"], incidence, rtol=0.03)
    assert found["duration_lr_young"] == pytest.approx(
        -1 / np.expm1(-exits[0, 12, 0].sum()), rel=0.015
    )
    immune = hpv.simulate(point | {"immunity_other": 1.0}, np.random.default_rng(0))
    assert immune["prevalence"][1] < 0.8 * found["prevalence"][1]
