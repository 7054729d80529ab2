import numpy as np
from scipy import stats

from wavematch.workflow.run_table import identities
from wavematch.workflow.streams import run_seeds


def test_a_seed_depends_on_the_runs_identity_alone():
    point, replicate = identities(np.full(50, 40))
    seeds = run_seeds(1, "runs", 2, point, replicate)
    assert run_seeds(1, "runs", 2, point[[77]], replicate[[77]]) == seeds[77]
    for other in ((2, "runs", 2), (1, "simulate", 2), (1, "runs", 3)):
        assert not (run_seeds(*other, point, replicate) == seeds).any()


def test_replicates_have_distinct_well_spread_seeds_that_fit_r():
    seeds = run_seeds(1, "runs", 1, *identities(np.array([300_000])))
    assert len(np.unique(seeds)) == 300_000
    assert 0 <= seeds.min() < seeds.max() < 2**31
    assert stats.kstest(seeds / 2**31, "uniform").pvalue > 1e-3
    assert abs(np.corrcoef(seeds[1:], seeds[:-1])[0, 1]) < 0.01
