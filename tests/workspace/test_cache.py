import threading
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest

from zdsub.workspace.cache import Cache


def test_the_cache_keeps_its_budget_and_computes_once():
    cache, calls, gate = Cache(3_000_000), [], threading.Barrier(4)

    def ask(_):
        gate.wait()
        return cache.get("shared", lambda: calls.append(threading.Event().wait(0.05)) or [1])

    with ThreadPoolExecutor(4) as pool:
        assert len({id(value) for value in pool.map(ask, range(4))}) == len(calls) == 1
    for key in range(10):
        cache.get(key, lambda: np.zeros(100_000))
    assert [key for key in range(10) if cache.peek(key) is not None] == [7, 8, 9]
    assert cache.used_bytes <= 3_000_000
    with pytest.raises(ZeroDivisionError):
        cache.get("failing", lambda: 1 / 0)
    assert cache.get("failing", lambda: 2) == 2
