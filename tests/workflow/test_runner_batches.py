import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from wavematch.simulators.protocol import Batch
from wavematch.workflow.runner_batches import Batcher, split


def finished(runs, seconds, width=1):
    n = len(runs)
    return Batch(np.array(runs), np.ones(n), [], ("y",) * width, np.empty(0), np.full(n, seconds))


def sizes(n_runs, seconds, width=1, threads=2):
    batcher, taken = Batcher(n_runs), []
    while batcher.waiting:
        taken.append(len(runs := batcher.take(threads)))
        batcher.observe(finished(runs, seconds, width))
    return taken


@pytest.mark.parametrize(
    ("seconds", "width", "largest"), [(2, 1, 1), (0.1, 1, 3), (0, 1, 10_000), (0, 6000, 83)]
)
def test_batches_start_at_one_run_and_grow_to_fit_time_and_room(seconds, width, largest):
    taken = sizes(100_000 if largest > 3 else 200, seconds, width)
    assert (taken[0], max(taken)) == (1, largest)


def test_a_large_cluster_gets_longer_batches_to_spare_its_scheduler():
    assert max(sizes(100_000, 0.1, threads=60)) == 20


def test_a_short_stage_ramps_up_at_once_and_tapers():
    taken = sizes(1000, 0.001)
    assert taken[2] > 100
    assert len(taken) < 20
    assert max(taken[-3:]) < 70


@given(st.integers(0, 300), st.randoms(use_true_random=False))
def test_each_run_is_finished_once_however_much_is_handed_back(n_runs, random):
    batcher, flying, done = Batcher(n_runs), [], []
    while batcher.waiting or flying:
        while batcher.waiting and len(flying) < 4:
            flying.append(batcher.take(2))
        runs = flying.pop(random.randrange(len(flying)))
        count = random.randint(1, len(runs))
        batcher.observe(finished(runs[:count], random.choice([0, 0.001, 1])))
        batcher.put_back(runs[count:])
        done += runs[:count]
    assert sorted(done) == list(range(n_runs))


@pytest.mark.parametrize("n", [1, 2, 17, 1000])
def test_splitting_keeps_every_run(n):
    parts = split(range(5, 5 + n))
    assert [run for part in parts for run in part] == list(range(5, 5 + n))
    assert min(n, 2) <= len(parts) <= 16
