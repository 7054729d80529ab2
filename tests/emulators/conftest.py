import pytest
import torch
from threadpoolctl import threadpool_limits

from wavematch.emulators import compiler, exponential


@pytest.fixture(autouse=True, scope="module")
def one_thread():
    """As on a worker. Threads that share cores with other tests mostly wait for each other."""
    before = torch.get_num_threads()
    torch.set_num_threads(1)
    with threadpool_limits(1):
        yield
    torch.set_num_threads(before)


@pytest.fixture
def without_avx512(monkeypatch):
    monkeypatch.setattr(exponential, "numpy_exp_is_quick", lambda: False)
    compiler.compiled.cache_clear()
    yield
    compiler.compiled.cache_clear()
