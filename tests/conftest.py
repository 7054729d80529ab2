import pytest


def pytest_collection_modifyitems(items):
    """The slow files go first, so that both processes of `make test` finish together."""
    slow = ("test_resume", "test_faults", "test_posterior", "test_running", "test_identify")
    items.sort(key=lambda item: (item.path.stem not in slow, item.path.parent.name != "wavematch"))


@pytest.fixture(scope="session")
def client():
    """One real cluster of two worker processes, shared because starting one takes seconds.

    With Dask's own settings it would keep a fifth of a core busy while idle.
    """
    import dask
    from distributed import Client, LocalCluster

    from wavematch.workflow.cluster_host import THRIFTY_CONFIG

    options = {"host": "127.0.0.1", "dashboard_address": "127.0.0.1:0"}
    with dask.config.set(THRIFTY_CONFIG):
        cluster = LocalCluster(n_workers=2, threads_per_worker=1, **options)
    with cluster, Client(cluster, set_as_default=False) as client:
        yield client
