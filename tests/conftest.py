import pytest


def pytest_collection_modifyitems(items):
    """The slow files go first, so that both processes of `make test` finish together."""
    slow = ("test_resume", "test_faults", "test_posterior", "test_running", "test_identify")
    items.sort(key=lambda item: (item.path.stem not in slow, item.path.parent.name != "wavematch"))


@pytest.fixture(scope="session")
def client():
    """One real cluster of two worker processes, shared because starting one takes seconds."""
    from distributed import Client, LocalCluster

    options = {"host": "127.0.0.1", "dashboard_address": "127.0.0.1:0"}
    with (
        LocalCluster(n_workers=2, threads_per_worker=1, **options) as cluster,
        Client(cluster, set_as_default=False) as client,
    ):
        yield client
