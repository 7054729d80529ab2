import os
import socket
import time

import numpy as np
import pytest
from dask.utils import key_split
from distributed import get_worker

from wavematch.workflow.cluster import open_cluster
from wavematch.workflow.cluster_settings import ClusterSettings
from wavematch.workflow.errors import InputError


@pytest.fixture
def cluster(client):
    with open_cluster(ClusterSettings(), client=client, say=print) as cluster:
        yield cluster


def test_map_keeps_order_and_counts_off_each_item(cluster):
    counted = []
    items = [(n, {"n": [n]}) for n in range(40)]
    results = cluster.map(lambda item, k: (item, k), items, 2, label="echo", advance=counted.append)
    assert results == [(item, 2) for item in items]
    assert sum(counted) == 40
    assert cluster.map(abs, [], label="nothing") == []


def test_the_dashboard_shows_the_wave_and_stage(cluster):
    keys = cluster.map(lambda _: get_worker().get_current_task(), range(3), label="wave-2-emulate")
    assert {key_split(key) for key in keys} == {"wave_2_emulate"}


def test_an_error_in_a_task_is_raised_as_itself(cluster):
    with pytest.raises(ZeroDivisionError) as caught:
        cluster.map(lambda n: 1 / n, [1, 0], label="divide")
    assert "in <lambda>" in caught.value.__notes__[0]


def test_two_tasks_with_a_shared_object_run_side_by_side(cluster, tmp_path, recwarn):
    def meet(name, array):
        (tmp_path / name).touch()
        deadline = time.monotonic() + 30
        while len(os.listdir(tmp_path)) < 2 and time.monotonic() < deadline:
            time.sleep(0.01)
        return os.getpid(), array.sum()

    handle = cluster.share(np.ones(2_000_000))
    (first, total), (second, _) = cluster.map(meet, ["a", "b"], handle, label="meet")
    assert first != second
    assert total == 2_000_000
    assert not [warning for warning in recwarn if "large graph" in str(warning.message)]

    del handle
    deadline = time.monotonic() + 30
    while any(cluster.client.has_what().values()):
        assert time.monotonic() < deadline


def test_tasks_get_one_thread_and_the_worker_gets_its_own_back(cluster):
    def threads(_=None):
        from threadpoolctl import threadpool_info

        return max(pool["num_threads"] for pool in threadpool_info())

    def allow(count):
        import numpy  # noqa: F401
        from threadpoolctl import threadpool_limits

        threadpool_limits(count, user_api="blas")

    cluster.client.run(allow, 2)
    try:
        assert cluster.map(threads, range(4), label="threads") == [1] * 4
        assert set(cluster.client.run(threads).values()) == {2}
    finally:
        cluster.client.run(allow, 1)


def test_an_unreachable_scheduler_gets_a_remedy(monkeypatch):
    monkeypatch.setattr("wavematch.workflow.cluster._CONNECT_SECONDS", 0.3)
    with socket.socket() as unused:
        unused.bind(("127.0.0.1", 0))
        address = f"tcp://127.0.0.1:{unused.getsockname()[1]}"
        with (
            pytest.raises(InputError, match=f"Cannot reach a Dask scheduler at {address}"),
            open_cluster(ClusterSettings(), scheduler=address, say=print),
        ):
            pass
