"""Cuts that leave nothing but their margins."""

from dataclasses import dataclass

import numpy as np

from wavematch.emulators.hopeless import leaves_nothing
from wavematch.emulators.region import Region

from .one_wave import wave

SIZE = 8


@dataclass(frozen=True)
class Bowl:
    """Least at `centre` in every parameter, and far steeper across the diagonal than along it."""

    centre: float
    least: float
    steepness: float = 100.0
    cutoff: float = 3.0

    def implausibility(self, x):
        along = (x - self.centre).mean(axis=1)
        across = np.abs(x - self.centre - along[:, None]).max(axis=1)
        return self.least + self.steepness * np.hypot(along / 10, across)

    def passes(self, x, level):
        return self.implausibility(x) <= level


def hopeless(cut, *earlier):
    rng, before = np.random.default_rng(0), Region(earlier)
    walkers = rng.random((20_000, SIZE))
    walkers = walkers[before.contains(walkers)][:3_000]
    assert not cut.passes(walkers, cut.cutoff).any()
    return leaves_nothing(cut, before, walkers, rng)


def test_a_speck_that_no_walker_is_near_is_still_hope():
    assert not hopeless(Bowl(0.8, 2.5))  # some 1e-15 of the cube
    assert hopeless(Bowl(0.8, 3.1))


def test_a_speck_that_an_earlier_wave_ruled_out_is_not():
    class LowFirst(Bowl):
        def implausibility(self, x):
            return 6 * x[:, 0]

    assert hopeless(Bowl(0.8, 2.5), LowFirst(0, 0))
    assert not hopeless(Bowl(0.3, 2.5), LowFirst(0, 0))


def test_a_firm_cut_leaves_out_the_margin_for_unknown_errors_and_keeps_that_for_stated_ones():
    line = np.linspace(0, 1, 1_001)[:, None]

    def rippled(x, rng):
        return x[:, 0] + 0.05 * np.sin(1e4 * x[:, 0])

    def kept(value):
        usual = wave(rippled, [value], 0.005, replicates=2, walkers=line, patience=3.9)
        return usual.cut.passes(line, 3), usual.firm.cut.passes(line, 3)

    usual, firm = kept(1.25)
    assert usual.any()
    assert not firm.any()
    assert kept(1.04)[1][np.abs(rippled(line, None) - 1.04) <= 0.05].all()
